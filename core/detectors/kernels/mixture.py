"""Each zone's likelihood ratio, summed over starts and alternatives with given weights.

A cylinder's ratio is the product of its regions' ratios since its start. So nothing is kept for a
zone: a walk along a chain multiplies one row of a table by region into a running row. A chain on
which that could overflow, or lose what matters to underflow, is walked again in logarithms.
"""

import math

import numpy as np

from core.geography.zones import Zones
from core.numerics.arrays import Floats, Indices, Ints
from core.numerics.simd import (
    WIDTH,
    anywhere,
    exp,
    filled,
    inlined,
    larger,
    largest,
    load,
    log,
    simd_kernel,
    spread,
    store,
    total,
    where,
)
from core.numerics.window import Window, best_lengths

_RANGE = 700.0
_HEADROOM = 660.0
"""Floats reach e^±708; the rest is left for sums and for their precision."""


class Mixture:
    """Walks the zones' chains, and gives each zone's weighted sum of likelihood ratios."""

    def __init__(self, zones: Zones, window: Window, alternatives: int) -> None:
        self._zones = zones
        self._window = window
        self._logs = filled(0, zones.region_count, alternatives, window.periods)
        self._ratios = filled(0, *self._logs.shape)
        self._peaks = np.zeros(zones.region_count)
        self._log_weights = filled(0, window.periods)
        self._sums = filled(1, len(zones))
        self._scales = filled(0, len(zones))
        self._terms = filled(0, len(zones))

    def add(self, cells: Floats) -> None:
        """Take the newest period's log ratios, by alternative and region."""
        _accumulate(cells, self._window.lengths, self._logs, self._ratios, self._peaks)

    def terms(self, by_length: Floats, log_priors: Floats) -> Floats:
        """ln(prior × Σ weight × ratio) for each zone. `by_length` holds the starts' log weights:
        none above 0, and −∞ for length 0."""
        zones = self._zones
        _walk(
            self._logs,
            self._ratios,
            self._peaks,
            self._window.lengths,
            by_length,
            self._log_weights,
            zones.members,
            zones.chains,
            zones.sizes,
            self._sums,
            self._scales,
        )
        _take_logs(self._sums, self._scales, log_priors, self._terms)
        return self._terms

    def lengths(self, chosen: Ints) -> Ints:
        """Of the start with the largest share of each chosen zone's last term."""
        zones = self._zones
        shares, rows = _by_start(
            self._logs, self._log_weights, zones.members, zones.offsets, zones.sizes, chosen
        )
        return best_lengths(shares, self._window.lengths, rows)

    @property
    def nbytes(self) -> int:
        return 2 * self._logs.nbytes + self._peaks.nbytes + 3 * self._terms.nbytes


@simd_kernel
def _accumulate(
    cells: Floats, lengths: Floats, logs: Floats, ratios: Floats, peaks: Floats
) -> None:
    """Each region's ratio since each start, and its logarithm. `peaks` bounds how far a region can
    raise a product, as a logarithm."""
    regions, alternatives, slots = logs.shape
    factors = np.empty(cells.shape)
    for at in range(0, cells.size, WIDTH):
        store(factors, at, exp(load(cells, at)))
    for region in range(regions):
        peak = spread(0)
        for slot in range(0, slots, WIDTH):
            length = load(lengths, slot)
            older, used = length > 1, length > 0
            for alternative in range(alternatives):
                at = (region * alternatives + alternative) * slots + slot
                cell = cells[alternative, region]
                before = where(older, load(logs, at), 0)
                after = where(used, before + cell, 0)
                ratio = where(older, load(ratios, at), 1) * factors[alternative, region]
                reach = larger(before * before, cell * cell)
                if anywhere(reach > _RANGE**2):
                    # One of the two was out of range, so their product says nothing.
                    ratio = where(reach > _RANGE**2, exp(after), ratio)
                store(logs, at, after)
                store(ratios, at, where(used, ratio, 0))
                peak = larger(peak, after)
        peaks[region] = largest(peak)


