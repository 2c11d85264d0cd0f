"""Which of the zones of `Cylinders` are named as clusters."""

import numpy as np

from core.detectors.kernels.ranking import MOST_CLUSTERS
from core.geography.zones import Zones
from core.numerics.arrays import Floats, Indices, Ints, kernel

CORE_SHARE = 0.95


def disjoint(terms: Floats, zones: Zones, least: float) -> Ints:
    """The best zone, then each best one of at least `least` that touches none before it."""
    candidates = _candidates(terms, least)
    if len(candidates) < 2:
        return candidates
    ranked = candidates[np.argsort(-terms[candidates], kind="stable")]
    layout = zones.members, zones.offsets, zones.sizes
    return _disjoint(ranked, *layout, zones.region_count, MOST_CLUSTERS)


@kernel()
def highest(terms: Floats) -> float:
    best = -np.inf
    for term in terms:
        best = max(best, term)
    return best


@kernel()
def _candidates(terms: Floats, least: float) -> Ints:
    least = max(min(least, highest(terms)), -1e300)
    found, count = np.empty(len(terms), np.int64), 0
    for zone in range(len(terms)):
        if terms[zone] >= least:
            found[count] = zone
            count += 1
    return found[:count]


@kernel()
def _disjoint(
    ranked: Ints, members: Indices, offsets: Indices, sizes: Indices, regions: int, most: int
) -> Ints:
    taken, picks, count = np.zeros(regions, np.bool_), np.empty(most, np.int64), 0
    for zone in ranked:
        link, end = offsets[zone], offsets[zone] + sizes[zone]
        while link < end and not taken[members[link]]:
            link += 1
        if link == end and count < most:
            for link in range(offsets[zone], end):
                taken[members[link]] = True
            picks[count] = zone
            count += 1
    return picks[:count]


def core_of(zone: int, zones: Zones, excess: Floats) -> int:
    """The smallest zone within this one that holds nearly all of its excess, given by region.

    A large zone varies less, so it can outscore the small one to which it owes its rise.
    """
    return _core_of(zone, zones.regions(zone), zones.chains, zones.members, zones.sizes, excess)


@kernel()
def _core_of(
    zone: int, regions: Indices, chains: Ints, members: Indices, sizes: Indices, excess: Floats
) -> int:
    inside, most = np.zeros(len(excess), np.bool_), 0.0
    for region in regions:
        inside[region] = True
        most += excess[region]
    enough, best = CORE_SHARE * most, zone
    for chain in range(len(chains) if most > 0 else 0):
        offset = link = chains[chain, 0]
        held = 0.0
        for other in range(chains[chain, 1], chains[chain, 2]):
            while link < offset + sizes[other] and inside[members[link]]:
                held += excess[members[link]]
                link += 1
            if link < offset + sizes[other] or sizes[other] > sizes[best]:
                break
            if held >= enough and (sizes[other] < sizes[best] or held > most):
                best, most = other, held
    return best
