from datetime import UTC, date, datetime, timedelta

import numpy as np
import orjson
import pytest
from sqlalchemy import select

from app.store import streams, webhooks
from app.store.checkpoints import catalogue, snapshots
from app.store.checkpoints.cache import PieceCache
from app.store.observations import retention
from app.store.sql import notification_tables
from core.geography.maps import Region
from core.streams.calendar import DAY
from core.streams.observations import Count, Event
from workers.monitors.advance import Advancer

REGIONS = [Region(f"r{n}", n, 0) for n in range(4)]
MONITOR = {
    "detector": {"kind": "alr", "rule": "weight", "window": 4},
    "baseline": {"kind": "given"},
    "threshold": {"value": 4},
    "resolve_after": 2,
}
FIRST = date(2020, 1, 1).toordinal()


def days(numbers, cases=2, first=FIRST):
    return [
        Count(first + n, region.id, "", "", cases if region.id == "r0" else 2, 2.0)
        for n in numbers
        for region in REGIONS
    ]


def work(stream, steps, rows):
    steps.clear()
    stream.post(rows)
    stream.catch_up()
    return len(steps)


def test_work_follows_what_changed(rig, steps):
    stream = rig(MONITOR, REGIONS)
    assert work(stream, steps, days(range(1000))) == 1000
    assert [work(stream, steps, days([n])) for n in range(1000, 1040)] == [1] * 40
    assert work(stream, steps, days([1039])) == 0
    for age in (1, 2, 5, 17, 60, 200):
        assert age <= work(stream, steps, days([1040 - age], cases=3)) <= 4 * age
    with stream.database.read() as connection:
        assert len(catalogue.of_monitor(connection, stream.id)) <= 2 * 11
    stream.assert_equals_one_pass()


def test_an_emptied_redis_costs_only_the_steps_since_a_checkpoint_in_sql(rig, steps):
    stream = rig(MONITOR, REGIONS)
    work(stream, steps, days(range(500)))
    stream.lose_redis()
    assert work(stream, steps, days([500])) <= 33
    stream.assert_equals_one_pass()


def test_a_worker_resumes_from_its_own_memory_unless_another_has_gone_on(rig, steps):
    stream = rig(MONITOR, REGIONS)
    work(stream, steps, days(range(50)))
    stream.redis.flushall()
    assert work(stream, steps, days([50])) == 1
    first = stream.advancer
    stream.restart_worker()
    assert work(stream, steps, days([50], cases=9)) == 1
    stream.advancer = first
    assert work(stream, steps, days([51])) == 1
    stream.assert_equals_one_pass()


