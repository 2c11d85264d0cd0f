"""Cases with no map, whose rows name their district."""

import numpy as np

from tests.support.scenes import day

PLANAR = {"kind": "events", "coordinates": "planar", "clock": "data"}
KNOX = {"detector": {"kind": "knox_cusum", "radius": 5, "lag": 7}, "threshold": {"value": 8}}


def table(column="district", with_ids=True):
    """Three cases a day all over, and from day 80 on an outbreak in the south-west."""
    random = np.random.default_rng(0)
    days = np.append(np.repeat(np.arange(90), 3), np.repeat(np.arange(80, 90), 8))
    places = np.vstack([random.uniform(0, 100, (270, 2)), random.normal(25, 1.5, (80, 2))])
    rows = [
        f"{f'c{n},' * with_ids}{day(at)},{x:.2f},{y:.2f},{'Harbour' if x + y < 70 else 'Hills'}"
        for n, (at, (x, y)) in enumerate(zip(days.tolist(), places.tolist(), strict=True))
    ]
    return "\n".join([f"{'id,' * with_ids}time,x,y,{column}", *rows])


def filled(client, text):
    town = client.stream(None, **PLANAR)
    town.post(text)
    return town


def test_alarms_name_the_district_and_all_else_is_as_without_it(client):
    town, plain = filled(client, table()), filled(client, table("zip"))
    monitors = {"m": {}, "knox": KNOX, "rule": {"detector": {"kind": "count", "cases": 10}}}
    for name, config in monitors.items():
        town.monitor(config, name)
        plain.monitor(config, name)
        named, unnamed = (
            max(its.alarms(name), key=lambda alarm: alarm["overall"]["observed"])
            for its in (town, plain)
        )
        assert named["summary"].replace(" (most in Harbour)", "") == unnamed["summary"]
        assert ("(most in Harbour)" in named["summary"]) == (name != "rule")
        cases = client.ok("GET", f"/alarms/{named['id']}/cases")
        assert cases["cases"] == named["overall"]["observed"] >= 70
        assert client.ok("GET", f"/alarms/{named['id']}/charts")["curve"]["observed"]
        client.ok("DELETE", f"{town.path}/monitors/{name}")
    totals = [client.ok("GET", f"{its.path}/counts")["items"] for its in (town, plain)]
    assert totals[0] == totals[1]


def test_a_case_with_no_id_is_the_same_case_with_its_district(client):
    town = filled(client, table("zip", with_ids=False))
    town.post(table(with_ids=False))
    assert sum(total["count"] for total in client.ok("GET", f"{town.path}/counts")["items"]) == 350
