"""Knox's test: are events that lie near each other also close in time, more often than by chance?

G. Knox (1964); the local form is P. Rogerson's (2001). Both limits are inclusive.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from core.methods.knox.local_scores import SIDE, cells_of
from core.numerics import replicates
from core.numerics.arrays import Floats, Indices, Ints, kernel

_EVENTS_AT_ONCE = 4096


class Permuted(NamedTuple):
    """What the replicates with shuffled times counted."""

    pairs: Ints
    """Near and recent, in each replicate."""
    reached: Ints
    """For each event, the replicates in which it has at least its own count. Zeros unless local."""


class Pairs:
    """Counts for each event, in the order given, which is that of time."""

    def __init__(self, points: Floats, times: Ints, reach: float, lag: int) -> None:
        """`reach` is a straight line between points, and `lag` is in microseconds."""
        cells = cells_of(points.T, reach)
        self._order = np.argsort(cells, kind="stable").astype(np.int32)
        self._places = np.ascontiguousarray(points[self._order]), cells[self._order], SIDE, reach
        ends = np.searchsorted(times, times - lag), np.searchsorted(times, times + lag, "right")
        self._spans = np.column_stack(ends).astype(np.int32)
        """For each rank in time, the first rank recent to it and the one after the last."""
        self.recent: Ints = ends[1] - ends[0] - 1
        self.near = self._unpermuted(np.tile(np.array([0, len(times)], np.int32), (len(times), 1)))
        self.both = self._unpermuted(self._spans)

    def _unpermuted(self, spans: Indices) -> Ints:
        ranks, counts = self._order[:, None].copy(), np.empty(len(spans), np.int64)
        counts[self._order] = _count(*self._places, ranks, spans, 0, len(spans), True)[:, 0]
        return counts

    def permute(
        self, count: int, seed: int, local: bool, progress: Callable[[float], None]
    ) -> Permuted:
        """Shuffle the times among the places."""
        events, own = len(self._order), self.both[self._order, None]

        def batch(random: np.random.Generator, size: int, used: int) -> Iterator[Permuted]:
            ranks = np.tile(np.arange(events, dtype=np.int32), (size, 1))
            ranks = np.ascontiguousarray(random.permuted(ranks, axis=1, out=ranks).T)
            pairs, reached = np.zeros(used, np.int64), np.zeros(events * local, np.int64)
            for first in range(0, events, _EVENTS_AT_ONCE):
                last = min(first + _EVENTS_AT_ONCE, events)
                counts = _count(*self._places, ranks, self._spans, first, last, local)[:, :used]
                pairs += counts.sum(axis=0)
                if local:
                    reached[self._order[first:last]] = (counts >= own[first:last]).sum(axis=1)
                yield Permuted(pairs // (1 + local), reached)

        batches = replicates.run(batch, count, events, [seed], progress)
        pairs, reached = zip(*batches, strict=True)
        return Permuted(np.concatenate(pairs), np.sum(reached, axis=0))

    def exact_tails(self) -> Floats:
        """For each event, the share of all permutations in which it has at least its own count:
        a hypergeometric tail, averaged over the times it might have had."""
        events = len(self.near)
        kinds, kind = np.unique(self.near * events + self.both, return_inverse=True)
        recent, weights = np.unique(self.recent, return_counts=True)
        tails: Floats = _tails(kinds // events, kinds % events, recent, weights, events - 1)[kind]
        return tails


@kernel()
def _count(
    points: Floats,
    cells: Ints,
    side: int,
    reach: float,
    ranks: Indices,
    spans: Indices,
    first: int,
    last: int,
    twice: bool,
) -> Indices:
    """Events are in the order of their cells, and `ranks` are their times' in each replicate.

    A distance is worked out once for all replicates. A pair counts for both its events if `twice`.
    """
    width = ranks.shape[1]
    counts, limits = np.zeros((last - first, width), np.int32), np.empty((2, width), np.int32)
    begins, ends = np.zeros(9, np.int64), np.zeros(9, np.int64)
    for at in range(first, last):
        for replicate in range(width):
            limits[0, replicate] = spans[ranks[at, replicate], 0]
            limits[1, replicate] = spans[ranks[at, replicate], 1]
        x, y, z, mine = points[at, 0], points[at, 1], points[at, 2], np.uint64(at - first)
        for row in range(9):
            middle = cells[at] + ((row // 3 - 1) * side + row % 3 - 1) * side
            while begins[row] < len(cells) and cells[begins[row]] < middle - 1:
                begins[row] += 1
            while ends[row] < len(cells) and cells[ends[row]] <= middle + 1:
                ends[row] += 1
            begin = begins[row] if twice else max(begins[row], at + 1)
            for other in range(np.uint64(begin), np.uint64(ends[row])):
                dx, dy, dz = points[other, 0] - x, points[other, 1] - y, points[other, 2] - z
                if dx * dx + dy * dy + dz * dz > reach * reach or other == at:
                    continue
                for replicate in range(width):
                    rank = ranks[other, replicate]
                    close = (rank >= limits[0, replicate]) & (rank < limits[1, replicate])
                    counts[mine, replicate] += close
    return counts


@kernel()
def _tails(near: Ints, both: Ints, recent: Ints, weights: Ints, others: int) -> Floats:
    factorials = np.array([math.lgamma(n + 1.0) for n in range(others + 1)])
    tails = np.zeros(len(near))
    for kind in range(len(near)):
        s, b = near[kind], both[kind]
        for n, r in enumerate(recent):
            # Terms fall away from the mean, so the side without it is summed.
            upper = b * others > s * r
            k, tail, term = b if upper else b - 1, 0.0, 0.0
            if max(0, s + r - others) <= k <= min(s, r):
                ways = factorials[s] + factorials[others - s] + factorials[r]
                ways += factorials[others - r] - factorials[others] - factorials[k]
                ways -= factorials[s - k] + factorials[r - k] + factorials[others - s - r + k]
                term = math.exp(ways)
            while term > 1e-17 * tail:
                tail += term
                if upper:
                    term *= (s - k) * (r - k) / ((k + 1.0) * (others - s - r + k + 1))
                else:
                    term *= k * (others - s - r + k) / ((s - k + 1.0) * (r - k + 1))
                k += 1 if upper else -1
            tails[kind] += weights[n] * (tail if upper else 1 - tail)
        tails[kind] = min(tails[kind] / (others + 1), 1.0)
    return tails