def test_a_late_event_rewinds_about_as_far_as_it_is_late(rig, steps):
    random = np.random.default_rng(0)
    detector = {"kind": "knox_cusum", "radius": 0.1, "lag": 2}
    stream = rig({"detector": detector, "threshold": {"value": 5}})
    events = [Event("", str(n), n // 20 * DAY, *random.random(2).tolist()) for n in range(6000)]
    assert work(stream, steps, events) == 6000
    assert work(stream, steps, [Event("", "today", 299 * DAY, 0.5, 0.5)]) <= 4 * 21
    assert work(stream, steps, [Event("", "tomorrow", 300 * DAY, 0.5, 0.5)]) == 1
    assert work(stream, steps, [Event("", "late", 290 * DAY, 0.5, 0.5)]) <= 4 * 203
    stream.lose_redis()
    assert work(stream, steps, [Event("", "next", 301 * DAY, 0.5, 0.5)]) <= 2100
    stream.assert_equals_one_pass()


def test_state_in_another_format_is_rebuilt(rig, steps, monkeypatch):
    stream = rig(MONITOR, REGIONS)
    work(stream, steps, days(range(50)))
    monkeypatch.setattr(snapshots, "FORMAT", snapshots.FORMAT + 1)
    assert work(stream, steps, days([50])) == 51
    stream.assert_equals_one_pass()


def test_a_stalled_worker_that_wakes_up_commits_nothing(rig, monkeypatch):
    stream = rig(MONITOR, REGIONS)
    stream.post(days(range(5)) + days([5, 6], cases=30))
    stalled = Advancer(stream.database, PieceCache.at(stream.redis.url))
    commit = stalled._commit

    def overtaken(*arguments):
        stream.post(days([5, 6]))
        stream.catch_up()
        return commit(*arguments)

    monkeypatch.setattr(stalled, "_commit", overtaken)
    stalled.catch_up(stream.id, False)
    assert stream.alarms() == []
    stream.assert_equals_one_pass()


@pytest.mark.parametrize(("is_reported", "waited"), [(True, 0), (False, 4)])
def test_on_the_wall_clock_periods_pass_and_an_open_one_resolves_nothing(
    rig, monkeypatch, is_reported, waited
):
    """An alarm whose region is silent waits for twice `resolve_after` more."""
    start = datetime.now(UTC)
    stream = rig(MONITOR, REGIONS, clock="wall")
    today = start.date().toordinal()
    stream.post(days(range(-6, -1), first=today) + days([-1, 0], cases=30, first=today))
    states = []
    for later in range(12):
        now = start + timedelta(later)
        monkeypatch.setattr("time.time_ns", lambda now=now: int(now.timestamp() * 1e9))
        if later and is_reported:
            stream.post(days([later], first=today))
        timeline = stream.assert_equals_one_pass(now=now).timeline
        assert [item["provisional"] for item in timeline] == [False] * (6 + later) + [True]
        states.append((timeline[-1]["exceeded"], stream.alarms()[0]["state"]))
    last = max(n for n, (exceeded, _) in enumerate(states) if exceeded)
    assert [state for _, state in states].index("resolved") == last + 3 + waited


@pytest.mark.slow
@pytest.mark.parametrize(
    "broken", ["core.monitors.periods.PeriodMonitor.step", "app.store.timeline.replace_from"]
)
def test_a_failing_monitor_says_so_once_and_recovers(rig, monkeypatch, broken):
    stream = rig(MONITOR, REGIONS)
    with stream.database.write() as connection:
        webhooks.add(connection, "http://127.0.0.1/unused", [stream.name], ["monitor.failed"])
    stream.post(days(range(10)))
    stream.catch_up()
    with monkeypatch.context() as patch:
        patch.setattr(broken, lambda *_: 1 / 0)
        for number in (3, 10):
            version = stream.post(days([number], cases=9)).version
            stream.catch_up()
    monitor = stream.monitor()
    assert (monitor.status, monitor.version) == ("failed", version)
    assert "ZeroDivisionError" in monitor.reason
    with stream.database.read() as connection:
        bodies = map(
            orjson.loads, connection.scalars(select(notification_tables.deliveries.c.body)).all()
        )
    assert [b["type"] for b in bodies if b["data"].get("stream") == stream.name] == [
        "monitor.failed"
    ]
    stream.post(days([11]))
    stream.assert_equals_one_pass()


def test_calibration_is_handed_to_its_own_lane_and_then_cached(rig):
    stream = rig(MONITOR | {"threshold": {"false_alarm_every": 21}}, REGIONS)
    stream.post(days(range(30)))
    assert stream.catch_up(may_be_long=False).is_long
    assert (stream.monitor().status, stream.monitor().version) == ("calibrating", 0)
    stream.catch_up(may_be_long=True)
    stream.post(days([2], cases=3))
    assert not stream.catch_up(may_be_long=False).is_long
    assert stream.monitor().version == 2


def test_a_changed_monitor_retracts_what_it_no_longer_supports(rig):
    stream = rig(MONITOR, REGIONS)
    stream.post(days(range(5)) + days([5, 6], cases=30))
    stream.catch_up()
    stream.configure(MONITOR | {"threshold": {"value": 1000}})
    stream.assert_equals_one_pass()
    assert [alarm["state"] for alarm in stream.alarms()] == ["retracted"]


def test_past_alarms_are_retracted_and_not_forgotten_on_a_stream_that_expires(rig):
    stream = rig(MONITOR, REGIONS, retain_days=365)
    with stream.database.write() as connection:
        retention.expire(connection, stream.stream.id)
        stream.stream = streams.by_id(connection, stream.stream.id)
    first = datetime.now(UTC).toordinal() - 30
    stream.post(days([0, 1], cases=30, first=first) + days(range(2, 20), first=first))
    stream.catch_up()
    assert [alarm["state"] for alarm in stream.alarms()] == ["resolved"]
    stream.configure(MONITOR | {"threshold": {"value": 1000}})
    stream.catch_up()
    assert [alarm["state"] for alarm in stream.alarms()] == ["retracted"]
