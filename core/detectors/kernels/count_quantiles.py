"""Upper quantiles of counts whose variance is a multiple of their mean."""

import math

import numpy as np
import scipy

from core.numerics.arrays import Floats, kernel

MOST_TERMS = 2000
LEAST_SUMMED_TAIL = 1e-6
"""A smaller tail would drown in the rounding of a sum."""


def upper_quantiles(means: Floats, dispersions: Floats, tail: float) -> Floats:
    """The least counts that are passed with a probability of at most `tail`. Negative binomial,
    or Poisson at a dispersion of 1. NaN for a mean that is not finite."""
    found = _by_summing(means, dispersions, tail, MOST_TERMS if tail >= LEAST_SUMMED_TAIL else 0)
    if (rest := np.isnan(found) & np.isfinite(means)).any():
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
    """Between the bounds that Cantelli's inequality gives."""
    deviations, excess = np.sqrt(means * dispersions), dispersions - 1
    low = np.maximum(np.floor(means - deviations) - 1, -1)
    high = np.ceil(means + deviations / math.sqrt(tail))
    is_poisson = excess <= 0
    sizes = means / np.where(is_poisson, 1, excess)
    while ((low < (middle := np.floor((low + high) / 2))) & (middle < high)).any():
        beyond = scipy.special.betainc(middle + 1, sizes, excess / dispersions)
        beyond[is_poisson] = scipy.special.pdtrc(middle[is_poisson], means[is_poisson])
        is_enough = (middle > low) & ~(beyond > tail)
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    return high
