"""The dashboard and report files, in a browser."""

import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.acceptance import test_budgets
from tests.support.scenes import GRID, MONITOR, counts, day, quiet
from tests.support.service import KEY, epivigia, eventually, unique

MARKUP = '</script><img src=x onerror="document.title=1"><b>Hill</b>'
NAMED = [region | {"name": MARKUP if region["id"] == "r11" else region["id"]} for region in GRID]
OUTBREAK = quiet(range(10)) + counts(10, r11=20)


@pytest.fixture
def town(embedded):
    stream = embedded.client.stream(NAMED)
    stream.monitor(MONITOR)
    return stream


def enter(page, server, key=KEY, path="/"):
    """With the keyboard alone."""
    page.goto(f"{server.url}/#{path}")
    expect(page.get_by_label("Key")).to_be_focused()
    page.keyboard.type(key)
    page.keyboard.press("Enter")


def reader(server, stream):
    return server.client.with_key("read", streams=[stream.name]).key["key"]


def heading(page):
    return page.get_by_role("heading", level=1)


@pytest.mark.slow
def test_signing_in_needs_a_key_that_may_read_and_ends_with_its_revocation(page, embedded):
    enter(page, embedded, "not-the-key")
    expect(page.get_by_role("alert")).to_contain_text("not valid")
    page.get_by_label("Key").fill(embedded.client.with_key("write").key["key"])
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("only send data")

    gone = embedded.client.stream(None, "planar")
    key = embedded.client.with_key("read", streams=[gone.name]).key
    embedded.client.ok("DELETE", gone.path)
    page.get_by_label("Key").fill(key["key"])
    page.keyboard.press("Enter")
    expect(page.get_by_text("no streams that this key may see")).to_be_visible()
    expect(page.get_by_role("link", name="Set up")).to_have_count(0)
    page.goto(f"{embedded.url}/#/alarms/alm_0")
    expect(heading(page)).to_have_text("Not found")
    page.get_by_role("link", name="Go to the overview").click()
    embedded.client.ok("DELETE", f"/keys/{key['id']}")
    expect(page.get_by_text("has been revoked")).to_be_visible()


def test_an_alarm_appears_is_corrected_and_is_acknowledged(page, embedded, town):
    town.monitor(MONITOR | {"threshold": {"value": 6}}, "second")
    town.post(quiet(range(10)))
    enter(page, embedded, reader(embedded, town))
    expect(heading(page)).to_have_text("No open alarms")
    town.post(counts(10, r11=20))
    expect(heading(page)).to_have_text("1 alarm to attend to")
    expect(page.get_by_text("Found by 2 monitors")).to_be_visible()

    page.get_by_role("link", name=f"20 cases in {MARKUP}").press("Enter")
    expect(heading(page)).to_contain_text(MARKUP)
    expect(page.get_by_text("That is 10 times the expected number.")).to_be_visible()
    expect(page.get_by_text("1 of 1 found this place")).to_be_visible()
    expect(page.get_by_role("img", name=re.compile("Cases by day.*at most 20"))).to_be_visible()
    expect(page.locator(".leaflet-tooltip.name")).to_have_text(MARKUP)
    town.post(counts(10, r11=17))
    expect(page.get_by_role("row", name="late report or correction")).to_contain_text("(−3) 17")

    page.get_by_label("Note").fill(MARKUP)
    page.get_by_label("An admin key").fill(KEY)
    page.keyboard.press("Enter")
    expect(page.get_by_text("Acknowledged by")).to_be_visible()
    assert [a["note"] for a in town.client.all("/alarms", stream=town.name)] == [MARKUP] * 2
    assert page.locator(".note").count() == 0  # this page's own key may not see notes
    assert page.locator("main img, main b").count() == 0
    assert page.evaluate("JSON.stringify([sessionStorage, localStorage])").count(KEY) == 0
    assert all(address.startswith(embedded.url) for address in page.addresses)


@pytest.mark.slow
def test_a_webhook_links_to_a_page_that_prints_on_one_sheet(page, embedded, town, receiver):
    town.subscribe(receiver)
    for name in "abc":
        town.monitor(MONITOR | {"threshold": {"value": 999}}, name)
    town.post(OUTBREAK)
    alarm = receiver.wait_for("alarm.opened")["data"]
    for count in range(21, 33):
        town.post(counts(10, r11=count))
        town.settled()
    town.client.ok("POST", f"/alarms/{alarm['id']}/acknowledge", {"note": "A long note. " * 300})
    for _ in range(3):
        town.client.ok("POST", f"/alarms/{alarm['id']}/notes", {"text": "Another. " * 300})
    assert alarm["url"].startswith(embedded.url)
    enter(page, embedded, path=alarm["url"].partition("#")[2])
    expect(heading(page)).to_contain_text("32 cases")
    for paper in ("A4", "Letter"):
        assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) == 1


