"""Which of a step's clusters are kept out of the baseline."""

import math

import numpy as np

from core.baselines.baseline import Baseline
from core.detectors.protocol import STRONG, AreaResult, Cylinder
from core.numerics.arrays import Floats
from core.plans.area_plan import AreaPlan

BEYOND_CHANCE = 3.0


def protect(
    baseline: Baseline, plan: AreaPlan, result: AreaResult, expected: Floats, floor: float
) -> None:
    """Withhold the clusters that chance could hardly give.

    Withholding false alarms too would bias shares and dispersion down, and breed more of them.
    """
    if plan.detector.learns_variance:
        strong = [found for found in result.clusters if found.statistic >= STRONG]
        if whole := [found for found in strong if plan.is_whole_map(found)]:
            baseline.model.withhold_total(whole[0].length)
            strong.remove(whole[0])
    else:
        clusters = result.clusters if result.statistic >= floor else ()
        strong = [c for c in clusters if _is_beyond_chance(c, plan, expected, baseline.excess)]
    if not strong:
        return
    # Together, since each cluster would otherwise count in the others' "rest of the map".
    regions = [found.regions(plan.zones) for found in strong]
    lengths = np.zeros(len(plan.map), np.int64)
    for found, its in zip(strong, regions, strict=True):
        lengths[its] = np.maximum(lengths[its], found.length)
    baseline.withhold(np.flatnonzero(lengths).astype(np.int32), lengths[lengths > 0])


def _is_beyond_chance(found: Cylinder, plan: AreaPlan, expected: Floats, excess: float) -> bool:
    """By its quasi-likelihood ratio."""
    if found.observed <= found.expected:
        return False
    cells = expected[found.regions(plan.zones)]
    inflation = 1 + excess * float(cells @ cells / (cells.sum() or 1))
    surplus = found.observed - found.expected
    evidence = found.observed * math.log(found.observed / found.expected) - surplus
    return evidence / inflation > math.log(len(plan.zones) * plan.detector.window) + BEYOND_CHANCE
