"""The conditions under which an area monitor is calibrated.

A fitted baseline changes a little with every report, and a simulation takes seconds. So the
baseline is reduced to the few figures that a threshold depends on, simulations run only at the
nodes of a coarse lattice of those figures, and a monitor interpolates between nearby nodes. A late
report then moves the threshold slightly, and seldom needs a new simulation.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from core.baselines import levels
from core.baselines.baseline import Baseline
from core.baselines.dispersion import MOST_EXCESS, standard_error
from core.baselines.history import History
from core.numerics.arrays import Flags, Floats

LEAST_TOTAL = 0.05
ENOUGH_CASES = 200
LEAST_WEIGHT = 0.08
RANKS = 7
MOST_RISE = 1.0
"""More than a doubling of the whole map is never taken for chance."""
SMALLEST = -10.0


class Lattice(NamedTuple):
    """How closely the simulated conditions lie to each other."""

    level: int
    load: int
    """The steps between nodes."""
    drift: float
    """How far the map's profile may move, on average, before it is taken anew."""


class LatticeNode(NamedTuple):
    """One set of conditions that is simulated."""

    level: int
    """The large regions' expected count, as a power of 2."""
    load: int
    """How far their variance exceeds Poisson's, on the scale of `_load`."""

    @property
    def expected(self) -> float:
        return 2.0**self.level

    @property
    def excess(self) -> float:
        return min((2.0**self.load - 1) / 3 / self.expected, MOST_EXCESS)


def _load(expected: float, excess: float) -> float:
    return math.log2(1 + 3 * expected * excess)


def large(expected: Floats) -> float:
    """The size of the large regions, whose counts decide the tail of most statistics."""
    return float((expected**3).sum() / (expected**2).sum())


def measure(history: History, covered: Flags, cycle: int) -> tuple[float, Floats]:
    """From the latest settled periods: the large cells' expected count, and the map's profile.

    The profile is the base-2 log of the regions' sizes, relative to the large ones, at a few ranks.
    """
    rows, first = history.usable()
    factors = levels.weekdays(history.totals, rows, first, cycle)
    fitted = np.abs(history.fitted[rows][:, covered]).astype(np.float64)
    length = cycle
    while length < len(rows) and fitted[-length:].sum() < ENOUGH_CASES:
        length *= 2
    expected = fitted[-length:].mean(axis=0) + LEAST_TOTAL / len(covered)
    ranked = np.maximum(np.log2(np.sort(expected) / large(expected)), SMALLEST)
    scores = _normal_scores(len(expected))
    profile = np.interp(np.linspace(scores[0], scores[-1], RANKS), scores, ranked)
    return large(expected) * large(factors), profile


def allowed_excess(baseline: Baseline) -> float:
    """Half a standard error above the estimate: one too low adds more alarms than one too high
    takes away."""
    error = standard_error(baseline.history, baseline.model.relative, baseline.excess)
    return baseline.excess + error / 2


def common_rise(baseline: Baseline) -> float:
    """The share by which the whole map has lately lain above its expectation, or 0.

    It is from the later half of the span, less a standard error. It is rounded up to a power of 2,
    so that a season needs few simulations, and since a rise has gone on by the time it is seen.
    """
    history = baseline.history
    rows, _ = history.usable()
    rows = rows[len(rows) // 2 :]
    counted = history.fitted[rows] > 0
    cases, fitted = (a[rows][counted].astype(np.float64) for a in (history.cases, history.fitted))
    if not (total := fitted.sum()):
        return 0.0
    error = math.sqrt(total + baseline.excess * (fitted @ fitted)) / total
    rise = cases.sum() / total - 1 - error
    return min(2.0 ** math.ceil(math.log2(rise)), MOST_RISE) if rise > error / 2 else 0.0


def _normal_scores(size: int) -> Floats:
    return np.asarray(scipy.special.ndtri((np.arange(size) + 0.5) / size))


def surrounding(
    expected: float, excess: float | None, lattice: Lattice
) -> list[tuple[LatticeNode, float]]:
    """The corners of the lattice's triangle about these conditions, with their weights.

    `excess` is None where the user has fixed it, and only the level varies.
    """
    stride, load_stride = lattice.level, lattice.load
    level, across = divmod(math.log2(expected) / stride, 1)
    load, up = divmod(_load(expected, excess or 0.0) / load_stride, 1)
    level, load = int(level) * stride, int(load) * load_stride
    middle = (
        LatticeNode(level + stride, load) if across > up else LatticeNode(level, load + load_stride)
    )
    corners = [
        (LatticeNode(level, load), 1 - max(across, up)),
        (middle, abs(across - up)),
        (LatticeNode(level + stride, load + load_stride), min(across, up)),
    ]
    corners = [(node, weight) for node, weight in corners if weight >= LEAST_WEIGHT]
    total = sum(weight for _, weight in corners)
    return [(node, weight / total) for node, weight in corners]


def sizes(regions: int, profile: list[float]) -> Floats:
    """Rising sizes with this profile, of which the large ones are 1."""
    scores = _normal_scores(regions)
    found: Floats = 2 ** np.interp(scores, np.linspace(scores[0], scores[-1], RANKS), profile)
    return found / large(found)
