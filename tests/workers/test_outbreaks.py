"""One record for each outbreak, whatever becomes of its alarms, and what people hear of it."""

from contextlib import contextmanager
from datetime import UTC, datetime

import pytest
from sqlalchemy import event, func, select

from app.store import alarms
from app.store.sql import notification_tables, tables
from app.store.triage import mutes, outbreaks, rounds
from core.geography.maps import Region
from core.results.reconciliation import NOT_BORNE_OUT
from core.streams.observations import Count
from tests.support.scenes import GRID, MONITOR
from tests.workers.town import FIRST, Town, counts
from workers import sweep

SLOWER = {"threshold": {"value": 60}}
WHOLE = {"detector": {"kind": "count", "cases": 100, "window": 1}, "zones": {"shape": "whole"}}
BY_SHARE = {"baseline": {"kind": "share", "warm_up": 3, "guard": 0, "dispersion": None}}


@pytest.fixture
def town(rig):
    return Town.on_grid(rig)


def events(outbreak):
    return [entry["event"] for entry in outbreak["history"]]


def end(town, first):
    for number in range(first, first + 8):
        town.post(number)


def test_a_monitor_that_alarms_later_shares_the_decision_and_the_thread(town):
    town.put_monitor("second", **SLOWER)
    town.post(5, r11=30)
    town.assess("confirmed")
    with town.rig.desk(town.outbreak()["id"]) as desk:
        desk.add_note("One canteen.")
    town.post(5, r11=52)
    outbreak = town.outbreak()
    assert {alarm["monitor"] for alarm in outbreak["alarms"]} == {"m", "second"}
    for listed in outbreak["alarms"]:
        with town.write() as connection:
            alarm = alarms.get(connection, listed["id"], shows_notes=True)
        assert (alarm["attention"], alarm["assessment"]["owner"]) == ("confirmed", "Team B")
        assert [note["text"] for note in alarm["notes"]] == ["One canteen."]
    assert town.news() == ["opened"]


def test_it_stays_dismissed_when_a_second_monitor_finds_it(town):
    town.put_monitor("second", **SLOWER)
    town.post(5, r11=30)
    town.assess("dismissed")
    town.post(5, r11=52)
    outbreak = town.outbreak()
    assert (len(outbreak["alarms"]), outbreak["attention"]) == (2, "dismissed")
    assert town.heard() == (["opened"], ["opened"])
    town.post(5, r11=70)
    assert (town.outbreak()["attention"], town.news()) == ("returned", ["opened", "grown"])


def test_growth_that_two_monitors_see_is_one_message_with_the_record_s_figures(town):
    town.put_monitor("second", zones={"shape": "single"})
    town.post(5, r11=20)
    town.post(6, r11=60, r12=6)
    assert town.news() == ["opened", "grown"]
    assert town.sent(town.chat)[-1]["data"]["overall"] == town.outbreak()["overall"]


def test_growth_during_a_mute_is_told_when_it_ends(town):
    town.post(5, r11=36)
    mute = town.mute("r11")
    town.post(5, r11=308)
    assert town.heard() == (["opened"], ["opened"])
    town.change_mutes(mutes.remove, mute["id"])
    assert town.heard() == (["opened", "updated"], ["opened", "updated"])
    assert town.sent(town.chat)[-1]["data"]["overall"]["observed"] == 308


def test_so_is_its_end(town):
    town.post(5, r11=36)
    mute = town.mute()
    end(town, 6)
    assert town.news() == ["opened"]
    town.change_mutes(mutes.remove, mute["id"])
    assert town.news() == ["opened", "over"]


def test_a_mistyped_count_does_not_hide_later_growth(town):
    for cases in 2000, 20, 25, 100:
        town.post(5, r11=cases)
    assert town.news() == ["opened", "grown"]


def test_cases_that_are_withdrawn_and_sent_again_are_no_growth(town):
    town.post(5, r11=200)
    town.assess("dismissed")
    for cases in 20, 200:
        town.post(5, r11=cases)
    assert (town.outbreak()["attention"], town.news()) == ("dismissed", ["opened"])


