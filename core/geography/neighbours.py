"""Chains: the regions around a centre in order of distance, as far as the limits allow."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from core.config import ConfigError
from core.geography.geometry import arc, chord
from core.geography.maps import Map
from core.geography.nearest import Nearest
from core.numerics.arrays import Flags, Floats, Indices, Ints

Form = tuple[float, float]
"""An ellipse's axis ratio, and the angle of its long axis from east."""


def forms_of(ellipses: Iterable[tuple[float, int]]) -> tuple[Form, ...]:
    """The circle, and each axis ratio at its number of evenly spaced angles."""
    shapes = (1.0, 1), *ellipses
    return tuple(
        (ratio, math.pi * turn / angles) for ratio, angles in shapes for turn in range(angles)
    )


CIRCLE = forms_of([])
ELLIPSES = forms_of([(1.5, 2), (2.0, 6), (4.0, 12)])

SAME_DISTANCE = 1e-9
MOST_MEMBERS = 5_000_000
"""In all chains together."""

_BLOCK = 500_000
"""Distances held at once."""


class Links(NamedTuple):
    """Chains laid end to end, with one entry for each member."""

    chain: Ints
    region: Indices
    distance: Floats
    closes: Flags
    """Whether the chain up to here is a zone, which it is not in the middle of a tie."""

    @classmethod
    def along(cls, chain: int, regions: Ints, distances: Floats, closes: Flags) -> "Links":
        """One chain, as far as its last zone."""
        size = int(np.flatnonzero(closes).max(initial=-1)) + 1
        kept = regions[:size].astype(np.int32), distances[:size].copy(), closes[:size].copy()
        return cls(np.full(size, chain), *kept)

    @classmethod
    def joined(cls, *parts: "Links") -> "Links":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Limits(NamedTuple):
    """The most that a zone may hold or span."""

    regions: int
    radius: float
    population: float

    def applied(
        self, regions: Ints, distances: Floats, populations: Floats | None
    ) -> tuple[Flags, Flags]:
        """Along the last axis, nearest first: which regions fit, and which also close a zone."""
        # Regions on the centre's own spot cannot be told apart, and would be in no zone at all.
        fits = (np.arange(regions.shape[-1]) < self.regions) | (distances <= SAME_DISTANCE)
        fits &= distances <= self.radius + SAME_DISTANCE
        if populations is not None and self.population < math.inf:
            fits &= np.cumsum(populations[regions], axis=-1) <= self.population
        return fits, fits & (np.diff(distances, append=math.inf) > SAME_DISTANCE)


def check_members(count: float) -> None:
    if count > MOST_MEMBERS:
        raise ConfigError(
            "zones",
            f"these zones need more than {MOST_MEMBERS:,} members around all centres together; "
            "lower `max_regions`, `max_radius` or `max_population_share`",
        )


