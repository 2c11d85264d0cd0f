"""The changes of a map whose regions begin, end and succeed each other."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy

from core.geography.maps import Map
from core.numerics.arrays import Flags, Ints

NEVER = 1 << 40


class Change(NamedTuple):
    """From `period` on, the `heirs` hold the territory that the `donors` held.

    A region that goes on is in both. With no heirs the map loses territory, and with no donors it
    gains some.
    """

    period: int
    donors: Ints
    heirs: Ints
    until: Ints
    """For each heir, the period of the next change in which it takes part."""


def changes(map_: Map, period_of: Callable[[int], int]) -> list[Change]:
    """Oldest first. `period_of` gives the period of a day's ordinal.

    A succession takes effect when the successor begins, and again when the predecessor ends. That
    covers a split, a merger, a part that leaves a region, and a region that absorbs another.
    """
    first = np.array([period_of(life.begins) if life.begins else -NEVER for life in map_.lives])
    after = np.array([period_of(life.ends) + 1 if life.ends else NEVER for life in map_.lives])
    older, newer = map_.successions.T
    found: list[Change] = []
    upcoming: dict[int, int] = defaultdict(lambda: NEVER)
    for period in sorted({*first.tolist(), *after.tolist()} - {-NEVER, NEVER}, reverse=True):
        before, now = ((first <= at) & (at < after) for at in (period - 1, period))
        due = before[older] & now[newer] & ~(now[older] & before[newer])
        groups = [*_groups(before, now, older[due], newer[due])]
        for group in reversed(groups):
            heirs = group[now[group]]
            until = np.array([upcoming[heir] for heir in heirs.tolist()], dtype=np.int64)
            found.append(Change(period, group[before[group]], heirs, until))
            upcoming.update(dict.fromkeys(group.tolist(), period))
    return found[::-1]


def _groups(before: Flags, now: Flags, older: Ints, newer: Ints) -> Iterator[Ints]:
    """The regions that successions join; then the others that end, and those that begin."""
    size = len(now)
    linked = np.isin(np.arange(size), [older, newer])
    if not (len(older) or (before & now).any()):  # a new map for the same territory
        yield np.flatnonzero(before | now)
        return
    links = scipy.sparse.coo_array((np.ones(len(older)), (older, newer)), shape=(size, size))
    families = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
    for family in np.unique(families[linked]):
        yield np.flatnonzero(families == family)
    for alone in before & ~now & ~linked, now & ~before & ~linked:
        if alone.any():
            yield np.flatnonzero(alone)
