"""The classes of graphs in Piroutek's section 3.2, and their priors."""

from abc import abstractmethod
from typing import Annotated, Any, Literal, Self

import numpy as np
import scipy
from pydantic import Field, model_validator

from core.config import Config, ConfigError
from core.geography import geometry
from core.geography.maps import Map
from core.methods.risk_map import graphs, layers
from core.methods.risk_map.layers import Layer
from core.numerics.arrays import Floats, Ints

MOST_FOR_ALL_PAIRS = 300
USUAL_NEIGHBOURS = 10
LEAST_WEIGHT = 1e-6
"""Of a decayed edge, so that it stays an edge."""

Chance = Annotated[float, Field(ge=1e-6, le=1 - 1e-6)]
Shape = Annotated[float, Field(ge=0.01, le=1000)]
Length = Annotated[float, Field(ge=1e-9, le=1e12)]


class Decay(Config):
    """Weights that fall as a power of distance, as in the paper's first application."""

    half: Length = Field(description="The distance at which an edge has half its weight.")
    full: Length = Field(1, description="Up to this distance an edge has all of it.")

    @model_validator(mode="after")
    def _falls(self) -> Self:
        if self.half <= self.full:
            raise ValueError(f"`half` must be above `full`, which is {self.full:g}")
        return self

    def at(self, distances: Floats) -> Floats:
        power = np.log(0.5) / np.log(self.half / self.full)
        kept: Floats = np.maximum(np.maximum(distances / self.full, 1) ** power, LEAST_WEIGHT)
        return kept


class GraphClass(Config):
    """A family of graphs of neighbours, with a prior over it."""

    weight: float = Field(
        1, ge=0.01, le=1, description="Of its edges. The classes' weights add up, to at most 1."
    )
    decay: Decay | None = Field(None, description="Makes longer edges weigh less.")

    def check(self, map_: Map) -> None:
        """Raises ConfigError if the map lacks what the class needs."""

    def layer(self, map_: Map, people: Floats) -> Layer:
        layer = self._unweighted(map_, people)
        weights = np.full(len(layer.pairs), float(self.weight))
        if self.decay:
            a, b = map_.points[layer.pairs.T]
            weights *= self.decay.at(geometry.arc(np.linalg.norm(a - b, axis=1), map_.coordinates))
        return layer._replace(weights=weights)

    @abstractmethod
    def _unweighted(self, map_: Map, people: Floats) -> Layer: ...

    def _layer(self, kind: int, **arrays: Any) -> Layer:
        floats, ints, none = np.zeros(1), np.zeros(1, np.int64), graphs.NO_PAIRS
        empty = Layer(kind, none, floats, floats, floats, floats, ints, ints, none)
        packed: dict[str, Any] = {name: np.ascontiguousarray(a) for name, a in arrays.items()}
        return empty._replace(**packed)

    def _flags(self, kind: int, pairs: Ints, size: int, chance: float | None) -> Layer:
        """Each pair is an edge with a chance. With none, every number of edges is as likely."""
        counts = np.arange(len(pairs) + 1)
        order = np.argsort(pairs.ravel(), kind="stable")
        return self._layer(
            kind,
            pairs=pairs,
            by_count=scipy.special.betaln(counts + 1, len(pairs) - counts + 1)
            if chance is None
            else counts * scipy.special.logit(chance),
            ends=np.searchsorted(pairs.ravel()[order], np.arange(size + 1)),
            incident=order // 2,
        )

    def _ladder(self, size: int, keys: Floats, rungs: Floats, chances: Floats) -> Layer:
        """Each rung has the pairs whose key is no greater than it."""
        order = np.argsort(keys, kind="stable")
        possible = chances > 0
        ends = np.searchsorted(keys[order], rungs[possible], side="right")
        pairs = graphs.every_pair(size)[order[: ends.max()]]
        return self._layer(layers.LADDER, pairs=pairs, ends=ends, by_rung=np.log(chances[possible]))


class Adjacency(GraphClass):
    """Regions that share a border. Alone, this is the classical model."""

    kind: Literal["adjacency"]

    def check(self, map_: Map) -> None:
        _require_adjacency(map_, self.kind)

    def _unweighted(self, map_: Map, people: Floats) -> Layer:
        pairs = graphs.borders(map_)
        return self._layer(layers.LADDER, pairs=pairs, ends=np.array([len(pairs)]))


class SpanningTree(GraphClass):
    """Class 1: any tree that joins the regions."""

    kind: Literal["spanning_tree"]
    among: Literal["adjacency", "all"] = Field("adjacency", description="The pairs it may use.")

    def check(self, map_: Map) -> None:
        (_require_adjacency if self.among == "adjacency" else _require_few)(map_, self.kind)

    def _unweighted(self, map_: Map, people: Floats) -> Layer:
        pairs = graphs.borders(map_) if self.among == "adjacency" else graphs.every_pair(len(map_))
        return self._flags(layers.TREE, pairs, len(map_), 0.5)