@simd_kernel
def _walk(
    logs: Floats,
    ratios: Floats,
    peaks: Floats,
    lengths: Floats,
    by_length: Floats,
    log_weights: Floats,
    members: Indices,
    chains: Ints,
    sizes: Indices,
    sums: Floats,
    scales: Floats,
) -> None:
    """A zone's sum is `sums` × exp(`scales`)."""
    slots = len(lengths)
    columns = logs.shape[1] * slots
    log_first, first, running = np.empty(columns), np.empty(columns), np.empty(columns)
    for slot in range(slots):
        log_weights[slot] = by_length[int(lengths[slot])]
    for column in range(0, columns, WIDTH):
        store(log_first, column, load(log_weights, column % slots))
        store(first, column, exp(load(log_first, column)))

    longest = 0
    for chain in range(len(chains)):
        longest = max(longest, sizes[chains[chain, 2] - 1])
    by_link = np.empty(longest * WIDTH)

    for chain in range(len(chains)):
        offset, begin, end = chains[chain, 0], chains[chain, 1], chains[chain, 2]
        count, rise = sizes[end - 1], 0.0
        for link in range(offset, offset + count):
            rise += peaks[members[link]]
        if rise < _HEADROOM:
            for column in range(0, columns, 3 * WIDTH):
                _multiply(ratios, first, column, members, offset, count, by_link)
            least = np.inf
            for zone in range(np.uint64(begin), np.uint64(end)):
                summed = total(load(by_link, (sizes[zone] - 1) * WIDTH))
                sums[zone], scales[zone], least = summed, 0, min(least, summed)
            # What underflowed on the way can have grown back by e^rise at most.
            if least > math.exp(rise - _HEADROOM):
                continue
        _add_logs(logs, log_first, running, members, sizes, offset, begin, end, sums, scales)


@inlined
def _multiply(
    ratios: Floats,
    first: Floats,
    column: int,
    members: Indices,
    offset: int,
    count: int,
    by_link: Floats,
) -> None:
    """Add the running products of up to three blocks of columns to each link's sums. Three fit in
    the CPU's registers."""
    blocks = (len(first) - column) // WIDTH
    one = two = three = load(first, column)
    if blocks > 1:
        two = load(first, column + WIDTH)
    if blocks > 2:
        three = load(first, column + 2 * WIDTH)
    for link in range(count):
        row = members[np.uint64(offset + link)] * len(first) + column
        summed = one = one * load(ratios, row)
        if blocks > 1:
            two *= load(ratios, row + WIDTH)
            summed += two
        if blocks > 2:
            three *= load(ratios, row + 2 * WIDTH)
            summed += three
        if column:
            summed += load(by_link, link * WIDTH)
        store(by_link, link * WIDTH, summed)


@inlined
def _add_logs(
    logs: Floats,
    first: Floats,
    running: Floats,
    members: Indices,
    sizes: Indices,
    offset: int,
    begin: int,
    end: int,
    sums: Floats,
    scales: Floats,
) -> None:
    columns = len(running)
    for column in range(0, columns, WIDTH):
        store(running, column, load(first, column))
    link = offset
    for zone in range(begin, end):
        tops = spread(-np.inf)
        while link < offset + sizes[zone]:
            row = members[link] * columns
            tops = spread(-np.inf)
            for column in range(0, columns, WIDTH):
                value = load(running, column) + load(logs, row + column)
                store(running, column, value)
                tops = larger(tops, value)
            link += 1
        top, summed = largest(tops), spread(0)
        for column in range(0, columns, WIDTH):
            gaps = load(running, column) - top
            if anywhere(gaps > -40):
                summed += exp(gaps)
        sums[zone], scales[zone] = total(summed), top


@simd_kernel
def _take_logs(sums: Floats, scales: Floats, log_priors: Floats, terms: Floats) -> None:
    for at in range(0, len(terms), WIDTH):
        store(terms, at, log(load(sums, at)) + load(scales, at) + load(log_priors, at))


@simd_kernel
def _by_start(
    logs: Floats,
    log_weights: Floats,
    members: Indices,
    offsets: Indices,
    sizes: Indices,
    chosen: Ints,
) -> tuple[Floats, Ints]:
    """The chosen zones' weighted ratios by slot, as logarithms; and the numbers of those rows."""
    _, alternatives, slots = logs.shape
    shares, rows = np.empty((len(chosen), slots)), np.empty(len(chosen), np.int64)
    for row, zone in enumerate(chosen):
        rows[row] = row
        for slot in range(0, slots, WIDTH):
            top, summed = spread(-1e300), spread(0)
            for alternative in range(alternatives):
                value = spread(0)
                for link in range(offsets[zone], offsets[zone] + sizes[zone]):
                    value += load(logs, (members[link] * alternatives + alternative) * slots + slot)
                higher = larger(top, value)
                top, summed = higher, summed * exp(top - higher) + exp(value - higher)
            store(shares, row * slots + slot, top + log(summed) + load(log_weights, slot))
    return shares, rows
