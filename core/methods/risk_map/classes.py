"""The classes of graphs in Piroutek's section 3.2, and their priors."""

from abc import abstractmethod
from typing import Annotated, Any, Literal

import numpy as np
import scipy
from pydantic import Field

from core.config import Config, ConfigError
from core.geography import geometry
from core.geography.maps import Map
from core.methods.risk_map import graphs, moves
from core.methods.risk_map.moves import Layer
from core.numerics.arrays import Floats, Ints

MOST_FOR_ALL_PAIRS = 300
USUAL_NEIGHBOURS = 10

Chance = Annotated[float, Field(ge=1e-6, le=1 - 1e-6)]
Shape = Annotated[float, Field(ge=0.01, le=1000)]


class GraphClass(Config):
    """A family of graphs of neighbours, with a prior over it."""

    weight: float = Field(
        1, ge=0.01, le=1, description="Of its edges. The classes' weights add up, to at most 1."
    )

    def check(self, map_: Map) -> None:
        """Raises ConfigError if the map lacks what the class needs."""

    @abstractmethod
    def layer(self, map_: Map, people: Floats) -> Layer: ...

    def _layer(self, kind: int, **arrays: Any) -> Layer:
        floats, ints = np.zeros(1), np.zeros(1, np.int64)
        empty = Layer(
            kind,
            float(self.weight),
            graphs.NO_PAIRS,
            floats,
            floats,
            floats,
            ints,
            ints,
            graphs.NO_PAIRS,
        )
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
        return self._layer(moves.LADDER, pairs=pairs, ends=ends, by_rung=np.log(chances[possible]))


class Adjacency(GraphClass):
    """Regions that share a border. Alone, this is the classical model."""

    kind: Literal["adjacency"]

    def check(self, map_: Map) -> None:
        _require_adjacency(map_, self.kind)

    def layer(self, map_: Map, people: Floats) -> Layer:
        pairs = graphs.borders(map_)
        return self._layer(moves.LADDER, pairs=pairs, ends=np.array([len(pairs)]))


class SpanningTree(GraphClass):
    """Class 1: any tree that joins the regions."""

    kind: Literal["spanning_tree"]
    among: Literal["adjacency", "all"] = Field("adjacency", description="The pairs it may use.")

    def check(self, map_: Map) -> None:
        (_require_adjacency if self.among == "adjacency" else _require_few)(map_, self.kind)

    def layer(self, map_: Map, people: Floats) -> Layer:
        pairs = graphs.borders(map_) if self.among == "adjacency" else graphs.every_pair(len(map_))
        return self._flags(moves.TREE, pairs, len(map_), 0.5)


class Pruned(GraphClass):
    """Classes 4 and 6: the adjacency without some of its edges."""

    kind: Literal["pruned"]
    chance: Chance | None = Field(
        0.5, description="That an edge stays. With null, every number of edges is as likely."
    )
    connected: bool = Field(True, description="Never cut the map in two.")

    def check(self, map_: Map) -> None:
        _require_adjacency(map_, self.kind)

    def layer(self, map_: Map, people: Floats) -> Layer:
        kind = moves.CONNECTED if self.connected else moves.SUBSET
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

    def layer(self, map_: Map, people: Floats) -> Layer:
        kind = moves.CONNECTED if self.connected else moves.SUBSET
        return self._flags(kind, graphs.every_pair(len(map_)), len(map_), self.chance)


class Nearest(GraphClass):
    """Class 2: two regions are joined if either is among the other's k nearest."""

    kind: Literal["nearest"]
    most: int = Field(USUAL_NEIGHBOURS, ge=1, le=1000, description="The largest k.")
    chance: Chance | None = Field(
        None, description="k − 1 is binomial with this chance. Else every k is as likely."
    )

    def layer(self, map_: Map, people: Floats) -> Layer:
        most, ranks = min(self.most, len(map_) - 1), _ranks(map_)
        chances = np.ones(most)
        if self.chance:
            chances = scipy.stats.binom.pmf(np.arange(most), most - 1, self.chance)
        keys = np.minimum(ranks, ranks.T)[np.triu_indices(len(map_), 1)]
        return self._ladder(len(map_), keys.astype(np.float64), np.arange(1.0, most + 1), chances)


