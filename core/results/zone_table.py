"""What a detector of series made of each zone in one period, as a table with a column for each.

A column names its zone by a key of its regions, so a stored table can be read without the zones.
The cases in no region have no cell, so their column expects what was forecast without outbreaks.
"""

from collections.abc import Sequence

import numpy as np

from core.numerics.arrays import Floats, Indices

KEY, OBSERVED, EXPECTED, UPPER_BOUND = range(ROWS := 4)


def keys(members: Indices, offsets: Indices, sizes: Indices) -> Floats:
    """Of the zones `members[offset : offset + size]`.

    That of one region is its position from 1, which compresses well. That of the cases in no
    region is 0. Any other is negative, with 52 random bits.
    """
    codes = np.random.PCG64(0).random_raw(int(members.max(initial=0)) + 1)[members]
    sums = np.concatenate([np.zeros(1, np.uint64), np.cumsum(codes)])
    mixed = (sums[offsets + sizes] - sums[offsets]) >> np.uint64(12)
    alone = np.append(members, 0)[offsets] + 1
    return np.asarray(np.where(sizes == 1, alone, -mixed.astype(np.int64)), np.float64)


def key_of(regions: Sequence[int]) -> float:
    """Of the zone with the regions at these positions."""
    members, size = np.array(regions, np.int32), np.array([len(regions)], np.int32)
    return float(keys(members, np.zeros(1, np.int32), size)[0])


def of_unplaced(observed: float, expected: float) -> Floats:
    """The table of a stream that has no map."""
    return np.array([[key_of([])], [observed], [expected], [np.nan]])


def column(table: Floats, key: float) -> Floats:
    """All NaN if the table has no such zone."""
    found = np.flatnonzero(table[KEY] == key)
    return table[:, found[0]] if len(found) else np.full(ROWS, np.nan)