@pytest.mark.slow
def test_the_slider_moves_the_map_through_time_at_the_width_of_a_phone(page, embedded, town):
    town.post(OUTBREAK + quiet([11]))
    [alarm] = town.alarms()
    page.set_viewport_size({"width": 360, "height": 720})
    enter(page, embedded, path=town.path)
    page.get_by_role("combobox", name="Over").select_option("1")
    expect(page.get_by_text("Nowhere is clearly above")).to_be_visible()
    page.get_by_role("slider").press("ArrowLeft")
    expect(page.locator(".slider output")).to_have_text(day(10))
    expect(page.locator(".ratio-map tbody td")).to_have_text([MARKUP, "20", "2", "10"])
    for path in (town.path, f"/alarms/{alarm['id']}", "/setup", "/"):
        page.goto("about:blank")
        page.goto(f"{embedded.url}/#{path}")
        expect(heading(page)).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, path


@pytest.mark.slow
def test_a_page_that_cannot_be_refreshed_says_so(page, embedded, town):
    enter(page, embedded, reader(embedded, town))
    expect(heading(page)).to_have_text("No open alarms")
    page.context.set_offline(True)
    expect(page.get_by_role("alert")).to_contain_text("does not answer")
    page.context.set_offline(False)
    expect(page.locator("#connection")).to_be_hidden()


@pytest.mark.slow
def test_an_admin_sets_everything_up_from_files(page, embedded, receiver, tmp_path):
    name = unique("town")
    (regions := tmp_path / f"{name}.csv").write_text(
        "ID;X;Y\n" + "".join(f"{r['id']};{r['x']},5;{r['y']}\n" for r in GRID)
    )
    (visits := tmp_path / "visits.csv").write_text(
        "district,date,visits\nr00,25/01/2024,3\nr01,26/01/2024,1\nnowhere,26/01/2024,2\n"
    )
    enter(page, embedded, path="/setup")
    page.get_by_label("GeoJSON outlines").set_input_files(regions)
    expect(page.get_by_text("separated by semicolons")).to_be_visible()
    assert embedded.client.get(f"/v1/maps/{name}").status_code == 404
    page.get_by_role("button", name="Save the map").click()
    expect(page.get_by_text(f"The map {name} has 36 regions")).to_be_visible()

    page.get_by_label("Stream name").fill(name)
    page.get_by_label("The data are").select_option("data")
    page.get_by_role("button", name="Make the stream").click()
    expect(page.get_by_text("is ready for data")).to_be_visible()

    step = page.locator("section", has_text="3. Upload")
    step.get_by_label("CSV, Excel").set_input_files(visits)
    step.get_by_text("If it is read wrongly").click()
    step.get_by_label("Columns, as").fill("region=district; count=visits")
    step.get_by_label("Decimal mark").select_option("comma")
    expect(step.locator("[aria-busy]")).to_have_count(0)
    step.get_by_role("button", name="Send the rows").click()
    expect(step.get_by_role("alert")).to_contain_text("until the questions are answered")
    step.get_by_label("nowhere").select_option(label="Leave out the rows of other regions: 4 cases")
    expect(
        step.get_by_text("3 rows: 2 new, 0 changed, 0 unchanged, 0 refused, 1 left")
    ).to_be_visible()
    expect(step.get_by_role("cell", name="2024-01-25")).to_be_visible()
    assert embedded.client.ok("GET", f"/streams/{name}")["version"] == 0
    step.get_by_role("button", name="Send the rows").click()
    expect(step.get_by_text("Stored: 2 new")).to_be_visible()

    page.get_by_role("button", name="Add the recommended monitor").click()
    expect(page.get_by_text(f"now watches {name}")).to_be_visible()
    page.get_by_label("Send by").select_option("standard")
    page.get_by_label("Address", exact=True).fill(receiver.url)
    page.keyboard.press("Enter")
    receiver.secret = page.locator(".success code").inner_text()
    page.get_by_role("button", name=f"Test {receiver.url}").click()
    expect(page.get_by_text("The test message reached")).to_be_visible()
    assert "webhook.test" in receiver.types()
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name=f"Remove {receiver.url}").click()
    eventually(lambda: receiver.url not in str(embedded.client.all("/webhooks")))

    page.get_by_role("link", name=name).click()
    expect(page.get_by_text("the first statistic will be for 2024-02-15")).to_be_visible()


