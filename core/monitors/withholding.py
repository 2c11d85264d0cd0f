"""Which of a step's clusters are kept out of the baseline."""

import math

import numpy as np

from core.baselines.baseline import Baseline
from core.detectors.protocol import AreaResult, Cylinder
from core.numerics.arrays import Floats
from core.plans.area_plan import AreaPlan

BEYOND_CHANCE = 3.0


def protect(
    baseline: Baseline, plan: AreaPlan, result: AreaResult, expected: Floats, floor: float
) -> bool:
    """Withhold the clusters that chance could hardly give. Returns whether shares are outgrown.

    Withholding false alarms too would bias shares and dispersion down, and breed more of them.
    Nor may shares be kept that were learnt before a feed really began, or the largest regions
    would alarm until `hold` ends.
    """
    least = plan.detector.outbreak_statistic
    if result.statistic < (least or floor):
        return False
    if least is None:
        clusters = list(result.clusters)
        strong = [c for c in clusters if _is_beyond_chance(c, plan, expected, baseline.excess)]
    else:
        clusters = strong = [found for found in result.clusters if found.statistic >= least]
        if whole := [found for found in strong if plan.is_whole_map(found)]:
            baseline.model.withhold_total(whole[0].length)
            clusters = strong = [found for found in strong if found not in whole]
    if not strong:
        return False
    if baseline.model.relative:
        struck = np.concatenate([found.regions(plan.zones) for found in clusters])
        if baseline.history.is_outgrown(struck, max(found.length for found in strong)):
            return True
    # Together, since each cluster would otherwise count in the others' "rest of the map".
    regions = [found.regions(plan.zones) for found in strong]
    lengths = np.repeat([found.length for found in strong], [len(r) for r in regions])
    baseline.withhold(np.concatenate(regions), lengths)
    return False


def _is_beyond_chance(found: Cylinder, plan: AreaPlan, expected: Floats, excess: float) -> bool:
    """By its quasi-likelihood ratio."""
    if found.observed <= found.expected:
        return False
    cells = expected[found.regions(plan.zones)]
    inflation = 1 + excess * float(cells @ cells / (cells.sum() or 1))
    surplus = found.observed - found.expected
    evidence = found.observed * math.log(found.observed / found.expected) - surplus
    return evidence / inflation > math.log(len(plan.zones) * plan.detector.window) + BEYOND_CHANCE
