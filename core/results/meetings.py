"""Which of many things share a time and a place, without comparing each with every other."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

ANY_CIRCLE = None
"""The place that all circles share, so that they are told apart by time alone."""


class Extent(NamedTuple):
    """A span of time, with both ends, and some places."""

    since: int
    until: int
    places: Iterable[Hashable]


def meetings(some: Sequence[Extent], others: Sequence[Extent]) -> list[tuple[int, int]]:
    """The positions of the pairs that overlap in time and have a place in common."""
    holders: dict[Hashable, list[int]] = defaultdict(list)
    for number, other in enumerate(others):
        for place in other.places:
            holders[place].append(number)
    since, until = np.array([other[:2] for other in others], np.int64).reshape(-1, 2).T
    pairs = []
    for number, one in enumerate(some):
        found = set[int]().union(*(holders.get(place, ()) for place in one.places))
        near = np.fromiter(found, np.int64, len(found))
        near = near[(since[near] <= one.until) & (until[near] >= one.since)]
        pairs += [(number, other) for other in sorted(near.tolist())]
    return pairs
