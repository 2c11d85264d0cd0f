"""The threshold of a detector that learns its variance, with no simulation.

A cylinder's evidence is on the scale of minus the logarithm of its chance. So chance alone takes a
zone past a threshold h at a rate in proportion to exp(−h − penalty), and the logarithm of the run
length is close to a line in h. How that line lies depends a little on the stream. Its coefficients
are fitted to simulated feeds, once for each detector, by `validation/thresholds.py`.
"""

import math

import numpy as np

from core.detectors.kernels.cylinder_scores import WIDEST_CELLS, penalties
from core.geography.zones import Zones
from core.numerics.arrays import Floats
from core.streams.calendar import Period

COEFFICIENTS: dict[str, tuple[tuple[float, ...], tuple[float, ...]]] = {
    "multiscale": (
        (0.792, -0.377, 0.018, -0.01, -0.019, 0.228),
        (1.311, -0.614, -0.074, -0.319, 2.355, 0.887, -0.445, -0.6, -0.177, 0.224, 0.672),
    ),
    "alr": (
        (1.161, -0.544, -0.543, 0.013, -0.081, 0.293),
        (-0.397, -0.67, 0.291, -0.508, 4.688, 2.007, -0.283, -1.335, -0.008, -0.058, 0.651),
    ),
    "bayes_factor": (
        (0.943, -0.488, 0.176, 0.08, -0.04, 0.286),
        (0.16, -0.646, 0.152, -0.259, 4.568, 1.915, -0.353, -1.671, 0.176, 0.147, 0.63),
    ),
    "posterior": (
        (0.922, -0.488, -0.196, -0.128, -0.02, 0.315),
        (0.171, -0.596, 0.371, -1.07, 2.122, 0.886, -0.138, -0.035, -0.273, -0.027, 0.535),
    ),
}
"""For the terms of the line's slope, and of its height."""


def most_excess(mean: float) -> float:
    """The greatest 1/d that is chance, where the largest cells have five times this mean. Wider
    swings are epidemics, and raise no threshold."""
    return min(WIDEST_CELLS / math.sqrt(5 * mean), 0.5)


class Formula:
    """Of one set of zones."""

    def __init__(self, zones: Zones, window: int, period: Period) -> None:
        self._regions, self._window = zones.region_count, window
        self._is_daily = period == "day"
        weights = np.exp(-penalties(zones))
        self._tests = math.log(weights.sum())
        self._whole = float(weights[zones.sizes == zones.region_count].sum() / weights.sum())
        self._single = float(weights[zones.sizes == 1].sum() / weights.sum())

    def terms(self, total: float, excess: float) -> tuple[Floats, Floats]:
        """For a map with so many cases in a period, whose cells have this 1/d."""
        mean = total / self._regions + 1e-9
        excess = min(excess, most_excess(mean))
        load = mean * excess / (1 + mean * excess)
        skew = math.sqrt(excess) * load
        rare_here, rare = (1 / (1 + math.sqrt(cases * self._window)) for cases in (mean, total))
        tests, whole, window = self._tests, self._whole, math.log(self._window)
        slope = 1, skew, rare, whole, window, skew * whole
        height = 1, tests, window, rare_here, rare, skew, load, whole, self._single, load * whole
        return np.array(slope), np.array([*height, self._is_daily * whole])

    def threshold(self, kind: str, total: float, excess: float, run_length: float) -> float:
        pairs = zip(self.terms(total, excess), COEFFICIENTS[kind], strict=True)
        slope, height = (float(terms @ coefficients) for terms, coefficients in pairs)
        return (math.log(run_length) - height) / slope
