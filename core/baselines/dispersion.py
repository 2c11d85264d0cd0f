"""The negative binomial size, from how far counts fell from what was expected of them."""

import math

import numpy as np
from numpy.typing import NDArray

from core.arrays import Floats, Ints, kernel
from core.baselines.history import History

PRIOR = 0.1
"""The excess 1/d assumed before there is evidence: mild overdispersion is the usual case."""
PRIOR_WEIGHT = 20.0
MOST_EXCESS = 20.0


def estimate_excess(history: History, previous: float) -> float:
    """One round of reweighted moments for 1/d, starting from the previous estimate."""
    found = moments(history.cases, history.fitted, history.noise, history.usable()[0], previous)
    surplus, weight = found.sum(axis=0)
    return float(excess_from(surplus, weight, previous))


def excess_from(surplus: Floats, weight: Floats, previous: float) -> Floats:
    # At large counts a cell weighs d², so the prior shrinks as 1/d grows, to stay as light.
    prior = PRIOR_WEIGHT / (1 + 3 * previous) ** 2
    return np.minimum(np.maximum((surplus + prior * PRIOR) / (weight + prior), 0.0), MOST_EXCESS)


@kernel(fastmath={"reassoc", "arcp", "contract"})
def moments(
    cases: NDArray[np.float32],
    fitted: NDArray[np.float32],
    noise: Floats,
    rows: Ints,
    excess: float,
) -> Floats:
    """For each of the rows: the variance beyond Poisson's, and what that would be at d = 1."""
    found = np.empty((len(rows), 2))
    for number, row in enumerate(rows):
        surplus = weight = 0.0
        error = noise[row]
        for region in range(cases.shape[1]):
            expected: float = np.float64(fitted[row, region])
            usable = expected > 0
            expected = expected if usable else 0.0
            inflation = 1 + expected * excess
            # One wild count must not teach that wild counts are normal.
            ceiling = expected + 3 + 6 * math.sqrt(expected * inflation) + 3 * expected * excess
            observed = min(np.float64(cases[row, region]), ceiling) if usable else 0.0
            # E[(y − e)² − y] = e²/d, and it stays near 0 for a lone case where e is tiny.
            square = (observed - expected) ** 2 - observed - expected * error
            precision = 1 / (inflation * inflation)
            surplus += square * precision
            weight += expected * expected * (1 + error) * precision
        found[number, 0], found[number, 1] = surplus, weight
    return found
