"""Counts under each model's null hypothesis.

A draw gives some replicates of the scanned periods, by replicate, period and region. Where cases
are few for their cells they are placed one by one; else each cell's count is drawn in turn.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.numerics.arrays import Floats, Indices, Ints, kernel
from core.numerics.random_counts import draw_counts

Counts = NDArray[Any]
Draw = Callable[[np.random.Generator, int], Counts]

CASES_PER_CELL = 12
"""Above this many it is quicker to draw by cell."""
MOST_FOR_NUMPY = 10**9
"""NumPy's hypergeometric draws need fewer individuals than this."""


def _zeros(replicates: int, shape: tuple[int, ...], most: float) -> Counts:
    """In 32 bits where any sum fits, since the search is then twice as fast."""
    return np.zeros((replicates, *shape), np.int32 if most < 2**31 else np.float64)


def multinomial(expected: Floats, total: int | None) -> Draw:
    """Cases fall in proportion to `expected`, and the rest of `total` in periods not scanned.

    Without a total, the counts are independent and Poisson.
    """
    mean = float(expected.sum())
    cells = np.flatnonzero(expected).astype(np.int32)
    shares = expected.ravel()[cells] / (mean or 1)
    singly = mean <= CASES_PER_CELL * len(cells)
    cuts, choices = _alias_table(shares, cells)

    def draw(random: np.random.Generator, replicates: int) -> Counts:
        if total:
            sizes = random.binomial(total, min(mean / total, 1), replicates)
        else:
            sizes = random.poisson(min(mean, 1e18), replicates)
        counts = _zeros(replicates, expected.shape, sizes.max())
        for flat, size in zip(counts.reshape(replicates, -1), sizes.tolist(), strict=True):
            if singly:
                _scatter(random.bit_generator.random_raw(size), cuts, choices, flat)
            else:
                flat[cells] = random.multinomial(size, shares)
        return counts

    return draw


def within_regions(expected: Floats, totals: Floats) -> Draw:
    """Each region keeps its total, of which the rest falls in periods not scanned."""
    shares = (expected / np.maximum(np.maximum(totals, expected.sum(axis=0)), 1e-300)).T
    shares = np.column_stack([shares, np.zeros(len(shares))])  # NumPy gives the last the rest
    sizes = totals.astype(np.int64)

    def draw(random: np.random.Generator, replicates: int) -> Counts:
        counts = _zeros(replicates, expected.shape, totals.sum())
        for table in counts:
            table[:] = random.multinomial(sizes, shares)[:, :-1].T
        return counts

    return draw


def stacked(draws: Sequence[Draw], most: float) -> Draw:
    """Independent draws along a new axis after the replicates', with `most` cases in all."""
    kind = _zeros(0, (), most).dtype
    return lambda random, count: np.stack([d(random, count) for d in draws], axis=1, dtype=kind)


def negative_binomial(expected: Floats, excess: Floats) -> Draw:
    """Independent counts of variance e + e² × excess, where `excess` broadcasts over the cells."""
    if not excess.any():
        return multinomial(expected, None)
    shapes = 1 / np.maximum(excess, 1e-12)

    def draw(random: np.random.Generator, replicates: int) -> Counts:
        means = expected / shapes * random.standard_gamma(shapes, (replicates, *expected.shape))
        counts = draw_counts(random, means, 0)
        return counts.astype(np.int32) if counts.sum(axis=(1, 2)).max() < 2**31 else counts

    return draw


def hypergeometric(people: Floats, everyone: int, total: int) -> Draw:
    """`total` of `everyone` are cases. `people` are those in the scanned cells."""
    sizes = people.ravel().astype(np.int64)
    sizes = np.append(sizes, everyone - sizes.sum())
    ends = np.cumsum(sizes)

    def draw(random: np.random.Generator, replicates: int) -> Counts:
        counts = _zeros(replicates, people.shape, total)
        for flat in counts.reshape(replicates, -1):
            if total > len(sizes) and everyone < MOST_FOR_NUMPY:
                found = random.multivariate_hypergeometric(sizes, total)
            else:
                cases = np.sort(random.choice(everyone, total, replace=False, shuffle=False))
                found = np.diff(np.searchsorted(cases, ends), prepend=0)
            flat[:] = found[:-1]
        return counts

    return draw


