"""What the past says: each region's share of the map, and each weekday's share of the week."""

import math
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from core.numerics.arrays import Floats, Ints, kernel

Total = float | Floats
"""A map's total: of one period, or a column of many."""
Cases = TypeVar("Cases", float, Floats)

WEEKDAY_PRIOR = 10.0
"""Cases added to each weekday, so that a rare disease shows no pattern by chance."""
LEAST_SEEN = 0.15
"""The part of the span in which a region must have been observed to have a share."""


@kernel()
def shares(cases: NDArray[np.float32], totals: Floats, rows: Ints) -> Floats:
    """Each region's share of the cases in `rows`; 0 for one that has hardly been observed."""
    regions = cases.shape[1]
    sums = np.zeros(regions)
    unseen = np.zeros(regions)
    exposure = 0.0
    for row in rows:
        if math.isnan(totals[row]):
            continue
        weight = totals[row] + 1
        exposure += weight
        for region in range(regions):
            count = cases[row, region]
            unknown = math.isnan(count)
            sums[region] += 0.0 if unknown else count
            unseen[region] += weight if unknown else 0.0
    seen = 0
    for region in range(regions):
        if exposure - unseen[region] > LEAST_SEEN * exposure:
            sums[seen] = sums[region] * exposure / (exposure - unseen[region])
            seen += 1
    if seen:
        _shrink(sums[:seen])
    for region in range(regions - 1, -1, -1):
        if exposure - unseen[region] > LEAST_SEEN * exposure:
            seen -= 1
            sums[region] = sums[seen]
        else:
            sums[region] = 0
    return sums


@kernel()
def shrink(sums: Floats) -> Floats:
    """Turn each row of regions' sums into their shares, in place."""
    for row in range(len(sums)):
        _shrink(sums[row])
    return sums


@kernel()
def _shrink(sums: Floats) -> None:
    """Sums are drawn toward their mean by an empirical Bayes gamma prior, so that a region with no
    case yet has a small share and not none. A large sum moves by half its standard error at most.
    """
    total = squares = 0.0
    for own in sums:
        total += own
        squares += own * own
    mean = (total + 0.5) / len(sums)
    spread = squares / len(sums) - (total / len(sums)) ** 2 - mean
    shape = min(max(mean * mean / spread, 0.2), 2.0) if spread > 0 else 2.0
    total = 0.0
    for region, own in enumerate(sums):
        sums[region] = max((own + shape) / (1 + shape / mean), own - 0.5 * math.sqrt(own))
        total += sums[region]
    for region in range(len(sums)):
        sums[region] /= total


@kernel()
def weekdays(totals: Floats, rows: Ints, first: int, cycle: int) -> Floats:
    """Factors with mean 1, by step modulo `cycle`; `first` is the step of the first row."""
    sums = np.zeros(cycle)
    days = np.zeros(cycle)
    for offset, row in enumerate(rows):
        if not math.isnan(totals[row]):
            sums[(first + offset) % cycle] += totals[row]
            days[(first + offset) % cycle] += 1
    if days.min() == 0 or sums.sum() == 0:
        return np.ones(cycle)
    mean = (sums / days).mean()
    factors: Floats = (sums + WEEKDAY_PRIOR) / (days * mean + WEEKDAY_PRIOR)
    factors /= factors.mean()
    return factors


@kernel()
def adjusted(totals: Floats, rows: Ints, first: int, factors: Floats) -> tuple[float, float]:
    """The mean and the median of the known totals in `rows`, with the weekdays taken out."""
    levels = np.empty(len(rows))
    count = 0
    cases = 0.0
    exposure = 0.0
    for offset, row in enumerate(rows):
        if not math.isnan(totals[row]):
            factor = factors[(first + offset) % len(factors)]
            cases += totals[row]
            exposure += factor
            place = count  # insertion sort: the rows are few, and it compiles quickly
            while place and levels[place - 1] > totals[row] / factor:
                levels[place] = levels[place - 1]
                place -= 1
            levels[place] = totals[row] / factor
            count += 1
    if not count:
        return 0.0, 0.0
    return mean_level(cases, exposure), (levels[count // 2] + levels[(count - 1) // 2]) / 2


@kernel()
def adjusted_along(totals: Floats, first: int, count: int) -> Floats:
    """Rows of `adjusted` over the `count` periods before each from `first` on, with no weekdays."""
    found, rows, flat = np.empty((len(totals) - first, 2)), np.arange(len(totals)), np.ones(1)
    for period in range(first, len(totals)):
        mean, median = adjusted(totals, rows[period - count : period], 0, flat)
        found[period - first, 0], found[period - first, 1] = mean, median
    return found


@kernel()
def mean_level(cases: Cases, periods: float) -> Cases:
    """With half a case more, so that a past with none still expects some."""
    return (cases + 0.5) / periods
