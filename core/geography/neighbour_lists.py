"""Chains that a map lists itself, as SaTScan's non-Euclidean neighbours file does."""

from collections.abc import Iterable, Sequence
from graphlib import TopologicalSorter

import numpy as np

from core.geography.maps import Map, Names
from core.geography.neighbours import Limits, Links, check_members


def members_of(meta_locations: Iterable[Sequence[str]]) -> dict[str, Names]:
    """The regions of each meta location, which may hold others. Raises `CycleError`."""
    parts = {name: held for name, *held in meta_locations}
    found: dict[str, Names] = {}
    size = 0
    for name in TopologicalSorter(parts).static_order():
        if name in parts:
            regions = (region for part in parts[name] for region in found.get(part, (part,)))
            found[name] = tuple(dict.fromkeys(regions))
            check_members(size := size + len(found[name]))
    return found


def links(map_: Map, limits: Limits) -> Links:
    """One chain for each list. A meta location's regions enter together."""
    meta = members_of(map_.meta_locations)
    chains, members = [], 0
    for number, names in enumerate(map_.neighbours):
        ranks: dict[int, int] = {}
        for rank, name in enumerate(names):
            for region in meta.get(name, (name,)):
                ranks.setdefault(map_.index[region], rank)
        regions, order = np.array(list(ranks)), np.array(list(ranks.values()), dtype=np.float64)
        closes = limits.applied(regions, order, map_.populations)[1]
        chains.append(Links.along(number, regions, np.zeros(len(regions)), closes))
        check_members(members := members + len(chains[-1].chain))
    return Links.joined(*chains)