class Distance(GraphClass):
    """Class 3: regions within a distance d of each other."""

    kind: Literal["distance"]
    most: float | None = Field(
        None,
        ge=1e-9,
        le=1e12,
        description="The largest d. Else that which gives regions 10 neighbours on average.",
    )
    beta: tuple[Shape, Shape] = Field((1, 1), description="d over `most` has this beta prior.")

    def layer(self, map_: Map, people: Floats) -> Layer:
        keys = _distances(map_)
        usual = np.sort(keys)[: USUAL_NEIGHBOURS * len(map_) // 2][-1]
        most = self.most or max(float(usual), 1e-9) * (1 + 1e-6)
        rungs = np.unique(np.append(keys[keys <= most], 0))
        chances = np.diff(scipy.special.betainc(*self.beta, np.append(rungs / most, 1)))
        return self._ladder(len(map_), keys, rungs, chances)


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

    def layer(self, map_: Map, people: Floats) -> Layer:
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
    link: Literal["nearest", "each_other", "serving"] = Field(
        "nearest",
        description="Each hub to its k nearest regions; the hubs to each other; or that, and every "
        "other region to its nearest hub.",
    )
    chance: Chance = Field(0.03, description="The number of hubs is binomial with this chance.")
    count: int | None = Field(None, ge=1, le=1000, description="Or it is this.")
    reach: Chance = Field(0.05, description="k is binomial over n − 2 regions with this chance.")
    by: Literal["log_population", "population"] = Field(
        "log_population", description="What a region's chance of being a hub grows with."
    )

    def check(self, map_: Map) -> None:
        if (self.count or 0) > len(map_):
            raise ConfigError("graph", f"`count` is above the map's {len(map_)} regions")

    def layer(self, map_: Map, people: Floats) -> Layer:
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
        kinds = {"nearest": moves.HUBS_NEAREST, "each_other": moves.HUBS_LINKED}
        return self._layer(
            kinds.get(self.link, moves.HUBS_SERVING),
            by_count=prior - totals,
            by_region=by_region,
            by_rung=scipy.stats.binom.logpmf(np.arange(reaches + 1), reaches, self.reach),
            ranks=_ranks(map_),
        )


AnyClass = Annotated[
    Adjacency | SpanningTree | Pruned | Extended | Nearest | Distance | Covariate | Hubs,
    Field(discriminator="kind"),
]


def is_fixed(layer: Layer) -> bool:
    return layer.kind == moves.LADDER and len(layer.ends) == 1


def first_state(layer: Layer, size: int, random: np.random.Generator) -> Ints:
    """A graph of the class, about as likely as its prior says, so that chains start apart."""

    def drawn(log_chances: Floats) -> int:
        return int(np.argmax(log_chances + random.gumbel(size=len(log_chances))))

    if layer.kind == moves.LADDER:
        return np.array([drawn(layer.by_rung)])
    if layer.kind == moves.TREE:
        return graphs.random_forest(layer.pairs, size, random)
    places = len(layer.by_count) - 1
    counts = np.arange(places + 1)
    ways = -scipy.special.betaln(counts + 1, places - counts + 1)
    if layer.kind > moves.LADDER:
        count = drawn(layer.by_count + ways + counts * np.log(np.exp(layer.by_region).mean()))
        order = np.argsort(-layer.by_region - random.gumbel(size=size))
        return np.append(np.isin(np.arange(size), order[:count]), drawn(layer.by_rung))
    flags = (random.permutation(places) < drawn(layer.by_count + ways)).astype(np.int64)
    if layer.kind == moves.CONNECTED:
        flags |= graphs.random_forest(layer.pairs, size, random)
    return flags


def _distances(map_: Map) -> Floats:
    """Of every pair. Rounded, so that regions at one distance enter together."""
    chords = scipy.spatial.distance.pdist(map_.points)
    return np.round(geometry.arc(chords, map_.coordinates), 9)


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
