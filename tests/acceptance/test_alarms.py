"""An alarm's life, as the API and a webhook show it."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.support.scenes import GRID, MONITOR, counts, day, quiet
from tests.support.service import Server, eventually


@pytest.fixture
def town(client, receiver):
    stream = client.stream(GRID)
    stream.subscribe(receiver)
    stream.monitor(MONITOR)
    stream.post(quiet(range(5)))
    assert stream.settled()["status"] == "quiet"
    return stream


@pytest.mark.parametrize("server", ["embedded", "large"], indirect=True)  # both in `make test`
def test_an_outbreak_is_one_alarm_that_opens_grows_and_resolves(town, server, client, receiver):
    town.post(counts(5, r11=20))
    [opened] = town.alarms()
    assert (opened["state"], opened["first_step"], opened["revision"]) == ("open", day(5), 1)
    assert opened["summary"] == f"20 cases in r11 since {day(5)}, against 2.0 expected."
    assert town.settled()["status"] == "alarm"
    town.post(counts(6, r11=20))
    town.settled()
    for number in range(7, 13):
        town.post(counts(number))
        town.settled()

    [alarm] = town.alarms()
    assert (alarm["id"], alarm["state"], alarm["peak"]["observed"]) == (
        opened["id"],
        "resolved",
        40,
    )
    receiver.wait_for("alarm.resolved")
    types = receiver.types()
    assert (types[0], set(types[1:-1])) == ("alarm.opened", {"alarm.updated"})
    # Only `serve` knows its own address.
    link = f"{server.url}/#/alarms/{opened['id']}" if isinstance(server, Server) else None
    assert receiver.messages()[0]["data"] == opened | {"url": link}
    history = client.ok("GET", f"/alarms/{alarm['id']}")["history"]
    assert [entry["revision"] for entry in history] == list(range(1, alarm["revision"] + 1))
    assert town.settled()["status"] == "quiet"


def test_separate_places_at_once_are_separate_alarms(town, client):
    town.post(counts(5, r00=25, r55=20))
    assert [alarm["regions"] for alarm in town.alarms()] == [["r00"], ["r55"]]
    assert len(town.timeline()[-1]["clusters"]) == 2
    [corner] = town.alarms(region="r55")
    regions = {item["region"]: item for item in client.all(f"{town.path}/regions")}
    assert regions["r55"] | {"name": None} == {
        "region": "r55",
        "name": None,
        "period": day(5),
        "observed": 20,
        "expected": 2,
        "monitor": "m",
        "open_alarms": [corner["id"]],
    }
    assert regions["r22"]["open_alarms"] == []


def test_an_outbreak_wider_than_any_zone_is_one_alarm(town):
    town.post(counts(5, **{f"r{x}{y}": 15 for x in range(3) for y in range(4)}))
    assert len(town.timeline()[-1]["clusters"]) > 1
    [alarm] = town.alarms()
    assert len(alarm["regions"]) >= 12


def test_corrections_move_retract_and_revive_an_alarm_under_one_id(town, receiver):
    town.post(counts(5, r11=20) + counts(6, r11=20))
    [alarm] = town.alarms()
    town.post(counts(5))
    [moved] = town.alarms()
    assert (moved["id"], moved["first_step"], moved["state"]) == (alarm["id"], day(6), "open")
    town.post(counts(6))
    assert [a["state"] for a in town.alarms()] == ["retracted"]
    assert receiver.wait_for("alarm.retracted")["data"]["id"] == alarm["id"]
    town.post(counts(6, r11=20))
    assert [(a["id"], a["state"]) for a in town.alarms()] == [(alarm["id"], "open")]
    eventually(lambda: receiver.types() == ["alarm.opened", "alarm.retracted", "alarm.opened"])


def test_loading_history_pushes_only_what_is_open_at_its_end(town, receiver):
    town.post(counts(5, r00=25) + quiet(range(6, 20)) + counts(20, r55=25))
    assert [alarm["state"] for alarm in town.alarms()] == ["resolved", "open"]
    assert receiver.wait_for("alarm.opened")["data"]["regions"] == ["r55"]
    assert len(receiver.messages()) == 1


def test_sending_everything_again_changes_nothing(town):
    rows = quiet(range(5)) + counts(5, r11=20)
    version = town.post(rows)["version"]
    before = town.alarms()
    receipt = town.post(rows)
    assert (receipt["version"], receipt["unchanged"]) == (version, len(rows))
    assert town.alarms() == before


def test_an_acknowledgement_outlives_later_changes(town, client):
    town.post(counts(5, r11=20))
    [alarm] = town.alarms()
    note = "<b>Équipe</b> sent\n=1+1"
    answer = client.ok("POST", f"/alarms/{alarm['id']}/acknowledge", {"note": note})
    assert (answer["history"][-1]["event"], answer["notes"][-1]["text"]) == ("acknowledged", note)
    town.post(counts(6, r11=20))
    [later] = town.alarms()
    assert (later["note"], later["state"], later["revision"]) == (note, "open", 2)


def test_on_the_wall_clock_silence_counts(client):
    first = datetime.now(UTC).date() - timedelta(20)
    stream = client.stream(GRID, clock="wall")
    stream.monitor(MONITOR)
    stream.post(quiet(range(5), first) + counts(5, first, r11=20))
    timeline = stream.timeline()
    assert [item["provisional"] for item in timeline[19:21]] == [False, True]
    assert [alarm["state"] for alarm in stream.alarms()] == ["resolved"]
    client.ok("PUT", stream.path, {"kind": "counts", "map": stream.name, "clock": "data"})
    assert len(stream.timeline()) == 6
    assert [alarm["state"] for alarm in stream.alarms()] == ["open"]


@pytest.mark.slow
def test_a_source_that_falls_silent_is_announced_once(client, receiver):
    today = datetime.now(UTC).date()
    stream = client.stream(GRID, clock="wall")
    stream.subscribe(receiver)

    def reports(source, numbers):
        return [
            {"region": "r00", "period": day(n, today), "count": 1, "source": source}
            for n in numbers
        ]

    stream.post(reports("clinic", range(-30, 0)) + reports("laboratory", range(-30, -8)))
    sources = client.all(f"{stream.path}/sources")
    assert [(s["source"], s["silent"], s["usual_gap_days"]) for s in sources] == [
        ("clinic", False, 1),
        ("laboratory", True, 1),
    ]
    assert receiver.wait_for("source.silent")["data"]["source"] == "laboratory"
    stream.post(reports("laboratory", range(-8, 0)))
    assert not any(source["silent"] for source in client.all(f"{stream.path}/sources"))
    assert receiver.types() == ["source.silent"]
