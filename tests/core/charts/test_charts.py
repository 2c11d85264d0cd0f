import math
from itertools import product

import numpy as np
import pytest

from core.charts import alarm, cells, curve, series, squares
from core.charts.results import LocatedCases, MemoryResults
from core.geography.anonymity import FEWEST_CASES
from core.geography.maps import Map, Region
from core.monitors.one_pass import run_once
from core.plans.monitor_config import MonitorConfig
from core.results.tables import Tables
from core.streams.calendar import DAY
from core.streams.feed import MemoryFeed
from core.streams.observations import Count, Event
from core.streams.settings import StreamConfig
from tests.support.scenes import GRID, MONITOR


def test_thinning_hides_no_exceeding_step():
    items = [
        {"step": str(n), "statistic": 9 - n % 7, "threshold": 10, "exceeded": False}
        for n in range(5000)
    ]
    items[1234] |= {"statistic": 1, "threshold": 0.5, "exceeded": True}
    found = series.columns(items)
    assert len(found["label"]) <= series.MOST_POINTS
    assert [n for n, yes in zip(found["label"], found["exceeded"], strict=True) if yes] == ["1234"]


def test_cases_are_summed_only_over_the_periods_that_expected_any():
    nan = math.nan
    tables = np.array([[[5, 5, nan], [nan, nan, nan]], [[3, 1, nan], [2, nan, nan]]])
    steps = [{"step": label, "provisional": False} for label in "ab"]
    found = cells.summed(MemoryResults(steps, [[Tables(one)] for one in tables]), 0, 7)
    assert (found["observed"], found["expected"]) == ([3, 6, None], [2, None, None])


@pytest.mark.parametrize("coordinates", ["planar", "geographic"])
def test_squares_count_what_lies_in_them_and_hide_lone_cases(coordinates):
    random = np.random.default_rng(0)
    places = np.vstack([random.normal((10, 50), 0.004, (400, 2)), [[10.5, 50.5]]])
    days = random.integers(19_000, 19_030, len(places))
    found = squares.count(LocatedCases(places, days * DAY), coordinates)
    assert found["side"] == {"planar": 0.002, "geographic": 0.5}[coordinates]
    assert len(found["squares"]) > 3
    for edges, counts in zip(found["squares"], np.transpose(found["counts"]), strict=True):
        inside = ((places >= edges[:2]) & (places < edges[2:])).all(axis=1)
        assert counts.tolist() == np.bincount(days[inside] - 19_000, minlength=30).tolist()
        assert counts.sum() >= FEWEST_CASES


@pytest.mark.parametrize("period", ["day", "epiweek", "month"])
def test_an_alarm_s_curve_and_map_add_up_to_its_outbreak(period):
    map_ = Map.of([Region(r["id"], r["x"], r["y"]) for r in GRID], "planar")
    stream = StreamConfig(kind="counts", map="m", period=period, clock="data").filled(map_)
    first = {"day": 738_000, "epiweek": 105_000, "month": 24_000}[period]
    rows = [
        Count(first + step, region, "", "", 9 if region == "r22" and step in (50, 51) else 2, 2.0)
        for step in range(70)
        for region in map_.ids
    ]
    config = MonitorConfig(**MONITOR)
    outcome = run_once(config, map_, MemoryFeed(stream, rows), keep_cells=True)
    [found] = outcome.alarms
    drawn = alarm.charts(found, MemoryResults(outcome.timeline, outcome.tables), stream, map_, None)
    bars, place = drawn["curve"], map_.index["r22"]
    assert np.dot(bars["observed"], bars["in_cluster"]) == found["overall"]["observed"] == 18
    assert (drawn["cells"]["observed"][place], drawn["cells"]["expected"][place]) == (18, 4)
    assert bars["in_cluster"].index(True) == alarm.BEFORE


def test_a_circle_expects_the_same_on_every_day_whatever_the_cases_elsewhere():
    places = [[0, 0]] * 10 + [[9, 9]] * 29 + [[0, 0]] * 8
    cases = LocatedCases(np.array(places, dtype=float), np.array([0] * 39 + [1] * 8) * DAY)
    days = {"start": "1970-01-02", "end": "1970-01-02"}
    told = {"centre": {"x": 0.5, "y": 0}, "radius": 1, "expected": 2.5} | days
    found = {"overall": told, "first_step": 47, "last_step": 47}
    stream = StreamConfig(kind="events", coordinates="planar")
    bars = alarm.charts(found, MemoryResults([], []), stream, None, lambda _: cases)["curve"]
    assert (bars["observed"], bars["in_cluster"]) == ([10, 8], [False, True])
    assert bars["expected"] == [2.5, 2.5]


