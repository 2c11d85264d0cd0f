"""From simulated statistics to the threshold with a wanted run length."""

import math
from collections.abc import Callable

import numpy as np

from core.numerics.arrays import Floats

Counter = Callable[[float], tuple[int, int]]
"""The alarms and the quiet steps that the simulation has at a threshold."""

FEWEST_ALARMS = 12
ENOUGH_ALARMS = 150
WIDTH = 2.0
"""Thresholds whose run length is within this factor of the wanted one take part in the fit."""


def solve(scores: Floats, count: Counter, run_length: float) -> float:
    """Fit the threshold as a line in the log of the run length, near the wanted run length.

    The line averages out the luck of single alarms. Where the simulation is too short to hold
    enough alarms at the wanted run length, it extends the exponential tail of those it has.
    Alarms that follow each other closely are one, so no threshold gives a very short run length.
    It then takes the shortest that there is.
    """
    ranked = np.sort(scores)[::-1]
    ranks = np.unique(np.geomspace(FEWEST_ALARMS, 0.8 * len(ranked), 60).astype(int))
    levels, lengths, weights = [], [], []
    busiest = FEWEST_ALARMS, math.inf
    for level in np.unique(ranked[ranks])[::-1].tolist():
        alarms, quiet = count(level)
        busiest = max(busiest, (alarms, level))
        if alarms < FEWEST_ALARMS or not quiet or quiet / alarms > WIDTH * run_length:
            continue
        levels.append(level)
        lengths.append(math.log(quiet / alarms))
        weights.append(alarms)
        if quiet / alarms < run_length / WIDTH and alarms >= ENOUGH_ALARMS:
            break
        if alarms < 0.8 * max(weights):  # so low that alarms merge
            break
    if len(set(lengths)) < 3:
        if busiest[0] > FEWEST_ALARMS and busiest[1] < ranked[0]:
            return busiest[1]
        # The statistic hardly moves, as with no cases at all: anything above it is news.
        return float(ranked[0]) + max(1e-6, 0.05 * abs(ranked[0]))
    slope, intercept = np.polyfit(lengths, levels, 1, w=np.sqrt(weights))
    return float(intercept + max(slope, 0.0) * math.log(run_length))