def test_a_local_alarm_keeps_its_decision_when_a_wide_one_arises_around_it(rig):
    town = Town(rig({}, [Region(**region) for region in GRID]), days=0)
    town.rig.post([row._replace(expected=None) for number in range(60) for row in counts(number)])
    town.post(60, r11=150)
    town.assess("confirmed")
    town.post(60, **{region["id"]: 12 for region in GRID} | {"r11": 150})
    widths = {len(o["overall"]["regions"]): o["attention"] for o in town.outbreaks(None)}
    assert widths == {1: "confirmed", len(GRID): "new"}


@pytest.mark.parametrize("change", ["settings", "deletion"])
def test_what_was_told_or_decided_outlives_its_alarms(town, change):
    town.post(5, r11=20)
    town.assess("confirmed")
    end(town, 6)
    before = town.outbreak()
    if change == "settings":
        town.put_monitor("m", threshold={"value": 999})
        town.catch_up()
    else:
        town.delete_monitor("m")
    after = town.outbreak()
    for key in "id", "state", "summary", "overall", "assessment":
        assert after[key] == before[key]
    cause = rounds.NEW_SETTINGS if change == "settings" else "its monitor was deleted"
    assert (after["reason"], events(after)[-1]) == (cause, "unsupported")
    assert [alarm["state"] for alarm in after["alarms"]] == ["retracted"] * (change == "settings")

    town.put_monitor("another")
    town.catch_up()
    assert (town.outbreak()["id"], town.outbreak()["reason"]) == (before["id"], None)
    assert town.news() == ["opened", "over"]


def test_an_open_outbreak_is_withdrawn_only_with_its_last_monitor(town):
    town.put_monitor("second")
    town.post(5, r11=20)
    town.delete_monitor("m")
    assert (town.outbreak()["state"], town.news()) == ("open", ["opened"])
    town.delete_monitor("second")
    outbreak = town.outbreak()
    assert (outbreak["state"], outbreak["lead"], outbreak["alarms"]) == ("retracted", None, [])
    assert outbreak["overall"]["observed"] == 20
    assert town.heard() == (["opened"] * 2 + ["retracted"] * 2, ["opened", "retracted"])


def test_an_alarm_that_returned_after_a_dismissal_closes_in_one_state(town):
    town.post(5, r11=20)
    town.assess("dismissed")
    town.post(5, r11=60)
    end(town, 6)
    outbreak = town.outbreak()
    for found in outbreak, *outbreak["alarms"]:
        assert (found["state"], found["attention"]) == ("resolved", "seen")
        assert found["assessment"]["verdict"] is None
    assert [e for e in events(outbreak) if e in ("assessed", "returned")] == [
        "assessed",
        "returned",
    ]
    assert town.news() == ["opened", "grown", "over"]


def test_a_local_outbreak_stays_apart_from_another_monitor_s_wide_one(town):
    town.put_monitor("whole", **WHOLE, baseline=None, threshold={}, resolve_after=None)
    town.post(5, r11=20)
    town.assess("dismissed")
    town.delete_monitor("m")
    town.post(5, **{region["id"]: 20 for region in GRID})
    widths = {len(o["overall"]["regions"]): o["attention"] for o in town.outbreaks(None)}
    assert widths == {1: "dismissed", len(GRID): "new"}


def test_two_outbreaks_that_grow_into_one_become_one_record(town):
    town.post(5, r11=20, r14=20)
    first, second = sorted(town.outbreaks(), key=lambda o: o["overall"]["regions"])
    for outbreak, given in (first, {"verdict": "confirmed"}), (second, {"owner": "Team B"}):
        with town.rig.desk(outbreak["id"]) as desk:
            desk.assess(given)
            desk.add_note(outbreak["id"])
    town.post(5, r11=20, r12=20, r13=20, r14=20)
    town.post(6, r11=20, r12=20, r13=20, r14=20)
    outbreak = town.outbreak()
    assert town.outbreak(first["id"]) == town.outbreak(second["id"]) == outbreak
    assert (outbreak["assessment"]["verdict"], outbreak["assessment"]["owner"]) == (
        "confirmed",
        "Team B",
    )
    assert [note["text"] for note in outbreak["notes"]] == [first["id"], second["id"]]
    assert (events(outbreak).count("assessed"), events(outbreak).count("merged")) == (2, 1)
    assert "withdrawn" not in town.news()


