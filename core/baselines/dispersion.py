"""The negative binomial size, from how far counts fell from what was expected of them."""

import math

import numpy as np
from numpy.typing import NDArray

from core.baselines.history import History
from core.numerics.arrays import Floats, Ints, kernel

PRIOR = 0.1
"""The excess 1/d assumed before there is evidence: mild overdispersion is the usual case."""
PRIOR_WEIGHT = 20.0
MOST_EXCESS = 20.0


def estimate_excess(history: History, relative: bool, previous: float) -> float:
    """One round of reweighted moments for 1/d, starting from the previous estimate."""
    surplus, weight = _summed(history, relative, previous)
    return float(excess_from(surplus, weight, previous))


def standard_error(history: History, relative: bool, excess: float) -> float:
    """Of that estimate. A gamma distribution's kurtosis gives the 3."""
    _, weight = _summed(history, relative, excess)
    return math.sqrt(2 * (1 + 3 * excess) / (float(weight) + PRIOR_WEIGHT))


def _summed(history: History, relative: bool, excess: float) -> Floats:
    rows, _ = history.usable()
    found = moments(history.cases, history.fitted, history.noise, rows, excess, relative)
    return np.asarray(found.sum(axis=0))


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
    relative: bool,
) -> Floats:
    """For each of the rows: the variance beyond Poisson's, and what that would be at d = 1.

    A `relative` fit shares out the row's own total, and so follows each count by its share s. Of
    the variance, that leaves e(1 − s) + e²(1 − 2s + Σs²)/d.
    """
    found = np.empty((len(rows), 2))
    for number, row in enumerate(rows):
        surplus = weight = 0.0
        error = noise[row]
        total = squares = 0.0
        for region in range(cases.shape[1]):
            total += abs(np.float64(fitted[row, region]))
            squares += np.float64(fitted[row, region]) ** 2
        to_share = 1 / total if relative and total > 0 else 0.0
        concentration = squares * to_share * to_share
        for region in range(cases.shape[1]):
            expected: float = np.float64(fitted[row, region])
            usable = expected > 0
            expected = expected if usable else 0.0
            inflation = 1 + expected * excess
            # One wild count must not teach that wild counts are normal.
            ceiling = expected + 3 + 6 * math.sqrt(expected * inflation) + 3 * expected * excess
            observed = min(np.float64(cases[row, region]), ceiling) if usable else 0.0
            # E[(y − e)² − y] = e²/d, and it stays near 0 for a lone case where e is tiny.
            share = expected * to_share
            square = (observed - expected) ** 2 - (observed + expected * error) * (1 - share)
            precision = 1 / (inflation * inflation)
            surplus += square * precision
            weight += (
                expected * expected * (1 + error) * (1 - 2 * share + concentration) * precision
            )
        found[number, 0], found[number, 1] = surplus, weight
    return found
