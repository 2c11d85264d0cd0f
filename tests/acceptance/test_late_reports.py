"""Late reports and strata through the service and its pages."""

import csv
import json
from itertools import compress

import pytest
from playwright.sync_api import expect

from tests.acceptance.test_dashboard import enter
from tests.support.browser import assert_presentable
from tests.support.scenes import GRID, day
from tests.support.service import epivigia, finished
from tests.support.shared_data import shared

MONITOR = {"threshold": {"value": 9}}
TODAY = "2021-07-30"


def admissions(client, folder):
    """German hospital admissions as they were known on one day, and each day's final total."""
    source = shared("data/delays/de_covid_hosp")
    header, *lines = (source / "counts.csv").read_text().splitlines()
    (folder / "counts.csv").write_text("\n".join([header, *(n for n in lines if n[-10:] <= TODAY)]))
    with (source / "regions.csv").open() as file:
        stream = client.stream([*csv.DictReader(file)])
    content = (folder / "counts.csv").read_bytes()
    client.post(f"/v1{stream.path}/counts?reports=add", content=content).raise_for_status()
    final = {}
    for _, period, cases, _ in csv.reader(lines):
        final[period] = final.get(period, 0) + int(cases)
    return stream, final, ["--regions", source / "regions.csv", "--counts", folder / "counts.csv"]


def test_the_service_and_the_commands_agree_on_a_real_late_feed(client, tmp_path):
    stream, final, files = admissions(client, tmp_path)
    files += ["--reports", "add"]
    assert stream.monitor(MONITOR)["config"]["late_reports"] is True
    timeline = stream.timeline()
    alone = epivigia("run", *files, "--monitor", json.dumps(MONITOR), "--json")
    assert timeline == json.loads(alone.stdout)["timeline"]
    assert 0.1 < timeline[-1]["completeness"] < timeline[-8]["completeness"] < 0.9

    asked = {"kind": "nowcast", "periods": 7}
    result = finished(client, client.ok("POST", f"{stream.path}/analyses", asked))["result"]
    curve = client.ok("GET", f"{stream.path}/curve", periods=7)
    for name in "low", "median", "high":
        assert curve["nowcast"][name] == [row[name] for row in result["periods"]]
    truth = sum(final[label] for label in curve["label"])
    assert abs(sum(curve["nowcast"]["median"]) - truth) < truth - sum(curve["observed"])
    table = epivigia("analyse", *files, "--analysis", json.dumps(asked)).stdout
    assert f"{result['periods'][-1]['low']} to {result['periods'][-1]['high']}" in table


def test_a_stream_with_no_report_dates_has_no_nowcast(client):
    town = client.stream(GRID)
    town.post([{"region": "r00", "period": day(n), "count": 2} for n in range(5)])
    assert client.ok("GET", f"{town.path}/curve")["nowcast"]["median"] == [None] * 5
    asked = finished(client, client.ok("POST", f"{town.path}/analyses", {"kind": "nowcast"}))
    assert "send rows with `reported_at`" in asked["reason"]


def town_with_sick_infants(client):
    town = client.stream(GRID[:9])
    town.post(
        [
            {"region": region["id"], "period": day(n), "stratum": stratum, "count": cases}
            for n in range(30)
            for region in GRID[:9]
            for stratum, usual in (("<1", 2), ("older", 60))
            for cases in [35 if (n, region["id"], stratum) == (29, "r11", "<1") else usual]
        ]
    )
    return town


def test_an_alarm_s_sentence_curve_and_line_list_are_of_its_stratum(client):
    town = town_with_sick_infants(client)
    town.monitor(MONITOR | {"strata": ["older"]}, "older")
    town.monitor(MONITOR | {"strata": "each"})
    [alarm] = town.alarms()
    assert town.alarms("older") == []
    cases = alarm["cluster"]["observed"]
    assert alarm["summary"].startswith(f"{cases} cases of the stratum <1 in r11 since")
    curve = client.ok("GET", f"/alarms/{alarm['id']}/charts")["curve"]
    assert curve["observed"][-2:] == [2, 35]
    assert sum(compress(curve["observed"], curve["in_cluster"])) == cases
    lines = client.ok("GET", f"/alarms/{alarm['id']}/cases")["items"]
    assert {line["stratum"] for line in lines} == {"<1"}
    assert sum(line["count"] for line in lines) == cases
    for path in (f"/alarms?stream={town.name}&", f"{town.path}/monitors/m/timeline?"):
        *_, newest = csv.DictReader(client.get(f"/v1{path}format=csv").text.splitlines())
        assert newest["stratum"] == "<1"

    def last(**selection):
        curve = client.ok("GET", f"{town.path}/curve", region="r00", **selection)
        return curve["monitor"], round(curve["expected"][-2])

    assert (last(), last(stratum="<1"), last(stratum="older")) == (
        ("m", 62),
        ("m", 2),
        ("older", 60),
    )
    assert {row["monitor"] for row in client.all(f"{town.path}/regions")} == {"m"}


@pytest.mark.slow
def test_the_dashboard_draws_the_nowcast(embedded, page, tmp_path):
    stream, *_ = admissions(embedded.client, tmp_path)
    enter(page, embedded, path=stream.path)
    expect(page.locator(".legend").get_by_text("with late reports")).to_be_visible()
    page.get_by_label("New analysis").select_option("nowcast")
    page.get_by_role("button", name="Start").click()
    expect(page.get_by_text(f"with the reports up to {TODAY}")).to_be_visible(timeout=60_000)
    assert_presentable(page)


@pytest.mark.slow
def test_the_dashboard_sets_up_strata(embedded, page):
    town = town_with_sick_infants(embedded.client)
    enter(page, embedded, path=town.path)
    page.get_by_role("button", name="Add a monitor").click()
    page.get_by_label("Method").select_option("ears")
    page.get_by_label("Strata").select_option("each")
    page.get_by_role("button", name="Save the monitor").click()
    expect(page.get_by_text("is saved")).to_be_visible()
    assert town.settled("recommended")["config"]["strata"] == "each"
