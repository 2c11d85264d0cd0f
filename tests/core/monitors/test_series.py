"""Monitors of `farrington`, `ears` and `count`: their settings, warm-up, alarms and words."""

from datetime import date

import numpy as np
import pytest

from core.config import ConfigError
from core.geography.maps import Map, Region
from core.monitors import series
from core.monitors.one_pass import run_once
from core.plans.monitor_config import MonitorConfig
from core.plans.registry import check_fit
from core.results import zone_table
from core.results.sizes import Size
from core.streams import calendar
from core.streams.feed import MemoryFeed
from core.streams.observations import Count, Event
from core.streams.settings import StreamConfig
from validation.agency_methods import simulated

FIRST = date(2015, 1, 5)
REGIONS = [Region(name, x * x, 0) for x, name in enumerate("abc")]
MAP = Map.of(REGIONS, "planar")
USUAL = [4, 6, 5, 3, 7, 5, 5]


def stream_of(period="day", **settings):
    settings = {"kind": "counts", "map": "map", "clock": "data"} | settings
    return StreamConfig(period=period, **settings).filled(MAP)


def monitor(kind, detector=None, **more):
    return MonitorConfig(detector={"kind": kind} | (detector or {}), **more)


def run(config, counts, period="day", map_=MAP, more=(), today=date.max, **stream):
    rows = [
        Count(number, region, "", "", None if cases != cases else int(cases))
        for number, row in enumerate(counts, calendar.period_of(FIRST, period))
        for region, cases in zip(map_.ids, row, strict=False)
    ]
    feed = MemoryFeed(stream_of(period, **stream), [*rows, *more])
    return run_once(config, map_, feed, today, keep_cells=True)


def test_farrington_s_defaults_are_those_of_the_improved_method():
    config = monitor("farrington").filled(stream_of("week"), MAP)
    wanted = {"b": 5, "w": 3, "no_periods": 10, "weights_threshold": 2.58, "alpha": 0.01}
    wanted |= {"past_weeks_not_included": 26, "p_threshold_trend": 1, "limit54": (5, 4)}
    assert config.detector.model_dump().items() >= wanted.items()
    assert (config.detector.threshold_method, config.zones.shape) == ("nbPlugin", "single")
    assert (config.baseline, config.threshold.model_dump(), config.warnings()) == (None, {}, [])


@pytest.mark.parametrize("period", ["day", "week", "epiweek", "month"])
@pytest.mark.parametrize("kind", ["farrington", "ears"])
def test_ready_at_names_the_first_step_with_a_statistic(kind, period):
    config = monitor(kind, {"b": 2} if kind == "farrington" else {"method": "C3"})
    young = run(config, [[3, 3, 3]] * 2, period).status
    assert f"has 2; the first statistic will be for {young.ready_at}" in young.waiting
    steps = calendar.period_labelled(young.ready_at, period) - calendar.period_of(FIRST, period)
    grown = run(config, [[3, 3, 3]] * (steps + 1), period)
    judged = [item["step"] for item in grown.timeline if item["statistic"] is not None]
    assert (judged, grown.status.waiting, grown.alarms) == ([young.ready_at], None, [])


@pytest.mark.parametrize(
    ("config", "period", "reason"),
    [
        (monitor("farrington"), "year", "detector: .* days, weeks or months"),
        (monitor("farrington", {"w": 3}), "month", "detector.no_periods: may be at most 6"),
        (monitor("farrington", {"w": 26}), "week", "detector.w: may be at most 25"),
        (monitor("farrington", {"past_weeks_not_included": 49}), "week", "at most 48"),
        (monitor("farrington", {"b": 2, "w": 0}), "week", "detector.b: .* fewer than 3"),
        (monitor("farrington", {"limit54": [5, 13]}), "month", "detector.limit54: .* a year"),
        (monitor("ears", baseline={}), "day", "baseline: .* takes none"),
        (monitor("ears", threshold={"false_alarm_every": 50}), "day", "not simulated"),
        (monitor("ears", threshold={"recurrence": 50}), "day", "only with the detector `scan`"),
        (monitor("ears", {"alpha": 0.1}, threshold={"published": 0.2}), "day", "which is 0.1"),
        (monitor("ears", threshold={"published": 0.7}), "day", "must be below 0.5"),
        (monitor("count", threshold={"published": 0.1}), "day", "has no alpha"),
        (monitor("count", threshold={"value": 2}), "day", "is its `cases`"),
    ],
)
def test_settings_that_cannot_work_are_refused_by_their_cause(config, period, reason):
    with pytest.raises(ConfigError, match=reason):
        config.filled(stream_of(period), MAP)


def test_too_much_state_is_refused_and_so_are_zones_with_no_map():
    large = Map.of([Region(str(n), n, 0) for n in range(6000)], "planar")
    with pytest.raises(ConfigError, match=r"6,000 zones times the 1,849 periods"):
        check_fit(monitor("farrington").filled(stream_of(), large), stream_of(), large)
    with pytest.raises(ConfigError, match="without a `map`"):
        monitor("count", zones={"shape": "single"}).filled(StreamConfig(kind="events"), None)


