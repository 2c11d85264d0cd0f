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

from core.arrays import Flags, Floats
from core.baselines import levels
from core.baselines.dispersion import MOST_EXCESS
from core.baselines.history import History

LEVEL_STEP = 4.0
LEAST_TOTAL = 0.05
ENOUGH_CASES = 200
LEAST_WEIGHT = 0.08


class Node(NamedTuple):
    level: int
    """The large regions' expected count, as a power of LEVEL_STEP."""
    load: int
    """How far their variance exceeds Poisson's, on the scale of `_load`."""

    @property
    def expected(self) -> float:
        return float(LEVEL_STEP**self.level)

    @property
    def excess(self) -> float:
        return min((2.0**self.load - 1) / 3 / self.expected, MOST_EXCESS)


def _load(expected: float, excess: float) -> float:
    return math.log2(1 + 3 * expected * excess)


def large(expected: Floats) -> float:
    """The size of the large regions, whose counts decide the tail of most statistics."""
    return float((expected**3).sum() / (expected**2).sum())


def measure(history: History, covered: Flags, cycle: int) -> tuple[float, float]:
    """The large cells' expected count in the latest settled periods, and its ratio to the mean."""
    rows, first = history.usable()
    factors = levels.weekdays(history.totals, rows, first, cycle)
    fitted = np.abs(history.fitted[rows][:, covered]).astype(np.float64)
    length = cycle
    while length < len(rows) and fitted[-length:].sum() < ENOUGH_CASES:
        length *= 2
    expected = fitted[-length:].mean(axis=0) + LEAST_TOTAL / len(covered)
    size = large(expected) * large(factors)
    return size, size / float(expected.mean())


def surrounding(expected: float, excess: float | None) -> list[tuple[Node, float]]:
    """The corners of the lattice's triangle about these conditions, with their weights.

    `excess` is None where the user has fixed it, and only the level varies.
    """
    level, across = divmod(math.log(expected, LEVEL_STEP), 1)
    load, up = divmod(_load(expected, excess or 0.0), 1)
    level, load = int(level), int(load)
    middle = Node(level + 1, load) if across > up else Node(level, load + 1)
    corners = [
        (Node(level, load), 1 - max(across, up)),
        (middle, abs(across - up)),
        (Node(level + 1, load + 1), min(across, up)),
    ]
    corners = [(node, weight) for node, weight in corners if weight >= LEAST_WEIGHT]
    total = sum(weight for _, weight in corners)
    return [(node, weight / total) for node, weight in corners]


def sizes(regions: int, unevenness: int) -> Floats:
    """Rising lognormal sizes whose large ones are 1, and 2^unevenness times their mean."""
    quantiles = scipy.special.ndtri((np.arange(regions) + 0.5) / regions)

    def spread(sigma: float) -> Floats:
        values: Floats = np.exp(sigma * (quantiles - quantiles[-1]))
        return values / large(values)

    def surplus(sigma: float) -> float:
        return -math.log2(spread(sigma).mean()) - unevenness

    if unevenness <= 0:
        return np.ones(regions)
    return spread(4.0 if surplus(4.0) <= 0 else scipy.optimize.brentq(surplus, 0.0, 4.0))
