"""How much a stream's cylinders vary, learnt from all of them at every step.

A cylinder that expects M cases, in cells that expect e each, has the variance
ψ(M + aM + bΣe² + φM²), and at least M. The terms are chance, cases that come in batches, cells that
vary alone, and cells that drift together. a, b and φ are learnt for each length and each scale of
zone. ψ is the mean of the regions' own factors.
"""

import math

import numpy as np

from core.detectors.kernels.cylinder_cells import EXPECTED, WEIGHTED
from core.geography.zones import Zones
from core.numerics.arrays import Floats, State, kernel
from core.numerics.simd import filled

MEMORY, REGION_MEMORY = 150.0, 100.0
"""Of the coefficients and of a region's factor, in weeks. The setting `memory` stretches both."""
YOUNG_MEMORY = 0.25
"""The memory is at most this share of the stream's age."""
REGION_PRIOR = 40.0
"""Ordinary periods that each region's factor begins with."""
FIRST_BATCHING = 0.3
FIRST_DRIFT = 0.02
"""a, and the whole map's φ, until they are learnt."""
SUMS = 10
"""Of a step's cylinders: 3 slopes, 6 second derivatives, and their weight."""

_WEIGHT = 6
"""Its row in the information, after the second derivatives."""


class CylinderVariance:
    """The variance of a cylinder's count, by its scale, its length and its expectation."""

    def __init__(self, zones: Zones, window: int, memory: int) -> None:
        regions, sizes = zones.region_count, zones.sizes
        by_threes = 1 + np.ceil(np.log(sizes) / math.log(3) - 1e-9)
        self.scales = np.where(sizes == regions, 0, by_threes).astype(np.int32)
        """Of each zone: 0 for the whole map, 1 for a region, then up to 3, 9, 27... regions."""
        count = max(int(self.scales.max()), 1) + 1
        self.coefficients = filled(0, count, 3, window)
        """a, b and φ, by scale and length."""
        self.step_sums = filled(0, count, SUMS, window)
        self.residuals = np.zeros(regions)
        """Each region's mean squared residual at this step; NaN where it is not to be learnt."""
        self._information = filled(0, count, SUMS - 3, window)
        self._overlaps = np.maximum(np.bincount(self.scales, sizes, count), 1) / regions
        """In how many zones of each scale a region lies."""
        self._regions = np.zeros((2, regions))
        self._pace = memory / MEMORY

    def begin(self, dispersion: float) -> None:
        self.coefficients[:, 0] = FIRST_BATCHING
        self.coefficients[:, 1] = 1 / dispersion
        self.coefficients[0, 1] /= self._regions.shape[1]
        self.coefficients[0, 2] = FIRST_DRIFT

    def weigh(self, cells: Floats) -> None:
        """Set a period's `WEIGHTED` expectations."""
        cells[WEIGHTED] = cells[EXPECTED]
        squares, weights = self._regions + REGION_PRIOR
        cells[WEIGHTED, :-1] *= np.maximum(squares / weights, 0.1)

    def learn(self, expected: Floats, excess: float, steps: int) -> None:
        """From `step_sums` and `residuals`, and the last period's expectations and 1/d."""
        # A young baseline soon improves, so its errors are soon forgotten.
        kept = math.exp(-1 / min(MEMORY * self._pace, YOUNG_MEMORY * steps + 4 * self._pace))
        _learn_scales(self.coefficients, self._information, self.step_sums, self._overlaps, kept)
        _bound_whole_map(self.coefficients[0], expected, excess)
        _learn_factors(self.residuals, expected, self._pace, self._regions)

    def state(self) -> State:
        return {
            "coefficients": self.coefficients,
            "information": self._information,
            "regions": self._regions,
        }

    def restore(self, state: State) -> None:
        for name, array in self.state().items():
            array[:] = state[name]


@kernel()
def _bound_whole_map(coefficients: Floats, expected: Floats, excess: float) -> None:
    """It has only one cylinder of each length to learn from. It varies at least as much as its
    regions would by themselves."""
    alone = min(excess, 0.5) * (expected**2).sum() / (expected.sum() ** 2 + 1e-9)
    for age in range(coefficients.shape[1]):
        coefficients[1, age] = max(coefficients[1, age], alone - coefficients[2, age] * (age + 1))


@kernel()
def _learn_factors(residuals: Floats, expected: Floats, pace: float, regions: Floats) -> None:
    kept = math.exp(-1 / (REGION_MEMORY * pace))
    for region in range(regions.shape[1]):
        if not math.isnan(residuals[region]):
            weight = min(expected[region], 1.0) / math.sqrt(pace)
            regions[0, region] = kept * regions[0, region] + weight * residuals[region]
            regions[1, region] = kept * regions[1, region] + weight


@kernel()
def _learn_scales(
    coefficients: Floats, information: Floats, sums: Floats, overlaps: Floats, kept: float
) -> None:
    """A step of Fisher scoring for each scale and length, in which no coefficient falls below 0."""
    ages = coefficients.shape[2]
    parts, changes = np.empty(ages), np.empty((3, ages))
    for scale in range(len(coefficients)):
        now, known, new = coefficients[scale], information[scale], sums[scale]
        for age in range(ages):
            # Cylinders that share their cells count as one.
            parts[age] = 1 / (overlaps[scale] * (age + 1))
            for n in range(SUMS - 3 if new[SUMS - 1, age] > 0 else 0):
                known[n, age] = kept * known[n, age] + parts[age] * new[3 + n, age]
        _solve(now, known, new, parts, changes)
        for age in range(ages):
            if new[SUMS - 1, age] <= 0:
                continue
            for row in range(3):
                now[row, age] = min(now[row, age] + changes[row, age], 1e9)
            # What was summed under other coefficients is rescaled to these.
            implied = 0.0
            for row in range(3):
                for column in range(3):
                    ends = (now[row, age] + (row == 0)) * (now[column, age] + (column == 0))
                    implied += known[_entry(row, column), age] * ends
            for n in range(_WEIGHT):
                known[n, age] *= known[_WEIGHT, age] / max(implied, 1e-300)


@kernel(inline="always")
def _entry(row: int, column: int) -> int:
    """Of a symmetric 3 × 3 matrix whose upper half is kept row by row."""
    return row + column + (min(row, column) > 0)


@kernel()
def _solve(now: Floats, known: Floats, new: Floats, parts: Floats, changes: Floats) -> None:
    """Gauss and Seidel's method, for all lengths side by side."""
    changes.fill(0)
    for _ in range(6):
        for row in range(3):
            for age in range(len(parts)):
                damping = 1 + 3 / known[_WEIGHT, age]  # the first values count as three cylinders
                slope = parts[age] * new[row, age]
                for column in range(3):
                    pull = damping * known[_entry(row, column), age] * changes[column, age]
                    slope -= pull * (column != row)
                # The ridge holds a coefficient that so few cases cannot tell.
                ridge = 4 / (1 + now[row, age]) ** 2
                curvature = 1.05 * damping * known[_entry(row, row), age] + ridge
                changes[row, age] = max(slope / curvature, -now[row, age])