@pytest.mark.slow
def test_single_cases_are_shown_as_squares_and_circles_and_analysed(page, embedded):
    random = np.random.default_rng(0)
    places = np.vstack([random.uniform(0, 20, (300, 2)), random.normal(5, 0.3, (25, 2))]).tolist()
    outline = {"type": "Polygon", "coordinates": [[[0, 0], [20, 0], [20, 20], [0, 20], [0, 0]]]}
    town = {"type": "Feature", "properties": {"id": "town"}, "geometry": outline}
    regions = json.dumps({"type": "FeatureCollection", "features": [town]})
    stream = embedded.client.stream(regions, "planar", kind="events")
    stream.post([{"id": n, "time": day(n // 5), "x": x, "y": y} for n, (x, y) in enumerate(places)])
    detector = {"kind": "knox_cusum", "radius": 2, "lag": 5}
    stream.monitor({"detector": detector, "threshold": {"value": 8}})
    [alarm] = stream.alarms()
    enter(page, embedded, path=f"/alarms/{alarm['id']}")
    expect(page.get_by_role("heading", name="Cases in the circle, by day")).to_be_visible()
    page.get_by_role("link", name=stream.name).click()
    expect(page.get_by_role("columnheader", name="Square at")).to_be_visible()
    page.get_by_label("New analysis").select_option("knox_test")
    page.get_by_label("Near is within").fill("2")
    page.get_by_label("Close in time is").fill("5")
    page.keyboard.press("Enter")
    expect(page.get_by_text("That is more than chance explains.")).to_be_visible()


@pytest.mark.slow
def test_cases_get_both_monitors_and_a_stream_shows_its_signals_and_a_replay(page, embedded):
    cases = embedded.client.stream()
    enter(page, embedded, path="/setup")
    page.get_by_label("Stream to watch").select_option(cases.name)
    for said in "Multiscale and Knox CUSUM now watch", "already watches":
        page.get_by_role("button", name="Add the recommended monitor").click()
        expect(page.get_by_text(f"{said} {cases.name}")).to_be_visible()
    assert len(embedded.client.all(f"{cases.path}/monitors")) == 2

    town = embedded.client.stream(GRID)
    town.post(test_budgets.rows())
    town.monitor(test_budgets.BUDGETED)
    rarest = max(town.alarms(), key=lambda alarm: alarm["rarity_days"])
    page.goto(f"{embedded.url}/#{town.path}")
    page.get_by_text("signals that its budget held back").click()
    expect(page.get_by_role("cell", name="17 cases in r55")).to_be_visible()
    page.get_by_label("the rarest first").select_option("rarest")
    expect(page.locator("td a").first).to_have_text(rarest["summary"])
    page.get_by_label("New analysis").select_option("replay")
    page.get_by_placeholder("a new one").fill("m")
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="At fixed thresholds")).to_be_visible(timeout=60_000)
    page.goto(f"{embedded.url}/#/alarms/{rarest['id']}")
    expect(
        page.get_by_text("this stream gives a cluster this strong about once in")
    ).to_be_visible()


@pytest.mark.slow
def test_a_posterior_monitor_says_how_likely_an_outbreak_is(page, embedded):
    town = embedded.client.stream(GRID)
    town.post(quiet(range(30)) + counts(30, r11=40))
    for kind in "multiscale", "posterior":
        town.monitor({"detector": {"kind": kind}}, kind)
        assert town.settled(kind)["calibration"]["quiet_steps"] == 0
    enter(page, embedded, path=town.path)
    expect(page.get_by_text("Its statistic at 2024-01-31")).to_have_count(2)
    chance = page.get_by_text("the chance that an outbreak is under way")
    expect(chance).to_contain_text("at over 99%.")


def test_the_policy_lets_no_inline_script_run(browser, embedded):
    page = browser.new_page()
    page.goto(embedded.url)
    page.evaluate(
        "document.body.append(Object.assign(document.createElement('script'), {text: 'ran = 1'}))"
    )
    assert page.evaluate("window.ran") is None
    page.close()


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        ("run", "--monitor", json.dumps(MONITOR)),
        ("analyse", "--analysis", '{"kind": "scan", "model": "expectation", "replicates": 99}'),
    ],
    ids=lambda command: command[0],
)
def test_a_report_is_one_file_that_asks_for_nothing(page, tmp_path, command):
    (regions := tmp_path / "regions.json").write_text(json.dumps(NAMED))
    (rows := tmp_path / "counts.json").write_text(json.dumps(OUTBREAK))
    report = tmp_path / "report.html"
    done = epivigia(*command, "--regions", regions, "--counts", rows, "--html", report)
    assert done.returncode == 0, done.stderr
    page.goto(report.as_uri())
    expect(page.locator(".leaflet-tooltip.name")).to_have_text(MARKUP)
    expect(page.get_by_role("cell", name=MARKUP).first).to_be_visible()
    assert page.locator("main img, main b").count() == 0
    assert [a for a in page.addresses if not a.startswith("data:")] == [report.as_uri()]
