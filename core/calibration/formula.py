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
        (0.813, -0.395, -0.015, -0.011, -0.025, 0.307),
        (1.259, -0.632, -0.059, -0.339, 2.385, 0.93, -0.401, -0.541, -0.194, 0.014, 0.663),
    ),
    "alr": (
        (1.173, -0.585, -0.554, -0.002, -0.079, 0.403),
        (-0.389, -0.703, 0.279, -0.63, 4.795, 1.871, -0.088, -1.245, -0.058, -0.405, 0.642),
    ),
    "bayes_factor": (
        (0.97, -0.539, 0.143, 0.057, -0.041, 0.424),
        (0.162, -0.696, 0.136, -0.463, 4.813, 2.021, -0.291, -1.544, 0.096, -0.222, 0.619),
    ),
    "posterior": (
        (0.935, -0.504, -0.211, -0.131, -0.02, 0.382),
        (0.201, -0.609, 0.359, -1.122, 2.159, 0.808, -0.039, -0.035, -0.297, -0.239, 0.551),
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
