"""Chains by the shortest way along a map's network, such as its roads or its sewers."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from core.geography.geometry import arc
from core.geography.maps import Map
from core.geography.neighbours import CIRCLE, SAME_DISTANCE, Form, Limits, Links, check_members
from core.numerics.arrays import Floats, Ints

_BLOCK = 4_000_000
"""Distances held at once."""
_MOST_CENTRES = 256


def edges_of(map_: Map) -> tuple[Ints, Ints, Floats]:
    """Each edge's ends and its length, once in each direction."""
    ends = [(map_.index[edge.a], map_.index[edge.b]) for edge in map_.network]
    a, b = np.array(ends, dtype=np.int64).reshape(-1, 2).T
    given = np.array([edge.distance for edge in map_.network], dtype=np.float64)
    straight = arc(np.linalg.norm(map_.points[a] - map_.points[b], axis=1), map_.coordinates)
    lengths = np.where(np.isnan(given), straight, given)
    return np.concatenate([a, b]), np.concatenate([b, a]), np.tile(lengths, 2)


@dataclass(frozen=True)
class Network:
    """One chain for each region. A region on no edge is a zone by itself."""

    map: Map
    graph: "scipy.sparse.csr_array[np.float64]"
    forms: ClassVar[tuple[Form, ...]] = CIRCLE

    @classmethod
    def of(cls, map_: Map) -> "Network":
        a, b, lengths = edges_of(map_)
        return cls(map_, scipy.sparse.csr_array((lengths, (a, b)), shape=(len(map_), len(map_))))

    def links(self, limits: Limits) -> Links:
        """Searches no further than needed: the horizon doubles for the chains that reach it."""
        parts = scipy.sparse.csgraph.connected_components(self.graph)[1]
        reachable = np.bincount(parts)[parts]
        # In this order, the centres of a block lie close, and together reach little of the map.
        order = scipy.sparse.csgraph.reverse_cuthill_mckee(self.graph, symmetric_mode=True)
        pending, members = order.astype(np.int64), 0
        horizon = 4 * float(np.median(self.graph.data) or self.graph.data.max() or 1)
        chains: dict[int, Links] = {}
        while len(pending):
            for centre, regions, distances in self._within(pending, horizon):
                fits, closes = limits.applied(regions, distances, self.map.populations)
                is_whole = len(regions) == reachable[centre]
                if is_whole or not fits[-1] or horizon > limits.radius + 3 * SAME_DISTANCE:
                    chains[centre] = Links.along(centre, regions, distances, closes)
                    members += len(chains[centre].chain)
                    check_members(members)
            pending, horizon = pending[~np.isin(pending, list(chains))], 2 * horizon
        return Links.joined(*(chains[centre] for centre in range(len(self.map))))

    def farthest(self) -> Floats:
        """For each region, the distance to the last one that it can reach."""
        everyone = np.arange(len(self.map))
        return np.array([distances[-1] for _, _, distances in self._within(everyone, math.inf)])

    def _within(self, centres: Ints, horizon: float) -> Iterator[tuple[int, Ints, Floats]]:
        """Around each centre, the regions up to the horizon and their distances, nearest first."""
        dijkstra = scipy.sparse.csgraph.dijkstra
        size = max(1, min(_BLOCK // len(self.map), _MOST_CENTRES))
        for start in range(0, len(centres), size):
            block = centres[start : start + size]
            nearest = dijkstra(self.graph, indices=block, limit=horizon, min_only=True)
            near = np.flatnonzero(np.isfinite(nearest))
            part = self.graph[near][:, near]
            table = dijkstra(part, indices=np.searchsorted(near, block), limit=horizon)
            for centre, distances in zip(block.tolist(), table, strict=True):
                found = np.flatnonzero(np.isfinite(distances))
                found = found[np.argsort(distances[found], kind="stable")]
                yield centre, near[found], distances[found]


class FirstWays(Network):
    """As SaTScan 10.3 measures: a region is as far as the way through its nearest neighbour, even
    where one through another is shorter. The two agree on a network with no loops."""

    def _within(self, centres: Ints, horizon: float) -> Iterator[tuple[int, Ints, Floats]]:
        graph = self.graph
        starts, ends, lengths = graph.indptr.tolist(), graph.indices.tolist(), graph.data.tolist()
        for centre in centres.tolist():
            waiting, seen, found = [(0.0, centre)], {centre}, {}
            while waiting and waiting[0][0] <= horizon:
                distance, region = heapq.heappop(waiting)
                found[region] = distance
                for edge in range(starts[region], starts[region + 1]):
                    if ends[edge] not in seen:
                        seen.add(ends[edge])
                        heapq.heappush(waiting, (distance + lengths[edge], ends[edge]))
            yield centre, np.array(list(found)), np.array(list(found.values()))
