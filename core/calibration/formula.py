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
        (0.831, -0.393, -0.101, -0.001, -0.023, 0.009),
        (
            1.475,
            -0.6,
            -0.062,
            0.899,
            1.013,
            1.62,
            -0.676,
            -0.667,
            -0.166,
            0.42,
            0.615,
            -0.413,
            -0.691,
        ),
    ),
    "alr": (
        (1.164, -0.531, -0.569, 0.023, -0.081, 0.191),
        (
            -0.296,
            -0.666,
            0.291,
            -0.315,
            4.449,
            2.139,
            -0.294,
            -1.402,
            -0.02,
            0.034,
            0.629,
            -0.22,
            -0.137,
        ),
    ),
    "bayes_factor": (
        (0.953, -0.459, 0.142, 0.091, -0.044, 0.145),
        (
            0.236,
            -0.653,
            0.167,
            -0.449,
            4.806,
            1.922,
            -0.283,
            -1.752,
            0.137,
            0.304,
            0.602,
            -0.325,
            0.043,
        ),
    ),
    "posterior": (
        (0.921, -0.458, -0.235, -0.108, -0.018, 0.162),
        (
            0.412,
            -0.581,
            0.357,
            -0.4,
            1.242,
            1.076,
            -0.227,
            -0.152,
            -0.268,
            0.096,
            0.497,
            -0.322,
            -0.404,
        ),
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
        # The more regions, the further out in each one's tail the threshold lies. The tail is
        # least well known where its counts are halfway between two kinds.
        depth = math.log(self._regions)
        between = depth * load * (1 - load), depth * rare_here * (1 - rare_here)
        slope = 1, skew, rare, whole, window, skew * whole
        height = 1, tests, window, rare_here, rare, skew, load, whole, self._single, load * whole
        return np.array(slope), np.array([*height, self._is_daily * whole, *between])

    def threshold(self, kind: str, total: float, excess: float, run_length: float) -> float:
        pairs = zip(self.terms(total, excess), COEFFICIENTS[kind], strict=True)
        slope, height = (float(terms @ coefficients) for terms, coefficients in pairs)
        return (math.log(run_length) - height) / slope
