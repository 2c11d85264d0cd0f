"""The outbreak as a record, through the API."""

import csv
import io

import pytest
from playwright.sync_api import expect

from tests.acceptance.test_dashboard import enter
from tests.support.scenes import GRID, MONITOR, counts, day, quiet


def struck(client):
    """With an outbreak that is over, in r44, and one that goes on, in r11."""
    town = client.stream([region | {"name": f"SÃO {region['id']}"} for region in GRID])
    town.post(quiet(range(5)) + counts(5, r44=25) + counts(6, r44=14) + quiet(range(7, 20)))
    town.post(counts(20, r11=20))
    for name in "m", "second":
        town.monitor(MONITOR, name)
        town.settled(name)
    town.open, town.over = client.all("/outbreaks", stream=town.name, state="all")
    return town


@pytest.fixture
def town(client):
    return struck(client)


def rows(client, path, **query):
    text = client.get(f"/v1{path}", params=query | {"format": "csv"}).text
    return list(csv.DictReader(io.StringIO(text[1:])))


def test_each_field_keeps_its_author_and_nothing_is_overwritten_unseen(client, town):
    first, second = (client.with_key("investigator", name=name) for name in ("First", "Second"))
    paths = [f"/alarms/{alarm['id']}/assessment" for alarm in town.open["alarms"]]
    seen = {"decision_version": town.open["decision_version"]}
    first.ok("PUT", paths[0], {"verdict": "confirmed"} | seen)
    refused = second.put(f"/v1{paths[1]}", json={"verdict": "dismissed", "owner": "B"} | seen)
    assert refused.status_code == 409
    assert "First has set the verdict to confirmed" in refused.json()["detail"]
    second.ok("PUT", f"/outbreaks/{town.open['id']}/assessment", {"owner": "=Team B"} | seen)
    # A program that sends the whole form back changes nothing, and takes no credit.
    client.ok("PUT", paths[1], {"verdict": "confirmed", "owner": "=Team B"})

    outbreak = client.ok("GET", f"/outbreaks/{town.open['id']}")
    authors = {"by": "First", "verdict_by": "First", "owner_by": "Second"}
    assert outbreak["assessment"].items() >= authors.items()
    made = [entry for entry in outbreak["history"] if entry["event"] == "assessed"]
    assert [(e.get("verdict"), e.get("owner")) for e in made] == [
        ("confirmed", None),
        (None, "=Team B"),
        (None, None),
    ]
    for path in "/outbreaks", "/alarms":
        row = rows(client, path, stream=town.name, state="open")[0]
        assert (row["verdict_by"], row["owner_by"], row["owner"]) == ("First", "Second", "'=Team B")
        assert row["decisions"].startswith(
            f"{made[0]['at']} assessed by First: verdict confirmed |"
        )


def test_an_acknowledgement_with_no_note_erases_none(client, town):
    path = f"/outbreaks/{town.open['id']}/acknowledge"
    client.ok("POST", path, {"note": "Team sent"})
    assert client.ok("POST", path)["note"] == "Team sent"


def test_closed_outbreaks_can_be_searched(client, town):
    path = f"/outbreaks/{town.over['id']}"
    client.ok("PUT", f"{path}/assessment", {"verdict": "confirmed", "owner": "Food team"})
    client.ok("POST", f"{path}/notes", {"text": "100% ate at the Harbour."})
    for name in "m", "second":
        client.ok("DELETE", f"{town.path}/monitors/{name}")

    def found(by=client, state="all", **query):
        listed = by.all("/outbreaks", stream=town.name, state=state, limit=1, **query)
        return [outbreak["id"] for outbreak in listed]

    withdrawn, over = [town.open["id"]], [town.over["id"]]
    assert (found(state="open"), found(), found(state="retracted")) == (
        [],
        withdrawn + over,
        withdrawn,
    )
    assert found(since=day(15)) == found(region="r11") == withdrawn
    assert found(since="0001-01-01") == withdrawn + over
    assert found(state="resolved") == found(verdict="confirmed") == found(owner="Food team") == over
    assert found(q="r44 food") == found(q="harbour") == found(q="%") == found(q="SÃO R44") == over
    assert found(q="r_4") == found(client.with_key("read"), q="harbour") == []
    assert client.ok("GET", f"{path}/cases")["cases"] == town.over["overall"]["observed"]


def test_an_export_gives_the_figures_of_the_summary(client, town):
    for path in "/outbreaks", "/alarms":
        found = rows(client, path, stream=town.name, state="resolved")
        assert found
        for row in found:
            assert row["summary"].startswith(f"{row['observed']} cases in SÃO {row['regions']}")
            assert f"from {row['start']} to {row['end']}" in row["summary"]
    shapes = client.ok("GET", "/outbreaks", stream=town.name, format="geojson")["features"]
    assert [shape["id"] for shape in shapes] == [town.open["id"]]


def test_history_comes_a_page_at_a_time_with_the_latest_first(client, town):
    for path in f"/outbreaks/{town.open['id']}", f"/alarms/{town.open['lead']}":
        for number in range(4):
            client.ok("PUT", f"{path}/assessment", {"owner": f"Team {number}"})
        whole, page = client.ok("GET", path), client.ok("GET", path, limit=3)
        assert (whole["next"], page["history"]) == (None, whole["history"][-3:])
        entries = page["history"]
        while page["next"]:
            page = client.ok("GET", path, limit=3, cursor=page["next"])
            entries = page["history"] + entries
        assert entries == whole["history"]


@pytest.mark.slow
def test_the_page_shows_another_s_decision_before_it_replaces_it(page, embedded):
    town = struck(embedded.client)
    other = embedded.client.with_key("investigator", name="Other")
    path, save = (
        f"/alarms/{town.open['lead']}",
        page.get_by_role("button", name="Save the decision"),
    )
    enter(page, embedded, path=path)
    page.get_by_label("Owner").fill("Food team")
    other.ok("PUT", f"{path}/assessment", {"verdict": "confirmed"})
    save.click()
    expect(page.get_by_text("The decision is saved")).to_be_visible()
    expect(page.get_by_label("Verdict")).to_have_value("confirmed")

    page.get_by_label("Verdict").select_option("dismissed")
    other.ok("PUT", f"{path}/assessment", {"verdict": "investigating"})
    save.click()
    expect(page.locator(".problem")).to_contain_text("Other has set the verdict to investigating")
    assert other.ok("GET", path)["attention"] == "investigating"
    save.click()
    expect(page.get_by_text("It is off the to-do list")).to_be_visible()
    page.get_by_text("Who decided what").click()
    expect(page.get_by_text("Other set the verdict to confirmed")).to_be_visible()
    assert other.ok("GET", path)["assessment"]["owner"] == "Food team"
