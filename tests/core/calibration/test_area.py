"""A simulation's short cuts change no result."""

import math

import numpy as np
import pytest

from core.baselines.config import BaselineConfig
from core.calibration import area
from core.calibration.alarm_count import AlarmCount
from core.detectors.protocol import AreaResult, Cylinder
from core.plans.area_plan import AreaPlan
from core.plans.monitor_config import MonitorConfig
from core.results.episodes import Episodes
from core.streams.settings import StreamConfig
from validation.feeds import uneven_map

MAP = uneven_map(12)
STREAM = StreamConfig(kind="counts", map="m", clock="data")


def plan_of(kind):
    threshold = {"false_alarm_every": 30}
    config = MonitorConfig(detector={"kind": kind}, threshold=threshold, resolve_after=3)
    return AreaPlan(config.filled(STREAM, MAP), STREAM, MAP)


@pytest.mark.parametrize("kind", ["shiryaev_roberts", "scan"])
def test_bursts_hold_the_alarms_of_one_pass_over_all_steps(kind):
    plan, random = plan_of(kind), np.random.default_rng(0)
    scores = random.normal(size=600)
    zones, counts = random.integers(len(plan.zones), size=600), random.poisson(4, 600)
    found = [Cylinder(z, 1, n, 2.0, s) for z, n, s in zip(zones, counts, scores, strict=True)]
    count = AlarmCount(plan, [AreaResult(c.statistic, (c,)) for c in found], scores)
    for threshold in (9, 2, 1, 1.1, 0.5, 0, -9):
        episodes = Episodes()
        for step, cylinder in enumerate(found):
            if cylinder.statistic >= threshold and plan.is_alarming(cylinder):
                episodes.see(step, step, 0, [plan.detection(cylinder, cylinder._asdict(), 0)])
            episodes.resolve(step, last=step - plan.resolve_after)
        assert count.at(threshold) == (len(episodes.all()), (scores < threshold).sum())


@pytest.mark.parametrize("kind", ["shiryaev_roberts", "scan"])
def test_the_threshold_is_the_same_however_few_clusters_are_named(kind, monkeypatch):
    plan, found = plan_of(kind), set()
    baseline = BaselineConfig(kind="given").filled("day", "given")
    for least in (-math.inf, 0.5, math.inf):
        monkeypatch.setattr(
            area,
            "_least_named",
            lambda plan, pilot, steps, named, least=least: least if named < steps else -math.inf,
        )
        found.add(area.simulate(plan, baseline, np.linspace(1, 4, len(MAP)), 0.1, "1"))
    assert len(found) == 1
