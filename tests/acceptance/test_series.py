"""`farrington`, `ears` and `count` through the service: their curves, alarms and pages."""

from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from tests.acceptance.test_dashboard import enter, heading
from tests.support.browser import assert_presentable
from tests.support.scenes import GRID, day
from tests.support.service import eventually, finished

TOWNS = [region | {"name": name} for region, name in zip(GRID, ("Ash", "Elm", "Oak"), strict=False)]
USUAL = [4, 6, 5, 3, 7, 5, 5]
"""With a mean of 5, and so an upper bound of 8.99 by C1."""
EARS, COUNT = {"detector": {"kind": "ears"}}, {"detector": {"kind": "count"}}


def town_with_a_rise(client):
    town = client.stream(TOWNS)
    town.post(
        [
            {"region": region["id"], "period": day(n), "count": cases, "stratum": "child"}
            for region, last in zip(TOWNS, (5, 30, 5), strict=True)
            for n, cases in enumerate([*USUAL, last])
        ]
    )
    return town


def test_each_zone_s_expectation_and_bound_are_on_its_curves(client):
    town = town_with_a_rise(client)
    town.monitor(COUNT, "rule")
    town.monitor(EARS)
    town.monitor(EARS | {"zones": {"shape": "whole"}}, "whole")
    town.monitor(EARS | {"zones": {"shape": "custom", "sets": [["r01", "r00"]]}}, "pair")
    summaries = {}
    for name, cases, usual, bound in (
        ("m", 30, 5, 8.989),
        ("pair", 35, 10, 17.979),
        ("whole", 30, 5, None),
    ):
        [alarm] = town.alarms(name)
        curve = client.ok("GET", f"/alarms/{alarm['id']}/charts")["curve"]
        assert (alarm["overall"]["observed"], alarm["overall"]["expected"]) == (cases, usual)
        assert (curve["observed"][-1], curve["expected"][-1]) == (cases, usual)
        assert curve["upper_bound"] == [None] * 7 + [bound]
        summaries[name] = alarm["summary"].replace(f" since {day(7)}", "")
    assert summaries == {
        "m": "30 cases in Elm, against 5.0 expected and an upper bound of 8.9.",
        "pair": "35 cases in Elm and 1 more region, against 10.0 expected and an upper bound "
        "of 17.9.",
        "whole": "30 cases in Elm, against 5.0 expected.",
    }

    def last(**selection):
        curve = client.ok("GET", f"{town.path}/curve", **selection)
        return curve["monitor"], curve["expected"][-1], curve["upper_bound"][-1]

    assert last(region="r00") == ("m", 5, 8.989)
    assert last() == ("m", 15, None)
    assert last(region="r00", stratum="child") == ("m", 5, None)
    assert last(monitor="whole") == ("whole", 15, 26.968)
    assert last(monitor="whole", region="r00") == ("whole", 5, None)


@pytest.mark.parametrize("regions", [TOWNS, None], ids=["with a map", "without"])
def test_each_case_is_pushed_at_once_even_with_no_address(embedded, receiver, regions):
    client, today = embedded.client, datetime.now(UTC).date()
    measles = client.stream(regions, kind="events", clock="wall")
    measles.monitor(COUNT)
    measles.subscribe(receiver)
    assert measles.settled()["status"] == "quiet"
    measles.post([{"id": "first", "time": str(today - timedelta(1))}])
    opened = receiver.wait_for("alarm.opened")["data"]
    where = " in no known region" if regions else ""
    told = f"{where} since {today - timedelta(1)}, where a single case raises an alarm."
    assert (opened["summary"], opened["regions"]) == (f"1 case{told}", [])

    measles.post([{"id": "second", "time": str(today)}])
    assert receiver.wait_for("alarm.updated")["data"]["summary"] == f"2 cases{told}"
    path = f"/alarms/{opened['id']}"
    for extent in "cluster", "outbreak":
        listed = client.ok("GET", f"{path}/cases", extent=extent)["items"]
        assert [line["id"] for line in listed] == ["first", "second"]
    curve = client.ok("GET", f"{path}/charts")["curve"]
    assert (curve["observed"][:2], curve["expected"][:2]) == ([1, 1], [None, None])

    measles.post([{"id": name, "retracted": True} for name in ("first", "second")])
    assert receiver.wait_for("alarm.retracted")["data"]["id"] == opened["id"]


def test_they_can_be_replayed_and_evaluated(embedded):
    client = embedded.client
    town = town_with_a_rise(client)

    def result(analysis):
        return finished(client, client.ok("POST", f"{town.path}/analyses", analysis))["result"]

    replay = result({"kind": "replay", "monitor": EARS, "thresholds": [1, 7], "budgets": [2]})
    assert [trial["alarms"] for trial in replay["thresholds"] + replay["budgets"]] == [1, 0, 1]
    planted = {"outbreak": {"regions": ["r00"], "risk": 20}, "replicates": 5, "steps": 100}
    [measured] = result({"kind": "evaluation", "monitors": [EARS]} | planted)["monitors"]
    assert (measured["detected"]["value"], measured["median_delay"]) == (1, 0)


@pytest.mark.slow
def test_the_dashboard_sets_them_up_and_draws_them(embedded, page):
    town = town_with_a_rise(embedded.client)
    enter(page, embedded, path=town.path)
    page.get_by_role("button", name="Add a monitor").click()
    page.get_by_label("Alarms a year").fill("2")
    page.get_by_label("Method").select_option("ears")
    page.get_by_label("Variant").select_option("C2")
    page.get_by_label("Baseline (days)").fill("5")
    page.get_by_role("button", name="Save the monitor").click()
    expect(page.get_by_text("Choose a region, with all its cases, to see")).to_be_visible()
    config = town.settled("recommended")["config"]
    chosen = config["detector"]["method"], config["detector"]["baseline"], config["threshold"]
    assert chosen == ("C2", 5, {})
    page.get_by_label("Region").first.select_option("r01")
    expect(page.locator(".legend").get_by_text("upper bound")).to_be_visible()

    measles = embedded.client.stream()
    measles.monitor(COUNT)
    measles.post([{"id": "first", "time": day(0)}])
    [alarm] = eventually(measles.alarms)
    page.goto(f"{embedded.url}/#/alarms/{alarm['id']}")
    expect(heading(page)).to_have_text(alarm["summary"])
    expect(page.get_by_text("enough for an alarm")).to_be_visible()
    assert "expected" not in page.locator("main").inner_text()
    assert_presentable(page)
