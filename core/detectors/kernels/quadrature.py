"""A cell's factor for the posterior detector: ∫Poisson(y; eθ) dG^m / ∫Poisson(y; eθ) dG.

Each integral is taken over t = ln θ (for the uniform, the logit of θ/2), where its integrand is a
smooth single hump. The trapezoid rule converges geometrically on such a hump, so a few dozen
nodes about its own peak, spaced by its own width, serve counts of 0 and of millions alike. Vectors
hold eight regions.
"""

import math
from functools import lru_cache
from typing import Literal

import numpy as np

from core.numerics.arrays import Floats
from core.numerics.simd import (
    WIDTH,
    Vector,
    anywhere,
    exp,
    floor,
    gather,
    inlined,
    larger,
    load,
    log,
    simd_kernel,
    smaller,
    spread,
    sqrt,
    store,
    where,
)

ReferenceKind = Literal["weibull", "uniform", "gamma"]

_WEIBULL, _UNIFORM, _GAMMA = range(3)
_SPACING = 0.42
"""Between nodes, in widths of the hump."""
_NEGLIGIBLE = 1e-9
"""Of the hump's height."""
_TABLE_START = -28.0


class Quadrature:
    """Integrates cells' factors for one reference distribution."""

    def __init__(self, reference: ReferenceKind, shape: float, power: float) -> None:
        """`shape` is the gamma's; `power` is m."""
        kind = {"weibull": _WEIBULL, "uniform": _UNIFORM, "gamma": _GAMMA}[reference]
        table = _gamma_table(shape) if kind == _GAMMA else np.zeros((1, 4))
        self._settings = kind, float(shape), _table_step(shape), table, float(power)

    def log_factors(self, observed: Floats, expected: Floats, factors: Floats) -> None:
        """All three arrays are padded to whole vectors."""
        _log_factors(observed, expected, *self._settings, factors)


def _table_step(shape: float) -> float:
    return 0.02 / math.sqrt(max(shape, 1))


