"""A map: the regions that counts refer to."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from core.geography.geometry import Coordinates, embed
from core.numerics.arrays import Flags, Floats, Ints


class Life(NamedTuple):
    """A region's first and last day as ordinals, where it has them, and whom it succeeds."""

    begins: int | None = None
    ends: int | None = None
    succeeds: tuple[str, ...] = ()


class Region(NamedTuple):
    """One region, at `x`, `y` or at that longitude and latitude. With neither it has no place."""

    id: str
    x: float | None
    y: float | None
    name: str | None = None
    population: float | None = None
    outline: str | None = None
    """A GeoJSON geometry."""
    begins: int | None = None
    ends: int | None = None
    succeeds: tuple[str, ...] = ()

    @property
    def life(self) -> Life:
        return Life(self.begins, self.ends, self.succeeds)

    def as_row(self) -> tuple[Any, ...]:
        """For JSON. Most regions have no dates, and leave them out."""
        return tuple(self) if any(self.life) else self[:6]

    @classmethod
    def of_row(cls, row: Sequence[Any]) -> "Region":
        region = cls(*row)
        return region._replace(succeeds=tuple(region.succeeds))


class Census(NamedTuple):
    """A region's population on a day, given by its ordinal."""

    region: str
    stratum: str
    day: int
    population: float


class Edge(NamedTuple):
    """A way between two regions, in both directions. With no distance it is a straight line."""

    a: str
    b: str
    distance: float | None = None


Names = tuple[str, ...]


class Graph(NamedTuple):
    """Region r and those it borders on are `around[starts[r] : starts[r + 1]]`."""

    starts: Ints
    around: Ints


@dataclass(frozen=True, eq=False)
class Map:
    """Regions in a fixed order, which is that of every array of counts."""

    ids: tuple[str, ...]
    places: Floats
    """`(x, y)` or `(lon, lat)` of each region; NaN for one with no place."""
    coordinates: Coordinates
    populations: Floats | None = None
    """NaN where a region's population is not known."""
    names: tuple[str | None, ...] | None = None
    census: tuple[Census, ...] = ()
    adjacency: tuple[tuple[str, str], ...] = ()
    outlines: tuple[str | None, ...] = field(default=(), kw_only=True)
    """Empty if no region has one."""
    lives: tuple[Life, ...] = field(default=(), kw_only=True)
    """Empty if no region begins or ends."""
    network: tuple[Edge, ...] = field(default=(), kw_only=True)
    """Each pair of regions at most once."""
    neighbours: tuple[Names, ...] = field(default=(), kw_only=True)
    """Lists of regions and meta locations, in the order in which they enter a zone."""
    meta_locations: tuple[Names, ...] = field(default=(), kw_only=True)
    """Each is a name, and then the regions and meta locations that it stands for."""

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
        lives = tuple(region.life for region in regions)
        return cls(
            tuple(region.id for region in regions),
            np.array([(region.x, region.y) for region in regions], dtype=np.float64),
            coordinates,
            None if np.isnan(populations).all() else populations,
            tuple(region.name for region in regions),
            tuple(census),
            tuple(adjacency),
            outlines=outlines if any(outlines) else (),
            lives=lives if any(map(any, lives)) else (),
        )

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def points(self) -> Floats:
        return embed(self.places, self.coordinates)

    @cached_property
    def has_place(self) -> Flags:
        return np.asarray(~np.isnan(self.places[:, 0]))

    @cached_property
    def placed(self) -> Ints:
        """The positions of the regions that have a place."""
        return np.flatnonzero(self.has_place)

    @cached_property
    def placed_part(self) -> "Map":
        """Those regions alone, for whatever goes by distance."""
        if len(self.placed) == len(self):
            return self
        kept = self.placed.tolist()
        return Map(
            tuple(self.ids[region] for region in kept),
            self.places[kept],
            self.coordinates,
            None if self.populations is None else self.populations[kept],
            self.names and tuple(self.names[region] for region in kept),
            adjacency=self.adjacency,
        )

    @cached_property
    def days(self) -> Ints:
        """Each region's first day, and in a second row its last."""
        lives = self.lives or [Life()] * len(self)
        never = date.max.toordinal()
        return np.array([(life.begins or 1, life.ends or never) for life in lives]).T

    def living(self, first: int, last: int) -> Flags:
        """The regions that exist on any of these days."""
        return np.asarray((self.days[0] <= last) & (self.days[1] >= first))

    @cached_property
    def successions(self) -> Ints:
        """Rows of a region and one that succeeds it."""
        pairs = [(self.index[a], b) for b, life in enumerate(self.lives) for a in life.succeeds]
        return np.array(pairs, dtype=np.int64).reshape(-1, 2)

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
    def _shape_digests(self) -> dict[str, str]:
        read = {"network": self.network, "neighbours": (self.neighbours, self.meta_locations)}
        return {shape: hashlib.sha256(repr(of).encode()).hexdigest() for shape, of in read.items()}

    def digest_for(self, shape: str) -> str:
        """`digest`, and that of whatever else the zones of this shape are made from."""
        return self.digest + self._shape_digests.get(shape, "")

    @property
    def digests(self) -> tuple[str, ...]:
        """Of all that any monitor reads."""
        return self.digest, self.graph_digest, *self._shape_digests.values()

    @cached_property
    def digest(self) -> str:
        """Of what every area monitor reads. It seeds calibrations, so it leaves out the rest."""
        digest = hashlib.sha256(repr((self.ids, self.coordinates, self.census)).encode())
        digest.update(np.ascontiguousarray(self.places).tobytes())
        if self.populations is not None:
            digest.update(self.populations.tobytes())
        if self.lives:
            digest.update(repr([tuple(life) for life in self.lives]).encode())
        return digest.hexdigest()

    def name(self, region: str) -> str:
        return (self.names and self.names[self.index[region]]) or region
