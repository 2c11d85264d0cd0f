"""Upper quantiles of counts whose variance is a multiple of their mean."""

import math

import numpy as np
import scipy

from core.numerics.arrays import Floats, kernel

MOST_CASES = 1e15
MOST_TERMS = 2000
LEAST_SUMMED_TAIL = 1e-6
"""A smaller tail would drown in the rounding of a sum."""


def upper_quantiles(means: Floats, dispersions: Floats, tail: float) -> Floats:
    """The least counts that are passed with a probability of at most `tail`. Negative binomial,
    or Poisson at a dispersion of 1. NaN for a mean that is NaN or beyond any count."""
    found = _by_summing(means, dispersions, tail, MOST_TERMS if tail >= LEAST_SUMMED_TAIL else 0)
    if (rest := np.isnan(found) & (means < MOST_CASES)).any():
        found[rest] = _by_bisection(means[rest], dispersions[rest], tail)
    return found


@kernel()
def _by_summing(means: Floats, dispersions: Floats, tail: float, most: int) -> Floats:
    """NaN where that takes more than `most` terms, or the first would underflow."""
    found = np.full(len(means), np.nan)
    for n in range(len(means)):
        mean, excess = means[n], dispersions[n] - 1
        log_first = -mean * (math.log1p(excess) / excess if excess > 0 else 1.0)
        if not (log_first > -600 and mean < most):
            continue
        term = total = math.exp(log_first)
        for count in range(most):
            if total >= 1 - tail:
                found[n] = count
                break
            term *= (mean + count * excess) / ((count + 1) * (1 + excess))
            total += term
    return found


def _by_bisection(means: Floats, dispersions: Floats, tail: float) -> Floats:
    """Within the bounds of Cantelli's inequality, first on each side of a gamma's quantile.

    Poisson counts get a trace of excess, since scipy's own tail for them is out at large means.
    """
    deviations, excess = np.sqrt(means * dispersions), np.maximum(dispersions - 1, 1e-15)
    low = np.maximum(np.floor(means - deviations) - 1, -1)
    high = np.ceil(means + deviations / math.sqrt(tail))
    near = np.floor(dispersions * scipy.special.gammainccinv(means / dispersions, tail))
    guesses = [near + 2, near - 2]
    while ((low < (middle := np.floor((low + high) / 2))) & (middle < high)).any():
        guess = guesses.pop() if guesses else middle
        middle = np.where((low < guess) & (guess < high), guess, middle)
        beyond = scipy.special.betainc(middle + 1, means / excess, excess / dispersions)
        is_enough = (middle > low) & ~(beyond > tail)
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    return high