def test_published_is_the_alpha_and_a_filled_monitor_can_be_sent_again():
    config = monitor("ears", {"method": "C3"}, threshold={"published": 0.1})
    filled = config.filled(stream_of(), MAP)
    assert (filled.detector.alpha, filled.fixed_threshold()) == (0.1, 1)
    again = MonitorConfig.model_validate_json(filled.model_dump_json())
    assert again.filled(stream_of(), MAP).model_dump() == filled.model_dump()
    assert "two periods after it" in filled.warnings()[0]


def test_a_budget_turns_the_weaker_of_the_method_s_alarms_into_signals():
    counts = simulated(400, 52, [5, 20, 80], seed=1)
    plain = run(monitor("ears"), counts, "week")
    held = run(monitor("ears", threshold={"alarms_per_year": 2}), counts, "week")
    assert len(plain.alarms) / 7.5 > 6 > 3 > len(held.alarms) / 7.5 > 1
    for own, item in zip(plain.timeline, held.timeline, strict=True):
        found = item["clusters"] * item["exceeded"] + item.get("signals", [])
        assert [c["regions"] for c in found] == [
            c["regions"] for c in own["clusters"] * own["exceeded"]
        ]


def test_a_part_of_a_zone_s_count_can_alarm_but_is_not_learnt():
    whole = monitor("ears", zones={"shape": "whole"})
    outcome = run(whole, [[n, n, n] for n in USUAL] + [[40, 5, np.nan], [50, 5, 5]])
    assert [item["exceeded"] for item in outcome.timeline[-2:]] == [True, False]
    assert outcome.timeline[-1]["statistic"] is None
    assert "cases in 1 zone with too many missing counts" in outcome.status.warnings[0]
    never = run(whole, [[5, 5]] * 9, absent="missing")
    assert "too many counts are missing" in never.status.waiting


def test_a_count_that_one_source_lacks_is_not_learnt():
    gap = Count(FIRST.toordinal() + 3, "b", "clinic", "", None)
    outcome = run(monitor("ears"), [[n, n, n] for n in [*USUAL, 5]], more=[gap])
    np.testing.assert_equal(outcome.zones[-1][zone_table.EXPECTED], [5, np.nan, 5])


def test_a_region_that_has_ended_leaves_its_zones_whole():
    ended = Map.of([*REGIONS[:2], REGIONS[2]._replace(ends=FIRST.toordinal() - 1)], "planar")
    config = monitor("ears", zones={"shape": "custom", "sets": [["a", "c"], ["c"]]})
    [alarm] = run(config, [[n] for n in [*USUAL, 30]], map_=ended).alarms
    assert (alarm["regions"], alarm["cluster"]["expected"]) == (["a"], 5)


def test_of_zones_that_overlap_the_highest_is_the_cluster():
    config = monitor("ears", zones={"shape": "circle", "max_regions": 2})
    item = run(config, [[n, n, n] for n in USUAL] + [[30, 5, 20]]).timeline[-1]
    assert [cluster["regions"] for cluster in item["clusters"]] == [["a"], ["c"]]


def test_a_step_that_cannot_list_every_zone_says_so(monkeypatch):
    monkeypatch.setattr(series, "MOST_CLUSTERS", 2)
    outcome = run(monitor("count"), [[1, 3, 2]])
    assert [alarm["regions"] for alarm in outcome.alarms] == [["b"], ["c"]]
    assert "more than 2 zones exceed" in outcome.status.warnings[0]


def test_one_case_alarms_in_the_stream_s_first_period_while_it_is_open():
    outcome = run(monitor("count"), [[0, 1, 0]], "week", today=FIRST, clock="wall")
    [item], [alarm] = outcome.timeline, outcome.alarms
    assert (item["provisional"], item["exceeded"], alarm["state"]) == (True, True, "open")
    assert alarm["summary"] == "1 case in b since 2015-W02, where a single case raises an alarm."


def test_an_alarm_of_count_holds_all_its_cases_also_once_it_is_over():
    cases = [1, 0, 0, 3, 1, 0, 0, 2, 1, 0, 0, 0, 0, 0, 3]
    config = monitor("count", {"cases": 3, "window": 2}, resolve_after=4)
    assert [alarm["summary"] for alarm in run(config, [[n] for n in cases]).alarms] == [
        "7 cases in a from 2015-01-08 to 2015-01-13, where 3 raise an alarm.",
        "3 cases in a since 2015-01-19, where 3 raise an alarm.",
    ]


def test_people_hear_again_of_each_further_case_under_a_limit_of_one():
    peaks = [run(monitor("count"), [[n]]).alarms[0]["peak"] for n in (2, 3)]
    assert Size.of(peaks[1]).has_outgrown(Size.of(peaks[0]))
    assert not Size.of(peaks[1]).has_outgrown(Size.of(peaks[1]))


def test_cases_in_no_region_are_a_zone_of_their_own():
    time = calendar.midnight(FIRST)
    events = [Event("", "1", time, 0, 0, "a"), Event("", "2", time, None, None)]
    outcome = run_once(monitor("count"), MAP, MemoryFeed(stream_of(kind="events"), events=events))
    assert [(a["regions"], a["summary"].split(" since")[0]) for a in outcome.alarms] == [
        (["a"], "1 case in a"),
        ([], "1 case in no known region"),
    ]
