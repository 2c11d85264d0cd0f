"""From each zone's term of a statistic to the statistic and its clusters.

Terms are logarithms, in an array padded to whole vectors; −∞ marks a zone that takes no part.
"""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from core.detectors.protocol import AreaResult, Cylinder
from core.geography.zones import Zones
from core.numerics.arrays import Floats, Indices, Ints, kernel
from core.numerics.simd import (
    WIDTH,
    anywhere,
    exp,
    larger,
    largest,
    load,
    simd_kernel,
    spread,
    total,
)
from core.numerics.window import TIE

MOST_CLUSTERS = 100

Statistic = Callable[[float, float], float]
"""Of the largest term and of the sum of all terms, both as logarithms."""

Lengths = Callable[[Ints], Ints]
"""The length of the best cylinder of each of some zones."""


class Sums(Protocol):
    """Whatever can give a cylinder's observed and expected cases."""

    def totals(self, regions: Indices, length: int) -> tuple[float, float]:
        """The cases and the expectation of some regions over the last `length` periods."""


def rank(
    zones: Zones,
    window: Sums,
    terms: Floats,
    statistic: Statistic,
    lengths: Lengths,
    threshold: float,
    named_from: float = -math.inf,
) -> AreaResult:
    best, summed = summarise(terms)
    value = statistic(best, summed)
    if value < named_from:
        return AreaResult(value, ())
    picks = [_latest(_leaders(terms, zones.sizes, best, TIE), lengths)]
    values = [value]
    if value >= threshold:
        picks, values = _with_further(zones, terms, statistic, lengths, threshold, picks[0], value)
    clusters = [
        Cylinder(zone, length, *window.totals(zones.regions(zone), length), values[n])
        for n, (zone, length) in enumerate(picks)
    ]
    return AreaResult(value, tuple(clusters))


def _latest(tied: Ints, lengths: Lengths) -> tuple[int, int]:
    """Of equal zones, the one that starts last, and its length."""
    found = lengths(tied)
    chosen = found.argmin() if len(tied) > 1 else 0
    return tied.item(chosen), found.item(chosen)


def _with_further(
    zones: Zones,
    terms: Floats,
    statistic: Statistic,
    lengths: Lengths,
    threshold: float,
    first: tuple[int, int],
    value: float,
) -> tuple[list[tuple[int, int]], list[float]]:
    """Which zone comes next does not depend on the sums, so one pass finds those afterwards."""
    picks, bests = [first], [math.nan]
    taken_by = np.full(zones.region_count, MOST_CLUSTERS)
    ceilings = np.full(len(zones.chains), math.inf)
    tied = np.empty(len(zones), dtype=np.int64)
    layout = zones.members, zones.chains, zones.sizes
    while len(picks) < MOST_CLUSTERS:
        taken_by[zones.regions(picks[-1][0])] = len(picks) - 1
        best, count = _free_leaders(terms, *layout, taken_by, ceilings, tied, TIE)
        # The sum lies between the largest term and that term times the number of zones.
        bounds = best, best + math.log(len(zones))
        if not count or max(statistic(best, summed) for summed in bounds) < threshold:
            break
        picks.append(_latest(np.sort(tied[:count]), lengths))
        bests.append(best)
    values = [value]
    if len(picks) > 1:
        sums = _remaining_sums(terms, *layout, taken_by, np.array(bests))
        for best, summed in zip(bests[1:], sums[1:].tolist(), strict=True):
            if (value := statistic(best, summed)) < threshold:
                break
            values.append(value)
    return picks[: len(values)], values


@simd_kernel
def summarise(terms: Floats) -> tuple[float, float]:
    """The largest term, and the logarithm of the sum of all."""
    tops = spread(-np.inf)
    for at in range(0, len(terms), WIDTH):
        tops = larger(tops, load(terms, at))
    best = largest(tops)
    sums = spread(0.0)
    for at in range(0, len(terms), WIDTH):
        gaps = load(terms, at) - best
        if anywhere(gaps > -60):
            sums += exp(gaps)
    return best, best + math.log(total(sums))


@simd_kernel
def _leaders(terms: Floats, sizes: Indices, best: float, tie: float) -> Ints:
    """The smallest of the zones that equal the best."""
    floor = best - tie * max(1.0, abs(best))
    tied = np.empty(WIDTH, np.int64)
    count = 0
    for at in range(0, len(terms), WIDTH):
        if not anywhere(load(terms, at) > floor):
            continue
        for zone in range(at, at + WIDTH):
            if terms[zone] > floor and (count == 0 or sizes[zone] <= sizes[tied[0]]):
                if count and sizes[zone] < sizes[tied[0]]:
                    count = 0
                if count == len(tied):
                    few, tied = tied, np.empty(len(sizes), np.int64)
                    for n in range(count):
                        tied[n] = few[n]
                tied[count] = zone
                count += 1
    return tied[:count]


@kernel()
def _free_leaders(
    terms: Floats,
    members: Indices,
    chains: Ints,
    sizes: Indices,
    taken_by: Ints,
    ceilings: Floats,
    tied: Ints,
    tie: float,
) -> tuple[float, int]:
    """The best term among zones that touch no cluster, and how many leaders were put in `tied`.

    A chain's best only falls as clusters are listed, so most chains need no second look.
    """
    best = -np.inf
    for chain in range(len(chains)):
        if ceilings[chain] > best:
            ceilings[chain] = -np.inf
            for zone in range(chains[chain, 1], _free_end(members, chains, sizes, taken_by, chain)):
                ceilings[chain] = max(ceilings[chain], terms[zone])
            best = max(best, ceilings[chain])
    floor = best - tie * max(1.0, abs(best))
    count = 0
    for chain in range(len(chains)):
        if ceilings[chain] > floor:
            for zone in range(chains[chain, 1], _free_end(members, chains, sizes, taken_by, chain)):
                if terms[zone] > floor and (count == 0 or sizes[zone] <= sizes[tied[0]]):
                    if count and sizes[zone] < sizes[tied[0]]:
                        count = 0
                    tied[count] = zone
                    count += 1
    return best, count


@kernel(inline="always")
def _free_end(members: Indices, chains: Ints, sizes: Indices, taken_by: Ints, chain: int) -> int:
    """The chain's first zone that touches a cluster, or its end."""
    offset = link = chains[chain, 0]
    for zone in range(chains[chain, 1], chains[chain, 2]):
        while link < offset + sizes[zone]:
            if taken_by[members[link]] < MOST_CLUSTERS:
                return zone
            link += 1
    end: int = chains[chain, 2]
    return end


@kernel()
def _remaining_sums(
    terms: Floats, members: Indices, chains: Ints, sizes: Indices, taken_by: Ints, bests: Floats
) -> Floats:
    """For each cluster after the first, the log sum over the zones that touch none before it."""
    shares = np.zeros(len(bests))
    for chain in range(len(chains)):
        offset = link = chains[chain, 0]
        last = len(bests) - 1
        for zone in range(chains[chain, 1], chains[chain, 2]):
            while link < offset + sizes[zone]:
                last = min(last, taken_by[members[link]])
                link += 1
            if last > 0 and terms[zone] > bests[last] - 60:
                shares[last] += math.exp(terms[zone] - bests[last])
    for cluster in range(len(bests) - 2, 0, -1):
        shares[cluster] += shares[cluster + 1] * math.exp(bests[cluster + 1] - bests[cluster])
    for cluster in range(1, len(bests)):
        shares[cluster] = bests[cluster] + math.log(shares[cluster])
    return shares
