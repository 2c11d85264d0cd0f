"""Putting cases on a map: in their region, else the outline that holds them, else the nearest.

Only the regions that have a place, and that exist on the case's day, are candidates.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy
from numpy.typing import NDArray

from core.geography.geometry import embed
from core.geography.maps import Map
from core.numerics.arrays import Flags, Floats, Ints
from core.streams.calendar import day_of
from core.streams.observations import Event, as_event

if TYPE_CHECKING:
    from shapely import STRtree

LEAST_REACH_KM = 100
SPACINGS = 3
"""A region reaches this many times as far as its nearest neighbour lies."""

SWAPPED = "lies far from the map, but on it if latitude and longitude are swapped; swap them"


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
        found = self._centroids.query(embed(places, self._map.coordinates))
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


def _by_era(
    located: list[int], times: Sequence[int | None], map_: Map
) -> Iterator[tuple[_Finder, list[int]]]:
    """These cases, by the spans of time in which the map stays the same."""
    eras = {1: located}
    if map_.lives:
        eras, firsts = {}, sorted({1, *map_.days[0].tolist(), *(map_.days[1] + 1).tolist()})
        for n in located:
            day = day_of(times[n] or 0).toordinal()
            eras.setdefault(firsts[bisect_right(firsts, day) - 1], []).append(n)
    for first, cases in eras.items():
        if cases and len((finder := _finder(map_, first)).regions):
            yield finder, cases


@dataclass(slots=True)
class Placed:
    events: list[Event]
    swapped: set[int]
    """Positions in `events`."""
    far: int


def place(events: Sequence[tuple[Any, ...]], map_: Map) -> Placed:
    """Of events, or tuples of their fields. One that has only a region lies at its centroid."""
    placed = Placed([], set(), 0)
    if not events:
        return placed
    sources, ids, times, xs, ys, regions, *others = map(list, zip(*events, strict=True))
    points = np.array([xs, ys], dtype=np.float64).T
    is_located = ~np.isnan(points[:, 0])
    for finder, located in _by_era(np.flatnonzero(is_located).tolist(), times, map_):
        places = points[located]
        found, far = finder.find(places)
        doubted = np.flatnonzero(far & (np.abs(places[:, 0]) <= 90))
        swapped = doubted[~finder.find(places[doubted, ::-1])[1]] if len(doubted) else doubted
        placed.swapped |= {located[n] for n in swapped}
        placed.far += int(far.sum()) - len(swapped)
        for n, region in zip(located, map(map_.ids.__getitem__, found.tolist()), strict=True):
            if regions[n] is None:
                regions[n] = region
    for n in np.flatnonzero(~is_located).tolist():
        if regions[n] and map_.has_place[position := map_.index[regions[n]]]:
            xs[n], ys[n] = map_.places[position].tolist()
    placed.events = [
        *map(as_event, zip(sources, ids, times, xs, ys, regions, *others, strict=True))
    ]
    return placed
