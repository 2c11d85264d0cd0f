"""Who hears of an alarm, once people have decided on it or muted its place."""

from datetime import UTC, datetime, timedelta

import pytest

from app.store import alarms, monitors, webhooks
from app.store.triage import announcing, decisions, mutes, outbreaks
from app.store.webhooks import DigestTime
from core.geography.maps import Region
from core.plans.monitor_config import MonitorConfig
from core.streams import calendar
from core.streams.observations import Count
from tests.support.scenes import FIRST_DAY, GRID, MONITOR
from workers import sweep

FIRST = calendar.period_of(FIRST_DAY, "day")


def counts(number, **raised):
    return [Count(FIRST + number, r["id"], "", "", raised.get(r["id"], 2), 2.0) for r in GRID]


class Town:
    """A program and a chat channel listen to it."""

    def __init__(self, rig):
        self.rig, self.write = rig, rig.database.write
        self.monitors = [rig.id]
        rig.subscribe()
        self.chat = self.subscribe()
        for number in range(5):
            self.post(number)

    def subscribe(self, digest=None):
        with self.write() as connection:
            url, only = "http://127.0.0.1/unused", [self.rig.name]
            return webhooks.add(connection, url, only, None, "slack", digest)["id"]

    def add_monitor(self, name, **changes):
        stream = self.rig.stream
        config = MonitorConfig(**MONITOR | changes).filled(stream.config, stream.map)
        with self.write() as connection:
            self.monitors.append(monitors.put(connection, stream, name, config)[0].id)

    def post(self, number, **raised):
        self.rig.post(counts(number, **raised))
        for monitor in self.monitors:
            self.rig.advancer.catch_up(monitor, True)

    def change_mutes(self, action, *arguments):
        with self.write() as connection:
            found = action(connection, self.rig.stream, *arguments)
            announcing.Announcer(connection, self.rig.stream).review()
        return found

    def assess(self, verdict):
        with self.rig.desk(self.open()["outbreak"]) as desk:
            desk.assess({"verdict": verdict, "owner": "Team B"})

    def acknowledge(self, outbreak):
        with self.rig.desk(outbreak) as desk:
            desk.acknowledge(None)

    def mute(self, region=None):
        until = datetime.now(UTC).date() + timedelta(3)
        return self.change_mutes(mutes.add, region, until, None, "Duty")

    def open(self):
        [alarm] = [alarm for alarm in self.rig.alarms() if alarm["state"] == "open"]
        with self.write() as connection:
            return alarms.get(connection, alarm["id"])

    def outbreaks(self, state="open"):
        with self.write() as connection:
            return outbreaks.page(connection, outbreaks.Filter(state, [self.rig.name]), 0, 99)

    def sent(self, webhook):
        with self.write() as connection:
            return [
                d["message"] for _, d in webhooks.delivery_page(connection, webhook, None, 0, 99)
            ]

    def heard(self):
        """By the program, and by people."""
        return tuple(
            [message["type"].removeprefix("alarm.") for message in messages]
            for messages in (self.rig.messages(), self.sent(self.chat))
        )


@pytest.fixture
def town(rig):
    return Town(rig(MONITOR, [Region(**region) for region in GRID]))


def test_a_dismissed_alarm_is_quiet_until_it_has_grown_markedly(town):
    town.post(5, r11=20)
    town.assess("dismissed")
    town.post(5, r11=30)
    assert town.heard() == (["opened"], ["opened"])
    assert [(o["attention"], o["to_do"]) for o in town.outbreaks()] == [("dismissed", False)]

    town.post(5, r11=40)
    assert town.heard() == (["opened", "updated"], ["opened", "updated"])
    assert [(o["attention"], o["to_do"]) for o in town.outbreaks()] == [("returned", True)]
    assert town.rig.messages()[-1]["data"]["reason"] == announcing.GROWN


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
    town.add_monitor("second", threshold={"value": 6})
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
