"""Monitors on feeds whose reports come late."""

from datetime import date

import numpy as np
import pytest

from core.config import ConfigError
from core.geography.maps import Map, Region
from core.monitors.one_pass import run_once
from core.plans.monitor_config import MonitorConfig
from core.streams.calendar import DAY, midnight
from core.streams.feed import MemoryFeed
from core.streams.observations import Count, Event
from core.streams.settings import StreamConfig

MAP = Map.of([Region(f"r{n}", n % 4 + n / 100, n // 4) for n in range(16)], "planar")
STREAM = StreamConfig(kind="counts", map="m", clock="data").filled(MAP)
FIRST, DAYS, MEAN = date(2024, 1, 1), 84, 20  # from a Monday to a Sunday
SLOW = np.array([0.25, 0.2, 0.15, 0.1, 0.1, 0.1, 0.1])
LOUD = {"threshold": {"value": 8}}


def on(day):
    return midnight(FIRST) + int(day) * DAY


def reports(chances=lambda day, region: SLOW, risk=lambda day, region: 1, source="", days=DAYS):
    """Each cell's count so far, on each day up to the last on which it grew."""
    random, rows = np.random.default_rng(len(source)), []
    for day in range(days):
        for n, region in enumerate(MAP.ids):
            new = random.poisson(MEAN * risk(day, n) * np.asarray(chances(day, n)))[: days - day]
            cell = FIRST.toordinal() + day, region, source, ""
            rows += [
                Count(*cell, int(new[: delay + 1].sum()), reported_at=on(day + delay))
                for delay in np.flatnonzero(new)
            ]
    return rows


def monitor(rows, stream=STREAM, today=date.max, **config):
    feed = MemoryFeed(stream, rows)
    return run_once(MonitorConfig(**LOUD | config), MAP, feed, today, keep_cells=True)


def completeness(outcome, periods):
    return [item.get("completeness", 1) for item in outcome.timeline[: -periods - 1 : -1]]


@pytest.mark.parametrize("kind", ["seasonal", "share", "forecast"])
def test_recent_periods_expect_only_what_is_due(kind):
    outcome = monitor(reports(), baseline={"kind": kind})
    assert completeness(outcome, 8) == pytest.approx([*SLOW.cumsum(), 1], abs=0.03)
    observed, expected = outcome.cells[-1].sum(axis=1)
    assert expected == pytest.approx(observed, rel=0.25)
    assert outcome.alarms == []


def test_a_rise_is_seen_before_it_outgrows_the_shortfall():
    rows = reports(risk=lambda day, region: 3.4 if day >= DAYS - 2 and region == 5 else 1)
    [alarm] = monitor(rows).alarms
    assert alarm["regions"] == ["r5"]
    assert monitor(rows, late_reports=False).alarms == []


def test_weekdays_have_delays_of_their_own():
    def chances(day, region):
        return {5: [0.1, 0, 0.9], 6: [0.1, 0.9]}.get(day % 7, [0.8, 0.2] if day % 7 < 4 else [1])

    assert completeness(monitor(reports(chances)), 3) == pytest.approx([0.1, 0.1, 1], abs=0.04)
    wednesday = monitor(reports(chances, days=DAYS - 4))
    assert completeness(wednesday, 2) == pytest.approx([0.8, 1], abs=0.04)


@pytest.mark.parametrize("by", ["region", "source", "a source with no dates"])
def test_a_prompt_reporter_is_no_outbreak(by):
    if by == "region":
        rows = reports(lambda day, region: [1] if region < 2 else SLOW)
    else:
        rows = reports(risk=lambda day, region: region >= 2)
        prompt = reports(lambda *_: [1], lambda day, region: region < 2, "hospital")
        rows += prompt if by == "source" else [row._replace(reported_at=None) for row in prompt]
    outcome = monitor(rows)
    expected = outcome.cells[-1][1]
    assert expected[:2].mean() == pytest.approx(MEAN, rel=0.25)
    assert expected[2:].mean() < 0.5 * MEAN
    assert outcome.alarms == []


def test_reports_that_come_in_lumps_are_expected_whole():
    """Half of the regions report on the day, but never the same half."""
    is_prompt = np.random.default_rng(1).random((DAYS, len(MAP))) < 0.4
    outcome = monitor(reports(lambda day, region: [1] if is_prompt[day, region] else [0, 0, 0, 1]))
    assert completeness(outcome, 1) == pytest.approx([0.4], abs=0.1)
    assert outcome.cells[-1][1].min() > 0.6 * MEAN
    assert outcome.alarms == []


def test_a_batch_that_comes_before_any_is_due_raises_nothing_unless_it_is_large():
    def chances(day, region):
        return [1] if day == DAYS - 1 else [0, 0, 0, 1]

    assert monitor(reports(chances)).alarms == []
    large = reports(chances, lambda day, region: 5 if (day, region) == (DAYS - 1, 3) else 1)
    assert [alarm["regions"] for alarm in monitor(large).alarms] == [["r3"]]


@pytest.mark.parametrize("stamp", [None, on(DAYS - 1)], ids=["no dates", "one date for all"])
def test_history_that_shows_no_delays_changes_nothing(stamp):
    rows = [row._replace(reported_at=stamp) for row in reports(lambda *_: [1])]
    assert monitor(rows).timeline == monitor(rows, late_reports=False).timeline


def test_a_feed_that_stops_giving_dates_is_taken_to_be_complete():
    rows = reports(lambda day, region: SLOW if day < DAYS - 3 else [1])
    last = FIRST.toordinal() + DAYS - 3
    outcome = monitor(
        [row._replace(reported_at=None) if row.period >= last else row for row in rows]
    )
    assert (completeness(outcome, 3), outcome.alarms) == ([1, 1, 1], [])


def test_no_step_learns_from_a_later_period():
    wall, rows = STREAM.model_copy(update={"clock": "wall"}), reports()
    today, cut = date.fromordinal(FIRST.toordinal() + DAYS - 1), DAYS - 3
    earlier = [row for row in rows if row.period < FIRST.toordinal() + cut]
    whole, part = (monitor(its, wall, today).timeline[:cut] for its in (rows, earlier))
    assert whole == part
    assert whole[-1]["completeness"] < 0.8


def test_cases_with_no_map():
    random = np.random.default_rng(0)
    days = random.integers(DAYS, size=1500)
    known = days + random.choice(len(SLOW), len(days), p=SLOW)
    events = [
        Event("", str(n), on(day), *random.uniform(0, 10, 2).tolist(), reported_at=on(known[n]))
        for n, day in enumerate(days)
        if known[n] < DAYS
    ]
    stream = StreamConfig(kind="events", coordinates="planar", clock="data")
    config = MonitorConfig(detector={"kind": "multiscale"}, **LOUD)
    outcome = run_once(config, None, MemoryFeed(stream, events=events))
    assert completeness(outcome, 3) == pytest.approx(SLOW.cumsum()[:3], abs=0.06)


def test_it_is_on_by_default_wherever_there_is_a_baseline():
    assert MonitorConfig().filled(STREAM, MAP).late_reports is True
    assert MonitorConfig(late_reports=False).filled(STREAM, MAP).late_reports is False
    with pytest.raises(ConfigError, match="late_reports: `ears` has no baseline"):
        MonitorConfig(detector={"kind": "ears"}, late_reports=True).filled(STREAM, MAP)
