"""The posterior's factors for the small counts that fill most maps, looked up and not integrated.

For a whole count, the log factor is a smooth function of ln e, kept here as a cubic for each short
interval. A cubic that misses the integral at its interval's middle is thrown away, and cells that
have no cubic go to the quadrature.
"""

import math
from functools import lru_cache

import numpy as np

from core.detectors.kernels.quadrature import Quadrature, ReferenceKind
from core.numerics.arrays import Floats, Ints, kernel
from core.numerics.simd import padded

_COUNTS = 48
_LOWEST, _HIGHEST, _STEP = -8.0, 5.0, 1 / 64
"""Of ln e."""
_TOLERANCE = 1e-7


class FactorTable:
    """Immutable, and shared by the detectors with the same reference."""

    def __init__(self, quadrature: Quadrature) -> None:
        self._quadrature = quadrature
        halves = np.exp(np.arange(_LOWEST - _STEP, _HIGHEST + 1.25 * _STEP, _STEP / 2))
        observed, expected = np.meshgrid(np.arange(float(_COUNTS)), halves, indexing="ij")
        values = self._integrate(observed.ravel(), expected.ravel()).reshape(observed.shape)
        # The cubic through an interval's ends and the node beyond each.
        a, b, c, d = values[:, :-6:2], values[:, 2:-4:2], values[:, 4:-2:2], values[:, 6::2]
        powers = [b, c - a / 3 - b / 2 - d / 6, (a + c) / 2 - b, (d - a) / 6 + (b - c) / 2]
        self._cubics = np.stack(powers, axis=2)
        middles = (9 * (b + c) - a - d) / 16
        self._cubics[np.abs(middles - values[:, 3:-3:2]) > _TOLERANCE] = math.nan

    def log_factors(self, observed: Floats, expected: Floats, factors: Floats) -> None:
        rest = _look_up(self._cubics, observed, expected, factors)
        if len(rest):
            factors[rest] = self._integrate(observed[rest], expected[rest])

    def _integrate(self, observed: Floats, expected: Floats) -> Floats:
        count = len(observed)
        cells = np.zeros((3, padded(count)))
        cells[0, :count], cells[1, :count] = observed, expected
        self._quadrature.log_factors(cells[0], cells[1], cells[2])
        return cells[2, :count]


@lru_cache(maxsize=8)
def factor_table(reference: ReferenceKind, shape: float, power: float) -> FactorTable:
    return FactorTable(Quadrature(reference, shape, power))


@kernel()
def _look_up(cubics: Floats, observed: Floats, expected: Floats, factors: Floats) -> Ints:
    """Returns the cells that the table does not cover."""
    rest, count = np.empty(len(observed), np.int64), 0
    for cell in range(len(observed)):
        factor = 0.0
        if expected[cell] > 0:
            cases, position = observed[cell], (math.log(expected[cell]) - _LOWEST) / _STEP
            factor = math.nan
            if cases < len(cubics) and cases == int(cases) and 0 <= position < cubics.shape[1]:
                row, interval = int(cases), int(position)
                factor = 0.0
                for power in range(3, -1, -1):
                    factor = factor * (position - interval) + cubics[row, interval, power]
        factors[cell] = factor
        if math.isnan(factor):
            rest[count] = cell
            count += 1
    return rest[:count]
