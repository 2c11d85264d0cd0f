"""Who hears of an alarm, once people have decided on it or muted its place."""

import pytest

from app.store.triage import decisions, mutes, rounds
from app.store.webhooks import DigestTime
from tests.support.scenes import MONITOR
from tests.workers.town import Town
from workers import sweep


@pytest.fixture
def town(rig):
    return Town.on_grid(rig)


def test_a_dismissed_alarm_is_quiet_until_it_has_grown_markedly(town):
    town.post(5, r11=20)
    town.assess("dismissed")
    town.post(5, r11=30)
    assert town.heard() == (["opened"], ["opened"])
    assert [(o["attention"], o["to_do"]) for o in town.outbreaks()] == [("dismissed", False)]

    town.post(5, r11=40)
    assert town.heard() == (["opened", "updated"], ["opened", "updated"])
    assert [(o["attention"], o["to_do"]) for o in town.outbreaks()] == [("returned", True)]
    assert town.rig.messages()[-1]["data"]["reason"] == rounds.GROWN


def test_only_a_program_hears_that_a_dismissed_alarm_has_ended(town):
    town.post(5, r11=20)
    town.assess("dismissed")
    for number in range(6, 12):
        town.post(number)
    assert town.heard() == (["opened", "resolved"], ["opened"])


def test_an_acknowledged_alarm_that_grows_markedly_comes_first_again(town):
    town.post(5, r11=375)
    grower = town.open()["outbreak"]
    town.acknowledge(grower)
    town.post(5, r11=375, r55=30)
    assert [o["attention"] for o in town.outbreaks()] == ["new", "seen"]
    town.post(5, r11=1523, r55=30)
    first, _ = town.outbreaks()
    assert (first["attention"], first["id"]) == ("returned", grower)
    town.acknowledge(grower)
    assert [o["attention"] for o in town.outbreaks()] == ["new", "seen"]


def test_people_hear_once_of_an_outbreak_that_several_monitors_see(town):
    town.put_monitor("second", threshold={"value": 6})
    town.post(5, r11=20)
    town.post(5, r11=22)
    assert town.heard() == (["opened", "opened", "updated", "updated"], ["opened"])
    assert [len(outbreak["alarms"]) for outbreak in town.outbreaks()] == [2]
    town.post(5, r11=22, r55=20)
    assert town.heard()[1] == ["opened", "opened"]
    for number in range(6, 12):
        town.post(number)
    assert town.heard()[1] == ["opened", "opened", "resolved", "resolved"]


def test_decisions_survive_corrections_and_changed_settings(town):
    town.post(5, r11=20)
    town.assess("confirmed")
    with town.rig.desk(town.open()["outbreak"]) as desk:
        desk.add_note("One canteen.")

    def assert_kept():
        alarm = town.open()
        assert (alarm["attention"], alarm["assessment"]["owner"]) == ("confirmed", "Team B")
        assert [note["text"] for note in alarm["notes"]] == ["One canteen."]

    town.post(4, r11=12)
    assert_kept()
    town.post(4)
    town.post(5)
    assert {alarm["state"] for alarm in town.rig.alarms()} == {"retracted"}
    town.post(5, r11=20)
    assert_kept()
    town.rig.configure(MONITOR | {"threshold": {"value": 7}, "zones": {"max_regions": 2}})
    town.rig.catch_up()
    assert_kept()
    with town.write() as connection:
        tally = decisions.by_monitor(connection, town.rig.stream.id)[town.rig.id]
    assert tally == {"alarms": 1, "confirmed": 1, "dismissed": 0, "investigating": 0}


def test_a_later_outbreak_in_a_dismissed_place_is_new(town):
    town.post(5, r11=20)
    town.assess("dismissed")
    for number in range(6, 12):
        town.post(number)
    town.post(12, r11=20)
    assert (town.open()["attention"], town.heard()[1]) == ("new", ["opened", "opened"])


def test_a_muted_region_is_quiet_and_others_are_not(town):
    mute = town.mute("r11")
    town.post(5, r11=20, r55=20)
    assert [m["data"]["regions"] for m in town.rig.messages()] == [["r55"]]
    assert [o["attention"] for o in town.outbreaks()] == ["new", "muted"]
    town.change_mutes(mutes.remove, mute["id"])
    assert town.heard() == (["opened", "opened"], ["opened", "opened"])


def test_an_alarm_that_spreads_beyond_a_muted_region_is_pushed(town):
    town.mute("r11")
    town.post(5, r11=20)
    assert town.heard() == ([], [])
    town.post(6, **dict.fromkeys(["r11", "r12", "r10", "r01", "r21"], 20))
    assert town.heard() == (["opened"], ["opened"])


def test_what_is_open_when_a_mute_lapses_is_pushed_then(town, days_later):
    town.mute()
    town.post(5, r11=20)
    with days_later() as clock:
        for clock.days, heard in (2, []), (5, ["opened"]), (6, ["opened"]):
            sweep.announce(town.rig.database, None)
            assert town.heard() == (heard, heard)


def test_a_digest_comes_once_a_day_in_place_of_all_else(town, days_later):
    digest = town.subscribe(DigestTime())
    town.post(5, r11=20)
    with days_later() as clock:
        for clock.days in 1, 1, 2:
            sweep.announce(town.rig.database, None)
            assert [message["type"] for message in town.sent(digest)] == ["digest"] * clock.days
            if clock.days == 1:
                town.assess("dismissed")
    first, second = (message["data"] for message in town.sent(digest))
    assert [entry["summary"] for entry in first["outbreaks"]] == [town.open()["summary"]]
    assert (second["to_do"], second["outbreaks"]) == (0, [])