@lru_cache(maxsize=8)
def _gamma_table(shape: float) -> Floats:
    """ln G(e^t) for the gamma of mean 1, as cubics that match its values and slopes."""
    from scipy import special  # a slow import that only this reference needs

    step = _table_step(shape)
    end = math.log(special.gammainccinv(shape, 1e-18) / shape)
    x = shape * np.exp(np.arange(_TABLE_START, end + 2 * step, step))
    leading = shape * np.log(x) - x - math.lgamma(shape)
    # Below the mean G itself can underflow, and its series converges.
    low = x < shape
    values = np.empty(len(x))
    values[low] = leading[low] + np.log(special.hyp1f1(1, shape + 1, x[low]) / shape)
    values[~low] = np.log1p(-special.gammaincc(shape, x[~low]))
    slopes = step * np.exp(leading - values)
    rise, left, right = np.diff(values), slopes[:-1], slopes[1:]
    cubics = [values[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise]
    return np.column_stack(cubics)


@simd_kernel
def _log_factors(
    observed: Floats,
    expected: Floats,
    kind: int,
    shape: float,
    table_step: float,
    table: Floats,
    power: float,
    factors: Floats,
) -> None:
    for at in range(0, len(observed), WIDTH):
        cases, mean = load(observed, at), load(expected, at)
        factor = spread(math.log(power))
        for sign in (1.0, -1.0):
            extra = power - 1 if sign > 0 else 0.0
            if kind == _GAMMA and sign < 0:
                factor -= _gamma_integral(cases + shape, mean + shape)
            else:
                factor += sign * _integral(cases, mean, kind, shape, table_step, table, extra)
        store(factors, at, where(mean > 0, factor, 0))


@inlined
def _integral(
    cases: Vector,
    mean: Vector,
    kind: int,
    shape: float,
    table_step: float,
    table: Floats,
    extra: float,
) -> Vector:
    """ln ∫ θ^y e^(−eθ) G^extra dG, less a term that is free of `extra`."""
    peak, width = _first_guess(cases, mean, kind, shape, extra)
    top = spread(0)
    # Newton's method, by differences one width apart. Each slot stops on its own, so that no
    # cell's result depends on its neighbours in the array.
    moving = spread(1)
    for _ in range(100):
        slope, curve = spread(0), spread(0)
        for side in (-1.0, 1.0, 0.0):
            t = peak + side * width
            top = _height(t, exp(t), cases, mean, kind, shape, table_step, table, extra)
            slope += side / 2 * top
            curve += (2 - 3 * side * side) * top
        curve = larger(curve, 0.01)
        move = larger(smaller(width * slope / curve, 1), -1)
        fitted = smaller(width / sqrt(curve), 1)
        miss = larger(move * move / (fitted * fitted), (curve - 1) * (curve - 1) * 0.2)
        moving = where(miss > 0.1, moving, 0)
        peak += moving * move
        width = where(moving > 0, fitted, width)
        if not anywhere(moving > 0):
            width = fitted
            break

    spacing, summed = _SPACING * width, spread(1)
    for side in (-1.0, 1.0):
        t, scale, growth, share = peak, exp(peak), exp(side * spacing), spread(1)
        for _ in range(2000):
            t, scale = t + side * spacing, scale * growth
            height = _height(t, scale, cases, mean, kind, shape, table_step, table, extra)
            share = where(share > _NEGLIGIBLE, exp(height - top), 0)
            summed += share
            if not anywhere(share > _NEGLIGIBLE):
                break
    return top + log(summed * spacing)


@inlined
def _first_guess(
    cases: Vector, mean: Vector, kind: int, shape: float, extra: float
) -> tuple[Vector, Vector]:
    """The hump's peak and width: exact for the uniform, else as if `extra` were 0."""
    if kind == _UNIFORM:
        # The odds s of θ/2 solve s² − (n − 1 − 2e)s − n = 0.
        count = cases + (extra + 1)
        half = (count - 1) * 0.5 - mean
        root = sqrt(half * half + count)
        odds = where(half > 0, root + half, count / (root - half))
        return log(odds), smaller((1 + odds) / sqrt(count + odds * odds), 1)
    if kind == _WEIBULL:
        count = cases + 2
        risk = 2 * count / (mean + sqrt(mean * mean + 4 * count))
        return log(risk), 1 / sqrt(count + risk * risk)
    return log((cases + shape) / (mean + shape)), smaller(1 / sqrt(cases + shape), 1)


@inlined
def _height(
    t: Vector,
    scale: Vector,
    cases: Vector,
    mean: Vector,
    kind: int,
    shape: float,
    table_step: float,
    table: Floats,
    extra: float,
) -> Vector:
    """The logarithm of the integrand at t, where `scale` is e^t."""
    if kind == _UNIFORM:
        share = scale / (1 + scale)
        return (cases + (extra + 2)) * log(larger(share, 1e-300)) - t - 2 * mean * share
    if kind == _WEIBULL:
        hazard = 0.5 * scale * scale
        height = (cases + 2) * t - mean * scale - hazard
        if extra == 0:
            return height
        small = hazard * (1 - hazard * (0.5 - hazard * (1 / 6)))
        below = where(hazard < 1e-4, larger(small, 1e-300), 1 - exp(0 - hazard))
        return height + extra * log(below)
    position = smaller((t - _TABLE_START) * (1 / table_step), len(table))
    row = smaller(floor(larger(position, 0)), len(table) - 1)
    x, at = position - row, 4 * row
    # Before the table's start, ln G is a straight line.
    bend = where(x > 0, gather(table, at + 2) + x * gather(table, at + 3), 0)
    log_below = gather(table, at) + x * (gather(table, at + 1) + x * bend)
    return (cases + shape) * t - (mean + shape) * scale + extra * log_below


@inlined
def _gamma_integral(count: Vector, rate: Vector) -> Vector:
    """ln(Γ(count) / rate^count), by Stirling's series at count + 8."""
    product = spread(1)
    for n in range(8):
        product *= count + n
    x = count + 8
    inverse = 1 / x
    square = inverse * inverse
    series = inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680))))
    log_gamma = (x - 0.5) * log(x) - x + series + 0.5 * math.log(2 * math.pi) - log(product)
    return log_gamma - count * log(rate)
