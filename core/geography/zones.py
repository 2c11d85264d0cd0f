"""Zones: the sets of regions in which a cluster is looked for.

Every zone is the beginning of a chain of regions, so a kernel finds the sums or products of all a
chain's zones in one walk along it.
"""

import math
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from core.config import Config, ConfigError
from core.geography import neighbour_lists, zone_ladder
from core.geography.maps import Map
from core.geography.neighbours import (
    CIRCLE,
    ELLIPSES,
    Form,
    Limits,
    Links,
    Neighbourhoods,
    check_members,
)
from core.geography.network import Network
from core.numerics.arrays import Floats, Indices, Ints

Shape = Literal[
    "circle", "ellipse", "single", "whole", "custom", "multiscale", "network", "neighbours"
]
BY_DISTANCE = ("circle", "ellipse", "network")
"""The shapes that grow without end, unless they are given a limit."""
Array = TypeVar("Array", bound=NDArray[Any])


class ZonesConfig(Config):
    """The sets of regions in which a cluster is looked for."""

    shape: Shape = Field(
        "circle",
        description="The nearest regions around each region (`circle`, `ellipse`), each region "
        "alone (`single`), the map as one (`whole`), the listed `sets` (`custom`), circles of "
        "all sizes and the whole map (`multiscale`), the nearest along the map's network "
        "(`network`), or the beginnings of the map's neighbour lists (`neighbours`).",
    )
    max_regions: int | None = Field(
        None, ge=1, le=1_000_000, description="The most regions in a zone that grows from a centre."
    )
    max_radius: float | None = Field(
        None,
        gt=0,
        le=1e12,
        description="The largest radius or half long axis, in km or map units; or the longest way "
        "along the network.",
    )
    max_population_share: float | None = Field(
        None, gt=0, le=1, description="The largest share of the map's population in a zone."
    )
    sets: list[Annotated[list[str], Field(min_length=1)]] | None = Field(
        None, min_length=1, description="For `custom`: the ids of each zone's regions."
    )

    @model_validator(mode="after")
    def _settings_suit_the_shape(self) -> Self:
        if self.shape == "custom" and self.sets is None:
            raise ValueError("the shape `custom` needs `sets`")
        if self.shape != "custom" and self.sets is not None:
            raise ValueError("`sets` go only with the shape `custom`")
        for limit in ("max_regions", "max_radius", "max_population_share"):
            shapes = BY_DISTANCE if limit == "max_radius" else (*BY_DISTANCE, "neighbours")
            if getattr(self, limit) is not None and self.shape not in shapes:
                names = ", ".join(f"`{shape}`" for shape in shapes)
                raise ValueError(f"`{limit}` goes only with the shapes {names}")
        return self

    @property
    def needs_limit(self) -> bool:
        limits = self.max_regions, self.max_radius, self.max_population_share
        return self.shape in BY_DISTANCE and not any(limits)


class Chains(NamedTuple):
    """Zones as the kernels walk them; the fields are those of `Zones`."""

    chains: Ints
    members: Indices
    sizes: Indices


