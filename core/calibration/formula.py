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
        (0.808, -0.289, -0.026, 0.02, -0.032, 0.032),
        (1.058, -0.649, 0.1, -0.28, 2.045, 0.36, -0.425, -0.198, -0.201, 0.391),
    ),
    "alr": (
        (1.167, -0.502, -0.572, 0.018, -0.08, 0.134),
        (-0.606, -0.727, 0.416, -0.51, 4.401, 1.494, -0.117, -0.844, -0.064, -0.054),
    ),
    "bayes_factor": (
        (0.971, -0.436, 0.131, 0.092, -0.051, 0.158),
        (-0.064, -0.712, 0.305, -0.395, 4.507, 1.52, -0.321, -1.235, 0.083, 0.149),
    ),
    "posterior": (
        (0.958, -0.431, -0.229, -0.133, -0.032, 0.183),
        (-0.107, -0.632, 0.523, -1.056, 1.898, 0.408, -0.048, 0.381, -0.293, -0.014),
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
