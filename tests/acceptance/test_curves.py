"""A stream's cases over time, and how an alarm's history names its changes."""

from datetime import UTC, datetime, timedelta

from tests.support.scenes import GRID, MONITOR, counts, day, quiet


def test_a_curve_is_of_the_map_a_region_or_a_stratum_against_last_year(client):
    town = client.stream(GRID[:2])
    town.monitor(MONITOR | {"zones": {"max_regions": 1}})
    town.post(
        [
            {
                "region": region,
                "period": day(n),
                "stratum": age,
                "count": size * (n + 1),
                "expected": 9,
            }
            for n in (0, 1, 364, 365)
            for region, age, size in [("r00", "child", 1), ("r00", "adult", 2), ("r01", "adult", 4)]
        ]
    )
    town.settled()

    def curve(**selection):
        found = client.ok("GET", f"{town.path}/curve", periods=2, **selection)
        assert (found["label"], found["monitor"]) == ([day(364), day(365)], "m")
        return found["observed"], found["last_year"], [round(n) for n in found["expected"]]

    assert curve() == ([7 * 365, 7 * 366], [7, 14], [27, 27])
    assert curve(region="r01") == ([4 * 365, 4 * 366], [4, 8], [9, 9])
    assert curve(region="r00", stratum="child") == ([365, 366], [1, 2], [6, 6])
    children = client.all(f"{town.path}/counts", stratum="child")
    assert [(cell["region"], cell["count"]) for cell in children] == [
        ("r00", n) for n in (1, 2, 365, 366)
    ]


def test_an_empty_today_is_expected_to_have_nothing_yet(client):
    first = datetime.now(UTC).date() - timedelta(6)
    town = client.stream(GRID, clock="wall")
    town.monitor(MONITOR)
    town.post(quiet(range(5), first) + counts(5, first, r11=20))
    [alarm] = town.alarms()
    curve = client.ok("GET", f"{town.path}/curve")
    assert (curve["provisional"][-1], curve["expected"][-1], curve["expected"][5]) == (
        True,
        None,
        72,
    )
    assert (alarm["cluster"]["end"], alarm["cluster"]["expected"]) == (day(5, first), 2)


def test_cases_are_counted_by_region_with_no_monitor(client):
    cases = client.stream(GRID[:2], kind="events")
    days = {"r00": [0, 0, 0, 1], "r01": [1, 1, 1, 1]}
    cases.post(
        [
            {"id": f"{r}{n}", "time": day(d), "region": r}
            for r in days
            for n, d in enumerate(days[r])
        ]
    )
    cells = client.ok("GET", f"{cases.path}/cells")
    assert (cells["observed"], cells["expected"]) == ([1, 4], [3, 0])


def test_only_reports_about_an_earlier_period_are_late(client):
    town = client.stream(GRID)
    town.monitor(MONITOR)
    town.post(quiet(range(5)))
    for rows in counts(5, r11=20), counts(5, r11=25), counts(4, r11=15):
        town.settled()
        town.post(rows)
    history = client.ok("GET", f"/alarms/{town.alarms()[0]['id']}")["history"]
    assert [entry["cause"] for entry in history] == ["reports", "reports", "late_reports"]


def test_a_cluster_of_any_shape_has_one_account_in_its_curve_and_its_list(client):
    pairs = [[f"r0{y}", f"r0{y + 1}"] for y in range(5)]
    town = client.stream({"regions": GRID, "adjacency": pairs})
    scan = {"kind": "scan", "model": "expectation", "search": "dmst", "window": 3}
    town.monitor({"detector": scan, "baseline": MONITOR["baseline"], "threshold": {"value": 5}})
    town.post(quiet(range(5)) + counts(5, r01=20) + counts(6, r01=20, r02=20))
    [alarm] = town.alarms()
    curve = client.ok("GET", f"/alarms/{alarm['id']}/charts")["curve"]
    listed = client.ok("GET", f"/alarms/{alarm['id']}/cases")["cases"]
    assert (alarm["cluster"]["observed"], alarm["overall"]["observed"]) == (60, 62)
    assert (curve["observed"][-2:], listed) == ([22, 40], 62)