class Zones:
    """Distinct sets of regions, numbered along their chains. Immutable."""

    def __init__(
        self, map_: Map, links: Links, around: Neighbourhoods | Network | None = None
    ) -> None:
        self.region_count = len(map_)
        self.graph = map_.graph
        """For the detectors whose clusters follow the map's adjacency."""
        self._around = around
        """Neighbourhoods are of the regions that have a place. The others' chains follow theirs."""
        self._placed = map_.placed
        begins = np.diff(links.chain, prepend=-1) > 0
        ends = np.flatnonzero(links.closes)
        offsets = np.flatnonzero(begins)[np.cumsum(begins)[ends] - 1]
        numbers, firsts = _number_distinct(links.region, offsets, ends, len(map_))

        self.members = _frozen(links.region)
        """The regions of all chains, end to end."""
        self.offsets = _frozen(offsets[firsts].astype(np.int32))
        """Where in `members` each zone begins."""
        self.sizes = _frozen((ends - offsets + 1)[firsts].astype(np.int32))
        self.chains = _frozen(self._chains(map_))
        """Rows of: offset in `members`, first zone, last zone + 1. Each zone is in one row."""

        chains = links.chain[ends]
        centres = chains // (len(around.forms) if around else 1)
        self.centre_zones = _frozen(numbers)
        """Each centre's zones, end to end. A zone may have several centres."""
        self.centre_starts = _frozen(np.flatnonzero(np.diff(centres, prepend=-1, append=-1)))
        """Where in `centre_zones` each centre begins, and the last ends."""
        self.radii = _frozen(links.distance[ends])
        """For each entry of `centre_zones`; half the long axis of an ellipse."""
        self._ends = _frozen(ends.astype(np.int32))
        self._chain_numbers = _frozen(chains.astype(np.int32))

    def __len__(self) -> int:
        return len(self.sizes)

    def regions(self, zone: int) -> Indices:
        """Positions on the map, nearest to the centre first."""
        offset = self.offsets.item(zone)
        return self.members[offset : offset + self.sizes.item(zone)]

    def about(self, centre: int) -> tuple[Chains, Indices]:
        """One centre's zones in the order of `centre_zones`, on a map of only their regions; and
        the positions of those regions."""
        entries = slice(*self.centre_starts[centre : centre + 2])
        sizes = self.sizes[self.centre_zones[entries]]
        offsets = self._ends[entries] - sizes + 1
        members = self.members[offsets[0] : self._ends[entries][-1] + 1]
        regions, local = np.unique(members, return_inverse=True)
        bounds = np.flatnonzero(np.diff(offsets, prepend=-1, append=-1))
        chains = np.column_stack([offsets[bounds[:-1]] - offsets[0], bounds[:-1], bounds[1:]])
        return Chains(_frozen(chains), _frozen(local.astype(np.int32)), _frozen(sizes)), regions

    def axis_ratios(self) -> Floats:
        """For each entry of `centre_zones`: 1 but for an ellipse."""
        ratios = np.array(self._around.forms if self._around else CIRCLE)[:, 0]
        return ratios[self._chain_numbers % len(ratios)]

    def outline(self, entry: int) -> tuple[int, Form] | None:
        """The centre and the form at a position in `centre_zones`, for shapes with a centre."""
        if self._around is None:
            return None
        centre, form = divmod(int(self._chain_numbers[entry]), len(self._around.forms))
        if isinstance(self._around, Network):
            return centre, self._around.forms[form]
        if centre >= len(self._around.centres):
            return None
        return int(self._placed[self._around.centres[centre]]), self._around.forms[form]

    @property
    def nbytes(self) -> int:
        """Counts `extents` whether or not they have been asked for, so that it never changes."""
        fields = dict(vars(self))
        fields.pop("extents", None)
        del fields["_placed"]  # it is the map's
        return sum(a.nbytes for a in fields.values() if isinstance(a, np.ndarray)) + 8 * len(self)

    @cached_property
    def extents(self) -> Floats:
        """A zone's radius over the largest distance from its centre, at the centre that gives the
        least. 0 for shapes without a radius."""
        if self._around is None:
            return _frozen(np.zeros(len(self)))
        farthest = np.maximum(self._around.farthest(), 1e-300)
        extents = np.ones(len(self))
        reaches = farthest.take(self._chain_numbers, mode="clip")  # with no place, no radius
        np.minimum.at(extents, self.centre_zones, self.radii / reaches)
        return _frozen(extents)

    def _chains(self, map_: Map) -> Ints:
        bounds = np.flatnonzero(np.diff(self.offsets, prepend=-1, append=-1))
        chains = np.column_stack([self.offsets[bounds[:-1]], bounds[:-1], bounds[1:]])
        # Chains that lie close share most of their regions, which then stay in the CPU's cache.
        return chains[_z_order(map_.places[self.members[chains[:, 0]]])]


def check_parts(config: ZonesConfig, map_: Map) -> None:
    """Refuses a shape whose zones follow a part that the map lacks."""
    if config.shape == "network" and not map_.network:
        raise ConfigError("zones.shape", "`network` needs the map's network: send its edges")
    if config.shape == "neighbours" and not map_.neighbours:
        raise ConfigError("zones.shape", "`neighbours` needs the map's neighbour lists: send them")