def permutation(by_period: Floats, by_region: Floats) -> Draw:
    """Dates are shuffled among each stratum's cases.

    The cases are given by stratum and scanned period, and by stratum and region over all periods.
    """
    periods, regions = by_period.astype(np.int64), by_region.astype(np.int64)
    shape, total = (periods.shape[1], regions.shape[1]), int(regions.sum())
    cells = int(np.count_nonzero(periods, axis=1) @ np.count_nonzero(regions, axis=1))

    def by_case(random: np.random.Generator, replicates: int) -> Counts:
        counts = _zeros(replicates, shape, total)
        homes = np.tile(np.arange(shape[1], dtype=np.int32), len(regions)).repeat(regions.ravel())
        sizes, needed = regions.sum(axis=1), int(periods.sum())
        for table in counts:
            _deal(random.bit_generator.random_raw(needed), homes, sizes, periods, table)
        return counts

    def by_cell(random: np.random.Generator, replicates: int) -> Counts:
        counts = _zeros(replicates, shape, total)
        for table in counts:
            for left, wanted in zip(regions.copy(), periods, strict=True):
                for period in np.flatnonzero(wanted):
                    dealt = random.multivariate_hypergeometric(left, wanted[period])
                    table[period] += dealt
                    left -= dealt
        return counts

    return by_case if periods.sum() <= CASES_PER_CELL * cells and total < 2e7 else by_cell


@kernel()
def _alias_table(shares: Floats, cells: Indices) -> tuple[NDArray[np.uint32], Indices]:
    """Walker's method: pick a row evenly, then its second cell if 32 more bits reach its cut."""
    count = len(cells)
    cuts, choices = np.zeros(count, np.uint32), np.empty((count, 2), np.int32)
    heights, queue = shares * count, np.empty(count, np.int64)
    low, high = 0, count
    for row in range(count):
        choices[row, 0] = choices[row, 1] = cells[row]
        if heights[row] < 1:
            queue[low], low = row, low + 1
        else:
            queue[high - 1], high = row, high - 1
    # A tall row that has given enough away is short, and already next in the queue.
    for at in range(count):
        if at >= high or high == count:
            break
        short, tall = queue[at], queue[high]
        cuts[short], choices[short, 1] = max(heights[short], 0.0) * 2.0**32, cells[tall]
        heights[tall] -= 1 - heights[short]
        high += heights[tall] < 1
    return cuts, choices


@kernel()
def _scatter(
    bits: NDArray[np.uint64], cuts: NDArray[np.uint32], choices: Indices, counts: Counts
) -> None:
    """Overwrites `bits`."""
    half, rows = np.uint64(32), np.uint64(len(cuts))
    # Counted afterwards, since the next look-up would else wait to see where a count is stored.
    for case in range(len(bits)):
        row = (bits[case] >> half) * rows >> half
        bits[case] = choices[row, np.uint64(np.uint32(bits[case]) >= cuts[row])]
    for case in range(len(bits)):
        counts[bits[case]] += 1


@kernel()
def _deal(
    bits: NDArray[np.uint64], homes: Indices, sizes: Ints, periods: Ints, counts: Counts
) -> None:
    """Fisher and Yates's shuffle, only as far as the scanned periods need."""
    end = used = 0
    for stratum in range(len(sizes)):
        at, end = end, end + sizes[stratum]
        for period in range(periods.shape[1]):
            for _ in range(periods[stratum, period]):
                # 39 random bits times at most 2^25 cases fit in a word.
                ahead = (bits[used] >> np.uint64(25)) * np.uint64(end - at) >> np.uint64(39)
                other = np.uint64(at) + ahead
                homes[other], homes[at] = homes[at], homes[other]
                at, used = at + 1, used + 1
            for dealt in range(np.uint64(at - periods[stratum, period]), np.uint64(at)):
                counts[period, np.uint64(homes[dealt])] += 1
