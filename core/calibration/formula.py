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

COEFFICIENTS: dict[str, tuple[tuple[float, ...], tuple[float, ...]]] = {
    "multiscale": (
        (0.799, -0.35, 0.156, -0.174, -0.009),
        (0.727, -0.638, 0.069, 0.02, 1.572, -0.08, 0.364, 0.346, -0.124, -0.553),
    ),
    "alr": (
        (1.095, -0.497, -0.39, -0.082, -0.057),
        (-0.671, -0.669, 0.346, -0.07, 3.808, 1.134, 0.603, -0.73, 0.145, -0.887),
    ),
    "bayes_factor": (
        (0.943, -0.479, 0.147, -0.114, -0.028),
        (-0.373, -0.721, 0.282, 0.33, 3.995, 1.155, 0.525, -0.703, 0.174, -0.535),
    ),
    "posterior": (
        (0.914, -0.446, -0.088, -0.238, -0.01),
        (-0.248, -0.596, 0.454, -0.719, 1.556, 0.387, 0.499, 0.6, -0.13, -0.654),
    ),
}
"""For the terms of the line's slope, and of its height."""


def most_excess(mean: float) -> float:
    """The greatest 1/d that is chance, where the largest cells have five times this mean. Wider
    swings are epidemics, and raise no threshold."""
    return min(WIDEST_CELLS / math.sqrt(5 * mean), 0.5)


class Formula:
    """Of one set of zones."""

    def __init__(self, zones: Zones, window: int) -> None:
        self._regions, self._window = zones.region_count, window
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
        slope = 1, skew, rare, whole, window
        height = 1, tests, window, rare_here, rare, skew, load, whole, self._single, load * whole
        return np.array(slope), np.array(height)

    def threshold(self, kind: str, total: float, excess: float, run_length: float) -> float:
        pairs = zip(self.terms(total, excess), COEFFICIENTS[kind], strict=True)
        slope, height = (float(terms @ coefficients) for terms, coefficients in pairs)
        return (math.log(run_length) - height) / slope
