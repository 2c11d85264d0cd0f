"""Putting cases on a map: in their region, else the outline that holds them, else the nearest."""

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import scipy

from core.geography.geometry import embed
from core.geography.maps import Map
from core.numerics.arrays import Flags, Floats, Ints
from core.streams.observations import Event

if TYPE_CHECKING:
    from shapely import STRtree

LEAST_REACH_KM = 100
SPACINGS = 3
"""A region reaches this many times as far as its nearest neighbour lies."""

SWAPPED = "lies far from the map, but on it if latitude and longitude are swapped; swap them"


class _Finder:
    def __init__(self, map_: Map) -> None:
        self._map = map_
        self._centroids = scipy.spatial.KDTree(map_.points)
        spacing = np.asarray(self._centroids.query(map_.points, 2)[0])[:, 1]
        least = LEAST_REACH_KM if map_.coordinates == "geographic" else np.inf
        self._reach = np.maximum(SPACINGS * np.nan_to_num(spacing, posinf=0), least)
        self._outlines: STRtree | None = None
        if map_.outlines:
            import shapely

            self._outlines = shapely.STRtree(shapely.from_geojson(np.array(map_.outlines, object)))

    def find(self, places: Floats) -> tuple[Ints, Flags]:
        """Each place's region, and whether it is far from that."""
        found = self._centroids.query(embed(places, self._map.coordinates))
        regions = np.array(found[1], dtype=np.int64)
        far = np.asarray(found[0]) > self._reach[regions]
        if self._outlines is not None:
            import shapely

            inside, holders = self._outlines.query(shapely.points(places), "intersects")
            # On a border, the first of the map's regions takes it.
            regions[inside], far[inside] = len(self._map), False
            np.minimum.at(regions, inside, holders)
        return regions, far


_finder = lru_cache(16)(_Finder)


@dataclass(slots=True)
class Placed:
    events: list[Event]
    swapped: set[int]
    """Positions in `events`."""
    far: int


def place(events: list[Event], map_: Map) -> Placed:
    """A case that has only a region lies at its centroid."""
    placed = Placed(list(events), set(), 0)
    if located := [n for n, event in enumerate(events) if event.x is not None]:
        places = np.array([events[n][3:5] for n in located], dtype=np.float64)
        regions, far = _finder(map_).find(places)
        doubted = np.flatnonzero(far & (np.abs(places[:, 0]) <= 90))
        if len(doubted):
            swapped = doubted[~_finder(map_).find(places[doubted, ::-1])[1]]
            placed.swapped = {located[n] for n in swapped}
        placed.far = int(far.sum()) - len(placed.swapped)
        for n, region in zip(located, regions.tolist(), strict=True):
            if (event := events[n]).region is None:
                placed.events[n] = Event._make((*event[:5], map_.ids[region], *event[6:]))
    for n, event in enumerate(events):
        if event.x is None and event.region is not None:
            centroid = map_.places[map_.index[event.region]].tolist()
            placed.events[n] = Event._make((*event[:3], *centroid, *event[5:]))
    return placed