class Pruned(GraphClass):
    """Classes 4 and 6: the adjacency without some of its edges."""

    kind: Literal["pruned"]
    chance: Chance | None = Field(
        0.5, description="That an edge stays. With null, every number of edges is as likely."
    )
    connected: bool = Field(True, description="Never cut the map in two.")

    def check(self, map_: Map) -> None:
        _require_adjacency(map_, self.kind)

    def _unweighted(self, map_: Map, people: Floats) -> Layer:
        kind = layers.CONNECTED if self.connected else layers.SUBSET
        return self._flags(kind, graphs.borders(map_), len(map_), self.chance)


class Extended(GraphClass):
    """Classes 5 and 7: edges between any regions. Beside `adjacency`, they extend it."""

    kind: Literal["extended"]
    chance: Chance | None = Field(
        0.01, description="That a pair is an edge. With null, every number of edges is as likely."
    )
    connected: bool = Field(False, description="These edges alone must join all regions.")

    def check(self, map_: Map) -> None:
        _require_few(map_, self.kind)

    def _unweighted(self, map_: Map, people: Floats) -> Layer:
        kind = layers.CONNECTED if self.connected else layers.SUBSET
        return self._flags(kind, graphs.every_pair(len(map_)), len(map_), self.chance)


class Nearest(GraphClass):
    """Class 2: two regions are joined if either is among the other's k nearest."""

    kind: Literal["nearest"]
    most: int = Field(USUAL_NEIGHBOURS, ge=1, le=1000, description="The largest k.")
    chance: Chance | None = Field(
        None, description="k − 1 is binomial with this chance. Else every k is as likely."
    )

    def _unweighted(self, map_: Map, people: Floats) -> Layer:
        most, ranks = min(self.most, len(map_) - 1), _ranks(map_)
        chances = np.ones(most)
        if self.chance:
            chances = scipy.stats.binom.pmf(np.arange(most), most - 1, self.chance)
        keys = np.minimum(ranks, ranks.T)[np.triu_indices(len(map_), 1)]
        return self._ladder(len(map_), keys.astype(np.float64), np.arange(1.0, most + 1), chances)


class Distance(GraphClass):
    """Class 3: regions within a distance d of each other."""

    kind: Literal["distance"]
    most: Length | None = Field(
        None, description="The largest d. Else that which gives regions 10 neighbours on average."
    )
    beta: tuple[Shape, Shape] = Field((1, 1), description="d over `most` has this beta prior.")

    def _unweighted(self, map_: Map, people: Floats) -> Layer:
        keys = _distances(map_)
        most = self.most or _usual_distance(keys, len(map_))
        rungs = np.unique(np.append(keys[keys <= most], 0))
        chances = np.diff(scipy.special.betainc(*self.beta, np.append(rungs / most, 1)))
        return self._ladder(len(map_), keys, rungs, chances)


class Regular(GraphClass):
    """Class 8: any connected graph in which every region has r neighbours."""

    kind: Literal["regular"]
    most: int = Field(USUAL_NEIGHBOURS, ge=2, le=50, description="The largest r.")
    chance: Chance | None = Field(
        None, description="r is binomial over `most` with this chance. Else every r is as likely."
    )
    degree: int | None = Field(None, ge=2, le=50, description="Or r is this.")

    def check(self, map_: Map) -> None:
        _require_few(map_, self.kind)
        if self.degree and self.degree >= len(map_):
            raise ConfigError("graph", f"`degree` must be below the map's {len(map_)} regions")
        if self.degree and self.degree * len(map_) % 2:
            raise ConfigError(
                "graph",
                f"no graph gives each of {len(map_)} regions {self.degree} neighbours: with an odd "
                "number of regions, `degree` must be even",
            )

    def _unweighted(self, map_: Map, people: Floats) -> Layer:
        size, most = len(map_), min(self.most, len(map_) - 1)
        degrees = np.array([self.degree]) if self.degree else np.arange(2, most + 1, 1 + size % 2)
        prior = np.zeros(len(degrees))
        if self.chance and not self.degree:
            prior = scipy.stats.binom.logpmf(degrees, most, self.chance)
        ends = np.cumsum(np.append(0, size * degrees))
        return self._layer(layers.REGULAR, pairs=graphs.every_pair(size), by_rung=prior, ends=ends)


class Covariate(GraphClass):
    """Classes 9 and 10: regions joined by a figure of theirs and a uniform threshold h."""

    kind: Literal["covariate"]
    rule: Literal["both_high", "difference"] = Field(
        "both_high", description="Both figures are at least h, or they differ by at least h."
    )
    values: dict[str, Annotated[float, Field(ge=-1e15, le=1e15)]] | None = Field(
        None, description="By region. Else its population."
    )

    def check(self, map_: Map) -> None:
        if self.values is not None and (odd := self.values.keys() ^ set(map_.ids)):
            fault = "has no value" if min(odd) in map_.index else "is not on the map"
            raise ConfigError("graph", f"in `values`, region {min(odd)[:64]!r} {fault}")

    def _unweighted(self, map_: Map, people: Floats) -> Layer:
        if self.values:
            figures = np.array([self.values[region] for region in map_.ids], np.float64)
        else:
            figures = _known(map_, people, self.kind)
        if not np.ptp(figures):
            raise ConfigError("graph", "`covariate` needs figures that differ between regions")
        a, b = figures[graphs.every_pair(len(map_))].T
        high = self.rule == "both_high"
        keys = -np.minimum(a, b) if high else -np.abs(a - b)
        span = [-figures.max(), -figures.min()] if high else [keys.min(), 0]
        rungs = np.unique(np.append(keys, span))
        return self._ladder(len(map_), keys, rungs[:-1], np.diff(rungs))


