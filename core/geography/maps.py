"""A map: the regions that counts refer to."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from core.geography.geometry import Coordinates, embed
from core.numerics.arrays import Floats, Ints


class Region(NamedTuple):
    """One region, at `x`, `y` or at that longitude and latitude."""

    id: str
    x: float
    y: float
    name: str | None = None
    population: float | None = None
    outline: str | None = None
    """A GeoJSON geometry."""


class Census(NamedTuple):
    """A region's population on a day, given by its ordinal."""

    region: str
    stratum: str
    day: int
    population: float


class Graph(NamedTuple):
    """Region r and those it borders on are `around[starts[r] : starts[r + 1]]`."""

    starts: Ints
    around: Ints


@dataclass(frozen=True, eq=False)
class Map:
    """Regions in a fixed order, which is that of every array of counts."""

    ids: tuple[str, ...]
    places: Floats
    """`(x, y)` or `(lon, lat)` of each region."""
    coordinates: Coordinates
    populations: Floats | None = None
    """NaN where a region's population is not known."""
    names: tuple[str | None, ...] | None = None
    census: tuple[Census, ...] = ()
    adjacency: tuple[tuple[str, str], ...] = ()
    outlines: tuple[str | None, ...] = field(default=(), kw_only=True)
    """Empty if no region has one."""

    @classmethod
    def of(
        cls,
        regions: Sequence[Region],
        coordinates: Coordinates,
        census: Sequence[Census] = (),
        adjacency: Sequence[tuple[str, str]] = (),
    ) -> "Map":
        populations = np.array([region.population for region in regions], dtype=np.float64)
        outlines = tuple(region.outline for region in regions)
        return cls(
            tuple(region.id for region in regions),
            np.array([(region.x, region.y) for region in regions], dtype=np.float64),
            coordinates,
            None if np.isnan(populations).all() else populations,
            tuple(region.name for region in regions),
            tuple(census),
            tuple(adjacency),
            outlines=outlines if any(outlines) else (),
        )

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def points(self) -> Floats:
        return embed(self.places, self.coordinates)

    @cached_property
    def index(self) -> dict[str, int]:
        return {region: position for position, region in enumerate(self.ids)}

    @cached_property
    def graph(self) -> Graph:
        own = np.arange(len(self))
        pairs = [(self.index[a], self.index[b]) for a, b in self.adjacency]
        a, b = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        links = np.unique(np.concatenate([a, b, own]) * len(self) + np.concatenate([b, a, own]))
        return Graph(
            np.searchsorted(links // len(self), np.arange(len(self) + 1)), links % len(self)
        )

    @cached_property
    def graph_digest(self) -> str:
        """Apart from `digest`, since only the searches that grow clusters read the adjacency."""
        return hashlib.sha256(b"".join(array.tobytes() for array in self.graph)).hexdigest()

    @cached_property
    def digest(self) -> str:
        """Differs between two maps whenever a monitor's result could, adjacency aside."""
        digest = hashlib.sha256(repr((self.ids, self.coordinates, self.census)).encode())
        digest.update(np.ascontiguousarray(self.places).tobytes())
        if self.populations is not None:
            digest.update(self.populations.tobytes())
        return digest.hexdigest()

    def name(self, region: str) -> str:
        return (self.names and self.names[self.index[region]]) or region
