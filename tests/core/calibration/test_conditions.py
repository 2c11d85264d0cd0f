"""A simulation meets the conditions in which its threshold will serve."""

import math

import numpy as np
import pytest

from core.baselines.baseline import Baseline
from core.calibration import coming_times, conditions, points
from core.calibration.area import AreaThreshold
from core.calibration.result import Calibration
from core.detectors.point.knox_cusum import KnoxCusumConfig
from core.detectors.point.surface import SurfaceConfig
from core.plans.area_plan import AreaPlan
from core.plans.monitor_config import MonitorConfig
from core.streams.calendar import DAY
from core.streams.cells import Cells
from core.streams.settings import StreamConfig
from validation.feeds import uneven_map

MAP = uneven_map(12)
STREAM = StreamConfig(kind="counts", map="m", clock="data")


def growing(size, yearly):
    """The times of cases that begin at one a day."""
    rate = math.log(yearly) / 365
    return (np.log1p(rate * np.arange(size)) / rate * DAY).astype(np.int64)


@pytest.mark.parametrize("yearly", [1.1, 20])
@pytest.mark.parametrize("unit", [1, DAY], ids=["exact", "dates"])
def test_growth_goes_on_as_it_began(yearly, unit):
    times = growing(8000, yearly) // unit * unit
    past, factor = times[:4000], coming_times.growth(times[:4000])
    found = coming_times.quickened(past, 8000, factor, np.random.default_rng(0))
    assert (found[:4000] == past).all()
    assert not (found % unit).any()
    assert found[-1] - past[-1] == pytest.approx(times[-1] - past[-1], rel=0.12)


def test_a_steady_or_falling_rate_is_not_continued():
    for times in np.arange(500) * DAY, -growing(500, 3)[::-1], np.zeros(50, np.int64):
        assert coming_times.growth(times) == 1


@pytest.mark.parametrize(
    ("config", "factor"),
    [
        (KnoxCusumConfig(radius=10, lag=10, score="rogerson"), 1.3),
        (SurfaceConfig(radius=10, lag=10, bandwidth=8), 1.05),
    ],
    ids=["rogerson", "surface"],
)
def test_growth_raises_the_thresholds_that_depend_on_the_rate(config, factor, monkeypatch):
    places = np.random.default_rng(0).uniform(0, 100, (1000, 3)) * [1, 1, 0]

    def threshold():
        given = "planar", places, growing(1000, 2), 200, points.ResolveAfter(time=20 * DAY)
        return points.calibrate(config, *given, lambda key, simulate: simulate()).threshold

    allowing = threshold()
    monkeypatch.setattr(coming_times, "growth", lambda times: 1.0)
    assert allowing > factor * threshold()


def fitted(levels, **settings):
    settings = {"detector": {"kind": "shiryaev_roberts"}} | settings
    config = MonitorConfig(threshold={"false_alarm_every": 20}, **settings)
    plan, random = AreaPlan(config.filled(STREAM, MAP), STREAM, MAP), np.random.default_rng(0)
    baseline = Baseline(plan.baseline, MAP, "day")
    for day, level in enumerate(levels):
        counts = random.poisson(level * MAP.populations / MAP.populations.mean())
        baseline.update(Cells.whole(730_000 + day, counts.astype(float)))
    return plan, baseline


def test_a_bayes_factor_s_thresholds_are_averaged_as_factors_from_its_origin():
    plan, baseline = fitted([3] * 70, detector={"kind": "bayes_factor", "tempered": False})
    origin, heights = -math.log(2 * len(plan.zones) * 14), []

    def calibrator(key, simulate):
        heights.append(4.0 * 2 ** len(heights))
        return Calibration(origin + heights[-1], 1, 1)

    found = AreaThreshold(plan).current(baseline, calibrator)
    level, _ = conditions.measure(baseline.history, np.ones(len(MAP), bool), 7)
    excess, lattice = conditions.allowed_excess(baseline), conditions.Lattice(1, 1, 0.75)
    weights = [weight for _, weight in conditions.surrounding(level, excess, lattice)]
    assert len(weights) > 1
    assert found - origin == pytest.approx(np.prod(np.power(heights, weights)), rel=0.01)


@pytest.mark.parametrize(
    ("lately", "rise"),
    [([5] * 40, 0), ([3] * 40, 0), ([5] * 33 + [50] * 7, 0), ([6.2] * 40, 0.25), ([50] * 40, 1)],
    ids=["steady", "a fall", "within the guard", "a season", "an epidemic"],
)
def test_a_settled_rise_of_the_whole_map_is_measured(lately, rise):
    _, baseline = fitted([5] * 300 + lately, baseline={"kind": "population"})
    assert conditions.common_rise(baseline) == rise


def test_a_season_raises_the_threshold_on_a_learnt_rate_and_not_on_a_given_one():
    def threshold(**rate):
        baseline = {"kind": "population", "dispersion": None, **rate}
        plan, past = fitted([5] * 300 + [6.2] * 40, baseline=baseline)
        return AreaThreshold(plan).current(past, lambda key, simulate: simulate())

    assert threshold() > threshold(rate=5 / MAP.populations.mean()) + 5
