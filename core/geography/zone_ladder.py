"""Circles of every size from one region to a third of the map.

Large circles about neighbouring centres hold nearly the same regions. So sizes rise by steps of
about 1.4, and each size keeps only as many centres as cover the map. The number of zones then
grows in step with the number of regions.
"""

import math

import numpy as np

from core.geography.maps import Map
from core.geography.nearest import Nearest
from core.geography.neighbours import Links, check_members
from core.numerics.arrays import Indices, Ints

EVERY_SIZE_TO = 6
GROWTH = 1.4
CORE = 6
"""Every region is in the nearest sixth of some circle of each size."""


def sizes(regions: int) -> list[int]:
    most = math.ceil(regions / 3)
    found = list(range(1, min(most, EVERY_SIZE_TO) + 1))
    while found[-1] < most:
        found.append(min(round(found[-1] * GROWTH), most))
    return found


def links(map_: Map) -> Links:
    """One chain for each centre, as long as its largest circle. Every region has a place."""
    search = Nearest(map_.points)
    ladder = sizes(len(map_))
    longest = np.zeros(len(map_), dtype=np.int64)
    centres = np.arange(len(map_))
    for size in ladder:
        if size >= 2 * CORE:
            centres = _covering(centres, _nearest(search, centres, size // CORE), len(map_))
        longest[centres] = size
    check_members(longest.sum() + len(map_))

    chains, members, closes = [], [], []
    for size in np.unique(longest).tolist():
        centres = np.flatnonzero(longest == size)
        chains.append(np.repeat(centres, size))
        members.append(_nearest(search, centres, size).ravel())
        closes.append(np.tile(np.isin(np.arange(1, size + 1), ladder), len(centres)))
    chain = np.concatenate(chains)
    order = np.argsort(chain, kind="stable")
    return Links(
        chain[order],
        np.concatenate(members).astype(np.int32)[order],
        np.zeros(len(chain)),
        np.concatenate(closes)[order],
    )


def _nearest(search: Nearest, centres: Ints, count: int) -> Indices:
    """Each centre comes first in its own row, even where other regions share its spot."""
    found = search.query(search.data[centres], count)[1]
    own = found == centres[:, None]
    own[~own.any(axis=1), -1] = True
    others = found[~own].reshape(len(centres), count - 1)
    return np.column_stack([centres, others]).astype(np.int32)


def _covering(centres: Ints, cores: Indices, regions: int) -> Ints:
    """Those centres that lie in the core of no earlier one."""
    covered = np.zeros(regions, dtype=np.bool_)
    kept = []
    for centre, core in zip(centres.tolist(), cores, strict=True):
        if not covered[centre]:
            kept.append(centre)
            covered[core] = True
    return np.array(kept)
