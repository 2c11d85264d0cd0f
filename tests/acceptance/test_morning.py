"""An epidemiologist's morning, all of it in the browser."""

import csv
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.acceptance.test_dashboard import enter, heading
from tests.support.browser import assert_presentable
from tests.support.mailbox import Mailbox
from tests.support.scenes import GRID, MONITOR, counts, day, quiet
from tests.support.service import Server, Stream, eventually
from tests.support.shared_data import shared

pytestmark = pytest.mark.slow

DISEASES = (
    *("botulism", "brucellosis", "campylobacter", "chikungunya", "cholera", "dengue", "giardiasis"),
    *("hepatitis-a", "influenza", "legionellosis", "leptospirosis", "listeriosis", "malaria"),
    *("measles", "mumps", "pertussis", "rubella", "shigellosis", "typhoid"),
)
DUTY = "duty@example.org"
BY_SHARE = MONITOR | {"baseline": {"kind": "share", "warm_up": 3, "guard": 0, "dispersion": None}}


@pytest.fixture(scope="module")
def agency(tmp_path_factory):
    with Mailbox() as mailbox:
        mail = {"smtp_url": f"smtp://127.0.0.1:{mailbox.port}", "mail_from": "alarms@example.org"}
        with Server(tmp_path_factory.mktemp("agency") / "data", **mail) as server:
            server.mailbox = mailbox
            regions = [region | {"name": f"District {region['id'][1:]}"} for region in GRID]
            server.client.ok("PUT", "/maps/town", {"regions": regions})
            yield server
    assert "Traceback" not in server.log.read_text()


def disease(agency, name, kind="counts", map_="town"):
    config = {"kind": kind, "map": map_, "period": "day", "clock": "data"}
    agency.client.ok("PUT", f"/streams/{name}", config)
    return Stream(agency.client, name, kind)


def case(name, number, region="r11", **more):
    return {"id": name, "time": day(number), "region": region} | more


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def test_a_morning_on_twenty_diseases(page, agency):
    streams = {name: disease(agency, name) for name in DISEASES}
    for stream in streams.values():
        stream.post(quiet(range(30)))
        stream.monitor(MONITOR)
    salmonella = disease(agency, "salmonellosis", "events")
    salmonella.post([case(f"{r['id']}-{n}", n, r["id"]) for r in GRID for n in range(30)])
    salmonella.monitor(BY_SHARE)
    salmonella.monitor(BY_SHARE | {"threshold": {"value": 6}}, "second")

    # The day before, an admin asks for e-mail and for the canteen of each case, and makes a key.
    enter(page, agency, path=salmonella.path)
    page.get_by_label("Fields to keep").fill("canteen")
    press(page, "Save the fields")
    expect(page.get_by_text("Cases sent from now on keep these")).to_be_visible()
    page.get_by_role("link", name="Set up").click()
    page.get_by_label("Address", exact=True).fill(DUTY)
    press(page, "Add the recipient")
    expect(page.get_by_role("cell", name=DUTY, exact=True)).to_be_visible()
    page.get_by_label("Whose key").fill("Duty officer")
    page.get_by_role("combobox", name="Role").select_option("investigator")
    press(page, "Make the key")
    key = page.locator(".success code").inner_text()
    assert_presentable(page)
    press(page, "Sign out")
    assert_presentable(page)

    # Overnight, three outbreaks. Two monitors see one of them.
    streams["measles"].post(counts(30, r44=16))
    streams["mumps"].post(counts(30, r00=14))
    ill = [case(f"s{n}", 29, canteen="Harbour", stratum="adult", source="lab") for n in range(20)]
    salmonella.post(ill)
    salmonella.settled("second")
    eventually(lambda: len(agency.mailbox.messages(DUTY)) >= 3)
    [mail] = [m for m in agency.mailbox.messages(DUTY) if "salmonellosis" in m["Subject"]]
    assert "21 cases in District 11" in mail["Subject"]
    assert "Harbour" not in mail.as_string()

    page.goto("about:blank")
    page.goto(re.search(r"http\S+", mail.get_content())[0])
    page.get_by_label("Key").fill(key)
    page.keyboard.press("Enter")
    expect(heading(page)).to_contain_text("21 cases in District 11")
    press(page, "Show the cases")
    expect(page.get_by_text("21 cases. This is your first look.")).to_be_visible()
    expect(page.get_by_text("adult (20), not given (1)")).to_be_visible()
    salmonella.post(case("s20", 29, canteen="<b>Station</b>"))
    expect(heading(page)).to_contain_text("22 cases")
    press(page, "Look again")
    newest = page.get_by_role("row", name="s20 ")
    expect(newest).to_contain_text(re.compile("new.*<b>Station</b>"))
    with page.expect_download() as saved:
        press(page, "Save as CSV")
    lines = list(csv.DictReader(Path(saved.value.path()).read_text("utf-8-sig").splitlines()))
    assert [line["canteen"] for line in lines].count("Harbour") == 20

    page.get_by_label("A note").fill("Twenty ate at one canteen.")
    press(page, "Add the note")
    expect(page.locator(".note")).to_have_text("Twenty ate at one canteen.")
    page.get_by_label("Verdict").select_option("confirmed")
    page.get_by_label("Owner").fill("Food team")
    press(page, "Save the decision")
    expect(page.get_by_text("The decision is saved")).to_be_visible()
    assert_presentable(page)

    page.get_by_role("link", name="salmonellosis").click()
    expect(page.get_by_text("1 alarm: 1 confirmed, 0 dismissed")).to_have_count(2)
    page.get_by_role("combobox", name="Region").select_option("r11")
    expect(page.get_by_role("img", name="51 in all, and at most 22")).to_be_visible()
    page.get_by_role("combobox", name="Stratum").select_option("adult")
    expect(page.get_by_role("img", name="20 in all")).to_be_visible()
    expect(page.get_by_role("button", name="Add a monitor")).to_have_count(0)
    assert_presentable(page)

    # What is left to do: one is dismissed, and the other's place is muted.
    page.get_by_role("link", name="Overview").click()
    expect(heading(page)).to_have_text("3 alarms to attend to")
    expect(page.locator(".to-do li").last).to_contain_text(re.compile("confirmed.*Food team"))
    assert_presentable(page)
    page.get_by_label("Filter").fill("meas")
    expect(page.locator(".streams a")).to_have_text(["measles"])
    page.locator(".to-do a").click()
    page.get_by_label("Verdict").select_option("dismissed")
    press(page, "Save the decision")
    expect(page.get_by_text("It is off the to-do list")).to_be_visible()
    page.get_by_role("link", name="Overview").click()
    page.get_by_role("link", name="mumps", exact=True).click()
    page.get_by_label("What to mute").select_option("r00")
    press(page, "Mute")
    expect(page.get_by_text("Duty officer has muted District 00 until")).to_be_visible()
    page.get_by_role("link", name="Overview").click()
    expect(heading(page)).to_have_text("1 alarm to attend to")

    streams["measles"].post(counts(30, r44=60))
    expect(page.locator(".to-do li").first).to_contain_text(re.compile("has grown.*60 cases"))
    eventually(lambda: "Alarm has grown in measles" in agency.mailbox.messages()[-1]["Subject"])
    assert len(agency.mailbox.messages()) == 4