@dataclass(frozen=True)
class Neighbourhoods:
    """One chain for each centre and form, numbered centre by centre."""

    map: Map
    centres: Ints
    forms: tuple[Form, ...]

    @classmethod
    def of(cls, map_: Map, forms: tuple[Form, ...]) -> "Neighbourhoods":
        """Regions on one spot have the same neighbours, so the first stands for them all."""
        _, firsts = np.unique(map_.places, axis=0, return_index=True)
        return cls(map_, np.sort(firsts), forms)

    def links(self, limits: Limits) -> Links:
        search = Nearest(self.map.points)
        check_members(self._fewest_members(search, limits))
        parts: list[Links] = []
        members = 0
        pending = np.arange(len(self.centres))
        candidates = min(limits.regions, 64) * (1 if self.forms == CIRCLE else 2) + 1
        while len(pending):
            candidates = min(candidates, len(self.map))
            unfinished = []
            for block in _blocks(pending, candidates * len(self.forms)):
                found, finished = self._grow(search, block, candidates, limits)
                parts.append(found)
                unfinished.append(block[~finished])
                members += len(found.chain)
                check_members(members)
            pending, candidates = np.concatenate(unfinished), 2 * candidates
        links = Links.joined(*parts)
        order = np.argsort(links.chain, kind="stable")
        return Links._make(column[order] for column in links)

    def farthest(self) -> Floats:
        """For each chain, the distance from its centre to the far end of the map."""
        if self.forms == CIRCLE:
            return arc(_longest_chords(self.map.points, self.centres), self.map.coordinates)
        ratios, angles = np.array(self.forms).T
        cos, sin, stretch = np.cos(angles), np.sin(angles), ratios**2
        quadratic = np.column_stack(
            [cos**2 + stretch * sin**2, 2 * cos * sin * (1 - stretch), sin**2 + stretch * cos**2]
        )
        found = []
        for block in _blocks(self.centres, len(self.map) * len(self.forms)):
            east, north = self._offsets(block, np.arange(len(self.map))[None])
            squares = quadratic @ np.stack([east**2, east * north, north**2], axis=1)
            found.append(np.sqrt(squares.max(axis=2)).ravel())
        return np.concatenate(found)

    def _fewest_members(self, search: Nearest, limits: Limits) -> float:
        """A lower bound, ties aside, that costs far less than the chains."""
        regions = limits.regions
        if self.map.populations is not None and limits.population < math.inf:
            largest_first = np.cumsum(np.sort(self.map.populations)[::-1])
            regions = min(regions, int(np.searchsorted(largest_first, limits.population)))
        most = regions * len(self.centres) * len(self.forms)
        if limits.radius == math.inf or most <= MOST_MEMBERS:
            return most
        members = 0
        for ratio, _ in self.forms:
            inner = chord(limits.radius / ratio, self.map.coordinates)
            for block in _blocks(self.centres, len(self.map) // 16):
                centres = self.map.points[block]
                inside = search.tree.query_ball_point(centres, inner, return_length=True)
                members += int(np.minimum(inside, regions).sum())
                check_members(members)
        return members

    def _grow(
        self, search: Nearest, block: Ints, count: int, limits: Limits
    ) -> tuple[Links, Flags]:
        """The chains of those centres in `block` whose nearest `count` regions are enough."""
        centres = self.centres[block]
        chords, nearest = search.query(self.map.points[centres], count)
        true = arc(chords, self.map.coordinates)
        distances, regions = true[:, None], nearest[:, None]
        if self.forms != CIRCLE:
            distances = self._stretched(centres, nearest)
            order = np.argsort(distances, axis=2, kind="stable")
            distances = np.take_along_axis(distances, order, axis=2)
            regions = np.take_along_axis(regions, order, axis=2)

        fits, closes = limits.applied(regions, distances, self.map.populations)

        # No form brings a region closer than it truly is, so none unseen lies within the horizon.
        horizon = true[:, -1:] + SAME_DISTANCE / 2
        first_refused = np.where(fits, math.inf, distances).min(axis=2)
        needed = np.minimum(first_refused, limits.radius + 3 * SAME_DISTANCE)
        finished = (needed <= horizon).all(axis=1) | (count == len(self.map))

        kept = np.logical_or.accumulate(closes[..., ::-1], axis=2)[..., ::-1]
        kept &= finished[:, None, None]
        centre, form, _ = np.nonzero(kept)
        chain = block[centre] * len(self.forms) + form
        return Links(chain, regions[kept].astype(np.int32), distances[kept], closes[kept]), finished

    def _stretched(self, centres: Ints, regions: Ints) -> Floats:
        """Distances by centre, form and region."""
        east, north = (offset[:, None] for offset in self._offsets(centres, regions))
        ratios, angles = np.array(self.forms).T[:, :, None]
        along = east * np.cos(angles) + north * np.sin(angles)
        across = ratios * (north * np.cos(angles) - east * np.sin(angles))
        distances: Floats = np.sqrt(along**2 + across**2)
        return distances

    def _offsets(self, centres: Ints, regions: Ints) -> tuple[Floats, Floats]:
        """East and north of each centre, on the plane that keeps true distance and bearing."""
        points = self.map.points
        x, y, z = (points[regions, axis] - points[centres, axis, None] for axis in range(3))
        if self.map.coordinates == "planar":
            return x, y
        lon, lat = np.radians(self.map.places[centres]).T[:, :, None]
        east = y * np.cos(lon) - x * np.sin(lon)
        north = z * np.cos(lat) - (x * np.cos(lon) + y * np.sin(lon)) * np.sin(lat)
        true = arc(np.sqrt(x**2 + y**2 + z**2), "geographic")
        flat = np.sqrt(east**2 + north**2)
        # The centre and its antipode have no bearing.
        east, flat = np.where(flat > 0, east, 1), np.where(flat > 0, flat, 1)
        return east * true / flat, north * true / flat


def _longest_chords(points: Floats, centres: Ints) -> Floats:
    """A point nearer the map's middle than a known chord, less its centre's own distance from the
    middle, cannot make a longer one. That leaves only the map's rim to be searched."""
    points = points - points.mean(axis=0)
    norms = np.linalg.norm(points, axis=1)
    directions = np.indices((3, 3, 3)).reshape(3, -1) - 1
    corners = points[np.unique((points @ directions).argmax(axis=0))]
    cdist = scipy.spatial.distance.cdist  # SciPy imports this slow module on first use
    longest: Floats = cdist(points[centres], corners).max(axis=1)
    rims = longest - norms[centres]
    outermost = np.argsort(-norms)
    points_inward, depths = points[outermost], -norms[outermost]
    for block in _blocks(np.argsort(rims), len(points) // 8):
        rim = points_inward[: np.searchsorted(depths, -rims[block[0]]) + 1]
        longest[block] = np.maximum(longest[block], cdist(points[centres[block]], rim).max(axis=1))
    return longest


def _blocks(items: Ints, cost_of_each: int) -> Iterator[Ints]:
    size = max(1, _BLOCK // max(cost_of_each, 1))
    return (items[start : start + size] for start in range(0, len(items), size))
