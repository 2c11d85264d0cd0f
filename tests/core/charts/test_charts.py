import math

import numpy as np
import pytest

from core.charts import alarm, cells, series, squares
from core.charts.results import LocatedCases, MemoryResults
from core.geography.anonymity import FEWEST_CASES
from core.geography.maps import Map, Region
from core.monitors.one_pass import run_once
from core.plans.monitor_config import MonitorConfig
from core.results.tables import Tables
from core.streams.calendar import DAY
from core.streams.feed import MemoryFeed
from core.streams.observations import Count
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
    assert coordinates == "planar" or found["side"] == 0.5
    assert len(found["squares"]) > 3
    for edges, counts in zip(found["squares"], np.transpose(found["counts"]), strict=True):
        inside = ((places >= edges[:2]) & (places < edges[2:])).all(axis=1)
        assert counts.tolist() == np.bincount(days[inside] - 19_000, minlength=30).tolist()
        assert counts.sum() >= FEWEST_CASES


@pytest.mark.parametrize("period", ["day", "epiweek", "month"])
def test_an_alarm_s_curve_and_map_add_up_to_its_cluster(period):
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
    curve, place = drawn["curve"], map_.index["r22"]
    assert np.dot(curve["observed"], curve["in_cluster"]) == found["peak"]["observed"] == 18
    assert (drawn["cells"]["observed"][place], drawn["cells"]["expected"][place]) == (18, 4)
    assert curve["in_cluster"].index(True) == alarm.BEFORE


def test_a_circle_is_expected_to_keep_the_share_that_its_cluster_was():
    places = [[0, 0]] * 10 + [[9, 9]] * 29 + [[0, 0]] * 8
    cases = LocatedCases(np.array(places, dtype=float), np.array([0] * 39 + [1] * 8) * DAY)
    days = {"start": "1970-01-02", "end": "1970-01-02"}
    cluster = {"centre": {"x": 0.5, "y": 0}, "radius": 1, "expected": 8 * 10.5 / 40} | days
    found = {"state": "open", "cluster": cluster, "first_step": 47, "last_step": 47}
    stream = StreamConfig(kind="events", coordinates="planar")
    curve = alarm.charts(found, MemoryResults([], []), stream, None, lambda _: cases)["curve"]
    assert (curve["observed"], curve["in_cluster"]) == ([10, 8], [False, True])
    assert curve["expected"] == pytest.approx([39 * 10.5 / 40, 8 * 10.5 / 40], abs=1e-3)