TOWN = Map.of([Region(r["id"], r["x"], r["y"]) for r in GRID], "planar")
FIXED = {"threshold": {"value": 10}}
EARS = {"detector": {"kind": "ears"}}


def long_outbreak(config, map_, struck=("r22", "r23")):
    """Cases at the regions' places. For 40 days the children's are eight times as many in some."""
    random, events = np.random.default_rng(0), []
    for day, stratum, region in product(range(130), ("child", "adult"), GRID):
        is_raised = 80 <= day < 120 and stratum == "child" and region["id"] in struck
        for _ in range(random.poisson(4 if is_raised else 0.5)):
            place = region["x"], region["y"], map_ and region["id"]
            events.append(Event("", str(len(events)), day * DAY, *place, stratum))
    stream = StreamConfig(kind="events", map=map_ and "m", coordinates="planar", clock="data")
    feed = MemoryFeed(stream.filled(map_), events=events)
    outcome = run_once(MonitorConfig(**config), map_, feed, keep_cells=True)
    return outcome, MemoryResults(outcome.timeline, outcome.tables), feed


@pytest.mark.parametrize(
    ("config", "map_", "struck"),
    [
        (FIXED, TOWN, ("r22", "r23")),
        (FIXED, TOWN, TOWN.ids),
        (FIXED | {"strata": "each"}, TOWN, ("r22", "r23")),
        (FIXED | {"strata": ["child"]}, TOWN, ("r22", "r23")),
        (FIXED | {"detector": {"kind": "shiryaev_roberts"}}, TOWN, ("r22", "r23")),
        (EARS, TOWN, ("r22", "r23")),
        (EARS | {"zones": {"shape": "whole"}}, TOWN, TOWN.ids),
        (EARS, None, TOWN.ids),
        (FIXED, None, ("r22", "r23")),
        (FIXED | {"detector": {"kind": "knox_cusum"}}, TOWN, ("r22", "r23")),
    ],
)
def test_the_pictures_of_every_kind_of_alarm_add_up_to_its_overall(config, map_, struck):
    outcome, results, feed = long_outbreak(config, map_, struck)
    cases = LocatedCases.of([(e.x, e.y, e.time) for e in feed.events(0)])

    def before(time):
        return LocatedCases(*(column[cases.times < time] for column in cases))

    assert max(found["overall"]["observed"] for found in outcome.alarms) > 100
    for found in outcome.alarms:
        drawn, told = alarm.charts(found, results, feed.stream, map_, before), found["overall"]
        own = [map_.index[region] for region in told["regions"]] if map_ else []
        for name in "observed", "expected":
            bars = np.array(drawn["curve"][name], float)[drawn["curve"]["in_cluster"]]
            assert np.nansum(bars) == pytest.approx(told[name], abs=0.05)
            if own:
                regions = np.array(drawn["cells"][name], float)[own]
                assert np.nansum(regions) == pytest.approx(told[name], abs=0.05)


@pytest.mark.parametrize("map_", [TOWN, None], ids=["with a map", "without"])
def test_a_stream_s_curve_does_not_expect_an_outbreak_that_has_lasted(map_):
    _, results, feed = long_outbreak(FIXED, map_, TOWN.ids)
    first, regions = feed.stream.period_at(0), range(len(map_ or ()))
    whole, _ = curve.lines(results, range(first - 5, first + 135), "day", regions)
    assert np.isnan(whole[[0, -1]]).all()
    assert 30 < whole[5:][110:120].mean() < 54, "36 cases a day are ordinary, and 162 come"
    late = range(first + 110, first + 120)
    assert curve.lines(results, late, "day", regions)[0].tolist() == whole[5:][110:120].tolist()
    if map_:
        parts = [curve.lines(results, late, "day", [region])[0] for region in regions]
        assert sum(parts) == pytest.approx(whole[5:][110:120])
        assert sum(cells.summed(results, 10, 10)["expected"]) == pytest.approx(
            np.sum(parts), abs=0.1
        )


def test_an_outbreak_in_a_stratum_does_not_raise_its_usual_share():
    part = np.array([2.0] * 10 + [80] * 20)
    assert curve.usual_share(part, part + 18, np.full(30, 20.0), 52) == pytest.approx([0.1] * 30)