class TestNearTheThreshold:
    """Today's cases come one region at a time, and those elsewhere raise what is expected."""

    @pytest.fixture
    def town(self, rig):
        regions = [Region(**region) for region in GRID]
        town = Town(rig(MONITOR | BY_SHARE, regions, clock="wall"), days=0)
        today = datetime.now(UTC).toordinal() - FIRST
        town.rig.post([row for number in range(today - 9, today) for row in counts(number)])

        def report(others, **raised):
            cases = {region["id"]: others for region in GRID} | raised
            town.rig.post([Count(FIRST + today, id_, "", "", n) for id_, n in cases.items()])
            town.catch_up()
            return [alarm["state"] for alarm in town.rig.alarms()]

        town.report = report
        assert report(2, r11=16) == ["open"]
        return town

    def test_an_open_period_withdraws_nothing(self, town):
        assert town.report(8, r11=16) == ["retracted"]
        assert (town.outbreak()["state"], town.outbreak()["to_do"]) == ("open", True)
        assert town.report(8, r11=40) == ["open"]
        assert town.heard() == (["opened", "updated"], ["opened"])

    def test_once_it_has_closed_the_withdrawal_does_not_blame_corrections(self, town, days_later):
        town.report(8, r11=16)
        with days_later() as clock:
            clock.days = 1
            town.catch_up()
        assert town.heard() == (["opened", "retracted"], ["opened", "retracted"])
        assert town.sent(town.chat)[-1]["data"]["reason"] == NOT_BORNE_OUT

    def test_a_correction_withdraws_it_at_once(self, town):
        town.report(2)
        assert town.news() == ["opened", "withdrawn"]


def town_of(rig, size, monitor):
    town = Town(rig(monitor, [Region(f"r{n}", n, 0) for n in range(size)]), days=0)

    def report(day, cases, regions=range(size)):
        town.rig.post([Count(FIRST + day, f"r{n}", "", "", cases) for n in regions])
        town.catch_up()

    town.report = report
    return town


def stored_bytes(town):
    columns = tables.alarm_history.c.entry, notification_tables.deliveries.c.body
    with town.write() as connection:
        return sum(connection.scalar(select(func.sum(func.length(column)))) for column in columns)


def test_cases_during_a_wide_alarm_store_little_and_are_sent_together(rig, days_later):
    town = town_of(rig, 600, WHOLE)
    town.report(0, 3)
    before = stored_bytes(town)
    for region in range(30):
        town.report(0, 4, [region])
    assert stored_bytes(town) - before < 30 * 1000
    assert town.heard()[0] == ["opened"]
    with days_later() as clock:
        for clock.days in 1, 2:
            sweep.announce(town.rig.database, None)
    assert [m["data"]["overall"]["observed"] for m in town.rig.messages()] == [1800, 1830]


@contextmanager
def statements(database):
    found = []

    def note(*arguments):
        found.append(arguments[2])

    event.listen(database.engine, "before_cursor_execute", note)
    yield found
    event.remove(database.engine, "before_cursor_execute", note)


def test_ten_times_the_open_alarms_need_no_more_queries(rig):
    def queries(size):
        town = town_of(rig, size, {"detector": {"kind": "count"}, "zones": {"shape": "single"}})
        town.report(0, 1, range(0, size, 2))
        with statements(town.rig.database) as found:
            town.report(1, 1, range(0, size, 2))
            with town.write() as connection:
                wanted = outbreaks.Filter(streams=[town.rig.name])
                assert len(outbreaks.page(connection, wanted, 0, 20)) == 20
                assert outbreaks.count(connection, wanted) == size / 2
        return sum("alarm" in text or "outbreak" in text for text in found)

    assert queries(400) == queries(40)
