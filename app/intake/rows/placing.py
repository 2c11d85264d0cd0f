"""Putting cases on a map: in their region, else the outline that holds them, else the nearest,
unless that is far away.

Only the regions that have a place, and that exist on the case's day, are candidates.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from core.geography.geometry import embed
from core.geography.maps import Map
from core.numerics.arrays import Flags, Floats, Ints
from core.streams.calendar import day_of
from core.streams.observations import Event

if TYPE_CHECKING:
    from shapely import STRtree

LEAST_REACH_KM = 100
SPACINGS = 3
"""A region reaches this many times as far as its nearest neighbour lies."""

SWAPPED = "lies far from the map, but on it if latitude and longitude are swapped; swap them"
FAR = "far from every region of the map, and in none"


class _Finder:
    def __init__(self, map_: Map, day: int) -> None:
        self._map = map_
        self.regions = np.flatnonzero(map_.has_place & map_.living(day, day))
        points = map_.points[self.regions]
        self._centroids = scipy.spatial.KDTree(points)
        spacing = np.asarray(self._centroids.query(points, 2)[0])[:, 1]
        least = LEAST_REACH_KM if map_.coordinates == "geographic" else np.inf
        self._reach = np.maximum(SPACINGS * np.nan_to_num(spacing, posinf=0), least)
        self._outlines: STRtree | None = None
        if map_.outlines:
            import shapely

            self._outlines = shapely.STRtree(_shapes(map_)[self.regions])

    def find(self, places: Floats) -> tuple[Ints, Flags]:
        """Each place's region, and whether it is far from that."""
        found = self._centroids.query(
            embed(places, self._map.coordinates), workers=1 + (len(places) > 10_000)
        )
        regions = np.array(found[1], dtype=np.int64)
        far = np.asarray(found[0]) > self._reach[regions]
        if self._outlines is not None:
            import shapely

            inside, holders = self._outlines.query(shapely.points(places), "intersects")
            # On a border, the first of the map's regions takes it.
            regions[inside], far[inside] = len(self._map), False
            np.minimum.at(regions, inside, holders)
        return self.regions[regions], far


_finder = lru_cache(64)(_Finder)


@lru_cache(16)
def _shapes(map_: Map) -> NDArray[np.object_]:
    import shapely

    return np.asarray(shapely.from_geojson(np.array(map_.outlines, object)))


class Located(NamedTuple):
    regions: Ints
    """Positions on the map, or -1."""
    swapped: Flags
    far: Flags


def locate(places: Floats, days: Ints, map_: Map) -> Located:
    """Of places that may be NaN, on these days as ordinals."""
    found = Located(np.full(len(places), -1), *np.zeros((2, len(places)), np.bool_))
    eras = np.unique([1, *map_.days[0], *(map_.days[1] + 1)] if map_.lives else [1])
    era = np.where(np.isnan(places[:, 0]), -1, np.searchsorted(eras, days, "right") - 1)
    for number in np.unique(era[era >= 0]).tolist():
        if len((finder := _finder(map_, int(eras[number]))).regions):
            rows = np.flatnonzero(era == number)
            regions, far = finder.find(places[rows])
            if len(doubted := rows[far & (np.abs(places[rows, 0]) <= 90)]):
                found.swapped[doubted] = ~finder.find(places[doubted, ::-1])[1]
            found.regions[rows] = np.where(far, -1, regions)
            found.far[rows] = far & ~found.swapped[rows]
    return found


@dataclass(slots=True)
class Placed:
    events: list[Event]
    swapped: set[int]
    """Positions in `events`."""
    far: int


def place(events: Sequence[Event], map_: Map) -> Placed:
    """A few at a time. One that has only a region lies at its centroid."""
    places = np.array([(event.x, event.y) for event in events], np.float64).reshape(-1, 2)
    days = np.array([day_of(event.time or 0).toordinal() for event in events])
    found, placed = locate(places, days, map_), []
    for event, at in zip(events, found.regions.tolist(), strict=True):
        if event.region is None and at >= 0:
            event = event._replace(region=map_.ids[at])
        elif event.x is None and event.region and map_.has_place[map_.index[event.region]]:
            x, y = map_.places[map_.index[event.region]].tolist()
            event = event._replace(x=x, y=y)
        placed.append(event)
    return Placed(placed, set(np.flatnonzero(found.swapped).tolist()), int(found.far.sum()))