class Hubs(GraphClass):
    """A few regions, likelier the more people they have, with links of their own."""

    kind: Literal["hubs"]
    link: Literal["nearest", "within", "each_other", "serving"] = Field(
        "nearest",
        description="Each hub to its k nearest regions; to those within `radius`; the hubs to each "
        "other; or that, and every other region to its nearest hub.",
    )
    chance: Chance = Field(0.03, description="The number of hubs is binomial with this chance.")
    count: int | None = Field(None, ge=1, le=1000, description="Or it is this.")
    reach: Chance = Field(0.05, description="k is binomial over n − 2 regions with this chance.")
    radius: Length | None = Field(
        None, description="For `within`. Else that which gives regions 10 neighbours on average."
    )
    by: Literal["log_population", "population"] = Field(
        "log_population", description="What a region's chance of being a hub grows with."
    )

    @model_validator(mode="after")
    def _radius_goes_with_within(self) -> Self:
        if self.radius and self.link != "within":
            raise ValueError("`radius` goes only with the link `within`")
        return self

    def check(self, map_: Map) -> None:
        if (self.count or 0) > len(map_):
            raise ConfigError("graph", f"`count` is above the map's {len(map_)} regions")

    def _unweighted(self, map_: Map, people: Floats) -> Layer:
        size, people = len(map_), _known(map_, people, self.kind)
        by_region = np.log(people if self.by == "population" else np.log(np.maximum(people, 2)))
        # Among the sets of one size, each is as likely as the product of its regions' weights.
        totals = np.append(0, np.full(size, -np.inf))
        for weight in by_region:
            totals[1:] = np.logaddexp(totals[1:], totals[:-1] + weight)
        counts = np.arange(size + 1)
        prior = scipy.stats.binom.logpmf(counts, size, self.chance)
        if self.count:
            prior = np.where(counts == self.count, 0, -np.inf)
        reaches = size - 2 if self.link == "nearest" else 0
        within = np.zeros(size, np.int64)
        if self.link == "within":
            distances = _distances(map_)
            radius = self.radius or _usual_distance(distances, size)
            within += scipy.spatial.distance.squareform(distances <= radius).sum(axis=1)
        kinds = {"each_other": layers.HUBS_LINKED, "serving": layers.HUBS_SERVING}
        return self._layer(
            kinds.get(self.link, layers.HUBS_REACHING),
            pairs=graphs.every_pair(size),
            ends=within,
            by_count=prior - totals,
            by_region=by_region,
            by_rung=scipy.stats.binom.logpmf(np.arange(reaches + 1), reaches, self.reach),
            ranks=_ranks(map_),
        )


AnyClass = Annotated[
    Adjacency | SpanningTree | Pruned | Extended | Nearest | Distance | Regular | Covariate | Hubs,
    Field(discriminator="kind"),
]


def _distances(map_: Map) -> Floats:
    """Of every pair. Rounded, so that regions at one distance enter together."""
    chords = scipy.spatial.distance.pdist(map_.points)
    return np.round(geometry.arc(chords, map_.coordinates), 9)


def _usual_distance(distances: Floats, size: int) -> float:
    usual = np.sort(distances)[: USUAL_NEIGHBOURS * size // 2][-1]
    return max(float(usual), 1e-9) * (1 + 1e-6)


def _ranks(map_: Map) -> Ints:
    distances = scipy.spatial.distance.squareform(_distances(map_))
    np.fill_diagonal(distances, -1)
    return np.array([np.searchsorted(np.sort(row), row) for row in distances])


def _known(map_: Map, people: Floats, kind: str) -> Floats:
    if not (people > 0).all():
        raise ConfigError(
            "graph",
            f"`{kind}` needs every region's population, and {map_.ids[np.argmin(people > 0)]} has "
            "none: give it in the rows, in the map's regions or in its population table",
        )
    return people


def _require_adjacency(map_: Map, kind: str) -> None:
    if not map_.adjacency:
        raise ConfigError(
            "graph",
            f"`{kind}` needs the map's adjacency: give its pairs or GeoJSON outlines, or use "
            '`"graph": "nearest"`, which needs neither',
        )


def _require_few(map_: Map, kind: str) -> None:
    if len(map_) > MOST_FOR_ALL_PAIRS:
        raise ConfigError(
            "graph", f"`{kind}` among all pairs takes {MOST_FOR_ALL_PAIRS} regions, not {len(map_)}"
        )
