"""Expiry deletes observations, and changes no result of counts by region inside the window."""

from datetime import UTC, datetime

import numpy as np
import pytest
from sqlalchemy import func, select

from app.store import alarms, changes
from app.store.observations import retention
from app.store.sql import tables
from core.geography.maps import Region
from core.streams.calendar import DAY, midnight
from core.streams.observations import Count, Event
from tests.support.service import standing
from workers import sweep

REGIONS = [Region(f"r{n}", 10 * (n % 3), 10 * (n // 3), None, 1000) for n in range(9)]
KNOX = {"detector": {"kind": "knox_cusum"}, "threshold": {"value": 4}}
MULTISCALE = {"detector": {"kind": "multiscale"}, "threshold": {"value": 5}}
SHARE = {"detector": {"kind": "alr"}, "baseline": {"kind": "share"}, "threshold": {"value": 3}}


def now():
    return midnight(datetime.now(UTC).date())


def case(name, age, x, y):
    region = REGIONS[min(int(x // 10), 2) + 3 * min(int(y // 10), 2)].id
    return Event("", name, now() - age * DAY, float(x), float(y), region)


def rare_disease(days):
    """A hundred cases over the years, and fifteen in one place this week."""
    random = np.random.default_rng(0)
    past = [
        case(str(n), int(random.integers(7, days)), *random.uniform(0, 30, 2)) for n in range(100)
    ]
    return past + [case(f"now{n}", n % 6, 5 + n / 100, 5) for n in range(15)]


def assert_as_if_nothing_had_expired(stream, **options):
    stream.catch_up()
    whole, timeline = stream.one_pass(**options), stream.timeline()
    kept_from = stream.stream.kept_from.isoformat()
    inside = [step for step in whole.timeline if str(step.get("time", step["step"])) >= kept_from]
    assert timeline == inside
    assert 0 < len(inside) < len(whole.timeline)
    lasting = [a for a in whole.alarms if a["state"] == "open" or a["cluster"]["end"] >= kept_from]
    assert standing(stream.alarms()) == standing(lasting)


def oldest(stream, column):
    with stream.database.read() as connection:
        ours = column.table.c.stream_id == stream.stream.id
        return connection.scalar(select(func.min(column)).where(ours))


@pytest.mark.parametrize("monitor", [KNOX, MULTISCALE], ids=["points", "multiscale"])
def test_a_live_alarm_of_a_rare_disease_with_no_map_stands_on_stand_ins(rig, monitor):
    stream = rig(monitor, clock="wall")
    stream.subscribe()
    stream.post(rare_disease(1460))
    stream.catch_up()
    [live], told = [a for a in stream.alarms() if a["state"] == "open"], stream.messages()
    stream.change(retain_days=365)
    stream.expire()
    [now] = [alarm for alarm in stream.alarms() if alarm["state"] == "open"]
    assert (now["id"], now["overall"]["observed"]) == (live["id"], live["overall"]["observed"])
    assert now["overall"]["expected"] == pytest.approx(live["overall"]["expected"], abs=0.1)
    assert {message["type"] for message in stream.messages()[len(told) :]} <= {"alarm.updated"}

    # From then on, neither the order of the work nor a restart makes a difference.
    steps, age = (
        stream.timeline(),
        (midnight(datetime.now(UTC).date()) - midnight(stream.stream.kept_from)) // DAY,
    )
    stream.lose_redis()
    for row in (late := case("on the first day kept", age, 12, 12)), late._replace(retracted=True):
        stream.post([row])
        stream.catch_up()
        assert (stream.timeline() == steps) == row.retracted


@pytest.mark.slow
@pytest.mark.parametrize("monitor", [SHARE, MULTISCALE], ids=["areas", "multiscale"])
def test_a_live_alarm_of_a_rare_disease_stands_and_later_steps_are_unchanged(
    rig, days_later, monitor
):
    stream = rig(monitor, REGIONS, kind="events", clock="wall")
    stream.subscribe()
    stream.post(rare_disease(500))
    stream.catch_up()
    live, told = [a for a in stream.alarms() if a["state"] == "open"], stream.messages()
    assert live
    stream.change(retain_days=365)
    stream.expire()
    assert oldest(stream, tables.events.c.time) >= midnight(stream.stream.kept_from)
    assert [a for a in stream.alarms() if a["state"] == "open"] == live
    assert (stream.monitor().status, stream.messages()) == ("alarm", told)
    assert_as_if_nothing_had_expired(stream)

    age = (now() - midnight(stream.stream.kept_from)) // DAY
    stream.lose_redis()
    stream.post([case("on the first day kept", age, 12, 12), case("today", 0, 5, 5)])
    assert_as_if_nothing_had_expired(stream)
    with days_later() as clock:
        for clock.days in (35, 70):
            stream.expire()
            later = datetime.fromtimestamp(datetime.now(UTC).timestamp() + clock.days * 86_400, UTC)
            assert_as_if_nothing_had_expired(stream, now=later)


def counts(first, days):
    raised = {("r4", day) for day in range(first, first + days) if day % 20 == 0}
    return [
        Count(day, region.id, "", "", 40 if (region.id, day) in raised else 3 + day % 3)
        for day in range(first, first + days)
        for region in REGIONS
    ]


@pytest.fixture
def town(rig):
    first = datetime.now(UTC).toordinal() - 260
    stream = rig(
        SHARE | {"detector": {"kind": "shiryaev_roberts", "window": 3}},
        REGIONS,
        start=datetime.fromordinal(first).date(),
    )
    stream.post(counts(first, 260))
    stream.catch_up()
    return stream


def test_an_acknowledged_alarm_just_inside_the_window_outlives_expiry_and_a_new_map(town):
    town.change(retain_days=90)
    kept_from = retention.boundary(town.stream).isoformat()
    alarm = next(alarm for alarm in town.alarms() if alarm["first_step"] >= kept_from)
    with town.desk(alarm["outbreak"]) as desk:
        desk.acknowledge()
        desk.add_note("a note")
    town.expire()
    assert_as_if_nothing_had_expired(town)
    town.change([*REGIONS, Region("new", 50, 50, None, 1000)])
    town.catch_up()
    with town.database.read() as connection:
        kept = alarms.get(connection, alarm["id"], shows_notes=True)
    assert (kept["state"], kept["note"], kept["peak"]) == ("resolved", "a note", alarm["peak"])
    assert town.timeline()[0]["step"] == kept_from


def test_expired_rows_count_as_filtered(town):
    town.change(retain_days=90)
    town.expire()
    written = town.post(list(town.sent))
    expired = sum(row.period < town.stream.kept_from.toordinal() for row in town.sent) // 2
    assert (written.filtered, written.unchanged, written.created) == (expired, 260 * 9 - expired, 0)
    assert oldest(town, tables.counts.c.period) == town.stream.kept_from.toordinal()


def test_a_case_whose_date_is_corrected_to_an_expired_one_is_withdrawn(rig):
    stream = rig(KNOX, retain_days=90)
    stream.post([case("a", 3, 1, 1), case("b", 2, 1, 1)])
    stream.expire()
    assert stream.post([case("a", 400, 1, 1)]).updated == 1
    assert oldest(stream, tables.events.c.time) == now() - 2 * DAY


@pytest.mark.slow
def test_deletion_waits_for_a_monitor_but_not_for_ever(town, days_later, monkeypatch):
    monkeypatch.setattr(retention, "ROWS_AT_ONCE", 100)
    first = oldest(town, tables.counts.c.period)
    town.change(retain_days=90)
    for _ in range(3):
        sweep.expire(town.database, town.stream.id)
    assert oldest(town, tables.counts.c.period) == first
    with days_later() as clock:
        clock.days = 1
        sweep.expire(town.database, town.stream.id)
    town.catch_up()
    kept_from = retention.boundary(town.stream)
    assert oldest(town, tables.counts.c.period) == kept_from.toordinal()
    assert town.timeline()[-1]["statistic"] is not None


def test_a_stream_of_history_that_expires_whole_takes_new_data(rig):
    stream = rig(KNOX)
    stream.post([event._replace(time=event.time - 500 * DAY) for event in rare_disease(300)])
    stream.change(retain_days=90)
    stream.expire()
    assert (stream.timeline(), oldest(stream, tables.events.c.time)) == ([], None)
    stream.post([case("new", 0, 1, 1)])
    stream.catch_up()
    assert stream.timeline() == stream.one_pass().timeline[-1:]


def test_an_alarm_that_outlived_a_new_warm_up_is_not_doubled_when_it_is_found_again(town):
    town.change(retain_days=90)
    town.expire()
    first = town.config.model_dump()
    before = {alarm["id"] for alarm in town.alarms()}
    town.configure(SHARE | {"baseline": {"kind": "share", "span": 60, "guard": 30}})
    town.catch_up()
    town.configure(first | {"baseline": {"kind": "share", "span": 7, "guard": 1}})
    town.catch_up()
    found = [alarm for alarm in town.alarms() if alarm["state"] != "retracted"]
    assert len({alarm["first_step"] for alarm in found}) == len(found) > 2
    assert {alarm["id"] for alarm in found} <= before


def test_a_wrong_alarm_is_retracted_on_a_stream_that_has_yet_to_lose_a_case(town):
    town.change(retain_days=900)
    town.expire()
    assert town.alarms()
    town.configure(
        SHARE | {"baseline": {"kind": "share", "guard": 90}, "threshold": {"value": 1e9}}
    )
    town.catch_up()
    assert {alarm["state"] for alarm in town.alarms()} == {"retracted"}


@pytest.mark.slow
def test_a_restart_between_the_stages_of_a_second_expiry_loses_nothing(town, days_later):
    town.change(retain_days=90)
    town.expire()
    with days_later() as clock:
        clock.days = 35
        sweep.expire(town.database, town.stream.id)
        town.catch_up()
        with town.database.write() as connection:
            changes.restart_monitors(connection, town.stream.id)
        town.catch_up()
        town.expire()
        assert_as_if_nothing_had_expired(town)