def test_fifty_diseases_fit_on_two_screens(page, agency):
    for number in range(50 - len(agency.client.all("/streams"))):
        stream = disease(agency, f"disease-{number}")
        if number % 3 == 0:
            stream.post(quiet(range(2)) + counts(2, r11=20))
            stream.monitor(MONITOR)
            stream.settled()
    enter(page, agency)
    expect(page.locator(".streams li")).to_have_count(50)
    expect(page.get_by_text("more to attend to")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollHeight / innerHeight") <= 2


def test_a_monitor_is_added_previewed_tuned_and_deleted(page, embedded):
    town = embedded.client.stream(GRID)
    town.post(quiet(range(40)) + counts(40, r11=30))
    enter(page, embedded, path=town.path)
    press(page, "Add a monitor")
    page.get_by_label("Method").select_option("shiryaev_roberts")
    page.get_by_label("Longest cluster").first.fill("3")
    page.get_by_label("Alarms a year").fill("0.01")
    press(page, "Save the monitor")
    expect(page.locator(".problem")).to_have_text(re.compile("^Alarms a year: [^`_]*0.1"))
    page.get_by_label("Alarms a year").fill("12")
    press(page, "Preview")
    expect(page.get_by_text("these settings would have raised 1 alarm")).to_be_visible()
    assert_presentable(page)
    press(page, "Use 3 a year")
    press(page, "Save the monitor")
    expect(page.get_by_text("Its budget is 3 alarms a year")).to_be_visible()
    assert embedded.client.all(f"{town.path}/analyses") == []

    before = town.settled("recommended")["config"]
    press(page, "Tune recommended")
    page.get_by_label("Alarms a year").fill("6")
    press(page, "Save the monitor")
    expect(page.get_by_text("Its budget is 6 alarms a year")).to_be_visible()
    assert town.settled("recommended")["config"] == before | {"threshold": {"alarms_per_year": 6}}
    assert before["detector"]["window"] == 3
    page.once("dialog", lambda dialog: dialog.accept())
    press(page, "Delete recommended")
    expect(page.get_by_text("No monitor watches this stream")).to_be_visible()


def test_the_scan_form_finds_satscan_s_cluster_with_no_populations(page, embedded):
    folder = shared("data/nyc_fever")
    fever = embedded.client.stream((folder / "regions.csv").read_bytes())
    fever.post((folder / "counts.csv").read_bytes())
    enter(page, embedded, path=fever.path)
    page.get_by_label("Model").select_option("poisson")
    press(page, "Start")
    expect(page.locator(".problem")).to_have_text(re.compile("^[^`]*“cases alone”"))
    page.get_by_role("link", name=fever.name).click()
    page.get_by_label("Longest cluster").fill("7")
    page.get_by_label("Largest radius").fill("3")
    press(page, "Start")
    first = page.get_by_role("row").nth(1)
    expect(first).to_contain_text(re.compile(r"and 5 more2001-11-22 to 2001-11-24" r"4" r"0\.7"))
    assert_presentable(page)