def build_zones(
    config: ZonesConfig,
    map_: Map,
    ellipses: tuple[Form, ...] = ELLIPSES,
    ways: type[Network] = Network,
) -> Zones:
    check_parts(config, map_)
    everyone = np.arange(len(map_))
    match config.shape:
        case "single":
            return Zones(map_, _listed(everyone, everyone))
        case "whole":
            return Zones(map_, _listed(np.zeros_like(everyone), everyone))
        case "multiscale":
            links = _listed(everyone, everyone)
            if len(map_.placed):
                links = _with_placeless(zone_ladder.links(map_.placed_part), map_, len(map_), 1)
            whole = _listed(0 * everyone + 2 * len(map_), everyone)
            return Zones(map_, Links.joined(links, whole))
        case "custom":
            return Zones(map_, _custom(config.sets or [], map_))
        case "network":
            network = ways.of(map_)
            return _limited(map_, network.links(_limits(config, map_, everyone)), network)
        case "neighbours":
            return _limited(map_, neighbour_lists.links(map_, _limits(config, map_, everyone)))
    if not len(map_.placed):
        return Zones(map_, _listed(everyone, everyone))
    around = Neighbourhoods.of(map_.placed_part, CIRCLE if config.shape == "circle" else ellipses)
    links = around.links(_limits(config, map_, map_.placed))
    links = _with_placeless(links, map_, len(around.centres), len(around.forms))
    return _limited(map_, links, around)


def _limited(map_: Map, links: Links, around: Neighbourhoods | Network | None = None) -> Zones:
    if not len(links.chain):
        raise ConfigError(
            "zones.max_population_share", "leaves no zone: every region alone is above it"
        )
    return Zones(map_, links, around)


def _with_placeless(links: Links, map_: Map, centres: int, forms: int) -> Links:
    """The chains of the map's placed part; then each region with no place, as a zone by itself."""
    alone = np.flatnonzero(~map_.has_place)
    if not len(alone):
        return links
    links = links._replace(region=map_.placed.astype(np.int32)[links.region])
    return Links.joined(links, _listed((centres + np.arange(len(alone))) * forms, alone))


def _limits(config: ZonesConfig, map_: Map, members: Ints) -> Limits:
    population = math.inf
    if config.max_population_share is not None:
        if map_.populations is None or np.isnan(map_.populations[members]).any():
            raise ConfigError(
                "zones.max_population_share", "needs the population of every region on the map"
            )
        population = config.max_population_share * np.nansum(map_.populations) * (1 + 1e-12)
    regions = min(config.max_regions or len(map_), len(map_))
    return Limits(regions, config.max_radius or math.inf, population)


def _custom(sets: list[list[str]], map_: Map) -> Links:
    check_members(sum(map(len, sets)))
    chains: list[int] = []
    regions: list[int] = []
    for number, ids in enumerate(sets):
        for region in dict.fromkeys(ids):
            if region not in map_.index:
                raise ConfigError(
                    "zones.sets", f"set {number + 1} names {region[:64]!r}, which is not on the map"
                )
            chains.append(number)
            regions.append(map_.index[region])
    return _listed(np.array(chains), np.array(regions))


def _listed(chains: Ints, regions: Ints) -> Links:
    """Chains that are one zone each."""
    closes = np.diff(chains, append=-1) != 0
    return Links(chains, regions.astype(np.int32), np.zeros(len(chains)), closes)


def _number_distinct(
    members: Indices, offsets: Ints, ends: Ints, region_count: int
) -> tuple[Indices, Ints]:
    """Number the sets `members[offset : end + 1]`; and say where each number first appears.

    A set is known by the sum of its regions' random 64-bit keys. At the limit on members, fewer
    than one map in a million would lose a zone to a collision.
    """
    keys = np.random.PCG64(0).random_raw(region_count)[members]
    sums = np.cumsum(keys)
    _, firsts, sets = np.unique(
        sums[ends] - sums[offsets] + keys[offsets], return_index=True, return_inverse=True
    )
    is_first = np.zeros(len(ends), dtype=np.bool_)
    is_first[firsts] = True
    numbers = np.cumsum(is_first, dtype=np.int32) - np.int32(1)
    return numbers[firsts[sets]], np.flatnonzero(is_first)


def _z_order(places: Floats) -> Ints:
    ranks = places.argsort(axis=0, kind="stable").argsort(axis=0) * 1024 // len(places)
    code = np.zeros(len(places), dtype=np.int64)
    for bit in range(10):
        code |= ((ranks >> bit & 1) << [2 * bit, 2 * bit + 1]).sum(axis=1)
    return np.argsort(code, kind="stable")


def _frozen(array: Array) -> Array:
    array.setflags(write=False)
    return array
