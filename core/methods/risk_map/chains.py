"""Running the chains of a risk map."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from core.methods.risk_map import carrying, graphs, hubs, layers, moves, regular
from core.methods.risk_map.field import JOINT_MOVES, RHO, Priors, sweep
from core.methods.risk_map.layers import Layer
from core.numerics import replicates
from core.numerics.arrays import Floats, Ints

MOST_DRAWS = 4000
"""Of all chains together. Longer runs are thinned."""
MOST_GRAPHS = 200
"""Among which the medoids are sought."""
MOVES = {layers.LADDER: 2, layers.SUBSET: 4, layers.CONNECTED: 4, layers.TREE: 4}
HUB_MOVES = 6
SWAPS_BY_REGION = 6
"""The most swaps of ends that a regular graph proposes at once."""


class RiskModel(NamedTuple):
    """The counts, the classes of graphs and the priors."""

    observed: Floats
    expected: Floats
    layers: Sequence[Layer]
    priors: Priors


class Plan(NamedTuple):
    """How many chains run, for how long, and from which seed."""

    chains: int
    warm_up: int
    sweeps: int
    seed: int


@dataclass
class Draws:
    """What one chain kept."""

    log_risks: NDArray[np.float32]
    parameters: Floats
    edge_counts: Ints
    edges: Floats
    """The share of the draws in which each pair is joined. Empty for a fixed graph."""
    hubs: Floats
    graphs: list[Ints] = field(default_factory=list)


def sample(model: RiskModel, plan: Plan, progress: Callable[[float], None]) -> list[Draws]:
    size, done = len(model.observed), []
    pairs, weights = _fixed_part(model)
    table = np.empty(0)
    if all(map(_is_fixed, model.layers)):
        table = graphs.log_determinants(pairs, weights, size, lambda: progress(0))
    kept = min(plan.sweeps, MOST_DRAWS // plan.chains)
    between = np.diff(np.linspace(0, plan.sweeps, kept + 1).round().astype(int)).tolist()
    warming = np.diff([*range(0, plan.warm_up, 10), plan.warm_up]).tolist()

    def run(random: np.random.Generator, width: int, used: int) -> Iterator[Draws]:
        chain = _Chain(model, pairs, weights, table, random)
        draws = Draws(
            np.empty((kept, size), np.float32),
            np.empty((kept, RHO + 1)),
            np.empty(kept, np.int64),
            np.zeros((size, size) if chain.layers else (0, 0)),
            np.zeros(size),
        )
        every = math.ceil(kept * plan.chains / MOST_GRAPHS)
        for number, sweeps in enumerate(warming + between, -len(warming)):
            tuning = 0.3 / math.sqrt(1 + number + len(warming)) if number < 0 else 0.0
            for _ in chain.advance(sweeps, tuning):
                yield draws
            done.append(sweeps)
            if number >= 0:
                chain.record(draws, number, 1 / kept, with_graph=(kept - 1 - number) % every == 0)
        yield draws

    total = plan.chains * (plan.warm_up + plan.sweeps)
    alone = replicates.VALUES_PER_BATCH  # so that each chain is a batch
    return replicates.run(
        run, plan.chains, alone, [plan.seed], lambda _: progress(sum(done) / total)
    )


def _is_fixed(layer: Layer) -> bool:
    return layer.kind == layers.LADDER and len(layer.ends) == 1


def _fixed_part(model: RiskModel) -> tuple[Ints, Floats]:
    fixed = [layer for layer in model.layers if _is_fixed(layer)]
    pairs = np.concatenate([graphs.NO_PAIRS, *(layer.pairs for layer in fixed)])
    weights = np.concatenate([np.empty(0), *(layer.weights for layer in fixed)])
    pairs, places = np.unique(pairs, axis=0, return_inverse=True)
    return pairs, np.minimum(np.bincount(places.ravel(), weights, len(pairs)), 1.0)


def _first_state(layer: Layer, size: int, random: np.random.Generator) -> Ints:
    """A graph of the class, about as likely as its prior says, so that chains start apart."""

    def drawn(log_chances: Floats) -> int:
        return int(np.argmax(log_chances + random.gumbel(size=len(log_chances))))

    if layer.kind == layers.LADDER:
        return np.array([drawn(layer.by_rung)])
    if layer.kind == layers.REGULAR:
        return np.append(regular.first_graphs(layer, size, random), drawn(layer.by_rung))
    if layer.kind == layers.TREE:
        return graphs.random_forest(layer.pairs, size, random)
    places = len(layer.by_count) - 1
    counts = np.arange(places + 1)
    ways = -scipy.special.betaln(counts + 1, places - counts + 1)
    if _has_hubs(layer):
        count = drawn(layer.by_count + ways + counts * np.log(np.exp(layer.by_region).mean()))
        order = np.argsort(-layer.by_region - random.gumbel(size=size))
        return np.append(np.isin(np.arange(size), order[:count]), drawn(layer.by_rung))
    flags = (random.permutation(places) < drawn(layer.by_count + ways)).astype(np.int64)
    if layer.kind == layers.CONNECTED:
        flags |= graphs.random_forest(layer.pairs, size, random)
    return flags


def _has_hubs(layer: Layer) -> bool:
    return layer.kind > layers.REGULAR


class _Chain:
    def __init__(
        self,
        model: RiskModel,
        pairs: Ints,
        weights: Floats,
        table: Floats,
        random: np.random.Generator,
    ) -> None:
        self.model, self.table, self.random = model, table, random
        observed, expected, size = model.observed, model.expected, len(model.observed)
        level = math.log((observed.sum() + 0.5) / expected.sum())
        crude = np.log((observed + 0.5) / (expected * math.exp(level) + 0.5))
        share = random.uniform(0.1, 0.9)
        self.parts = np.outer([share, 1 - share], crude)
        self.theta, self.phi = self.parts
        self.usual_risks = level + crude
        self.evidence = carrying.evidence_about(observed, expected, self.usual_risks)
        precisions = np.exp(random.normal(0, 1, 2)) / (crude.var() + 0.01)
        self.parameters = np.array([level, *precisions, random.uniform(0.05, 0.95)])
        self.steps = np.full(JOINT_MOVES, 0.1)

        self.fixed = self.graph = pairs, weights
        self.layers = [layer for layer in model.layers if not _is_fixed(layer)]
        self.states = [_first_state(layer, size, random) for layer in self.layers]
        self.batches = [4.0] * len(self.layers)
        # Where θ may be all but unstructured, the data cannot tell it from φ.
        self.is_carried = any(layer.kind not in MOVES for layer in self.layers)
        if self.layers:
            self.work = np.zeros((size, size))
            self.graph = self._without(None)
            local = [pairs, *(one.pairs[: 5 * size] for one in self.layers if one.kind in MOVES)]
            local += [np.argwhere(layer.ranks <= 5) for layer in self.layers]
            self.position = graphs.close_numbering(np.concatenate(local), size)

    def advance(self, sweeps: int, tuning: float) -> Iterator[None]:
        """Yields wherever it may be stopped."""
        observed, expected, _, priors = self.model
        state = self.parameters, self.theta, self.phi, self.steps
        rounds, each = (sweeps, 1) if self.layers else (1, sweeps)
        for _ in range(rounds):
            sweep(
                observed,
                expected,
                *self.graph,
                self.table,
                priors,
                *state,
                tuning,
                each,
                self.random,
            )
            for number in range(len(self.layers)):
                self._move(number, tuning)
            if self.is_carried:
                self._move_variances(tuning)
            yield

    def record(self, draws: Draws, number: int, share: float, with_graph: bool) -> None:
        pairs = self.graph[0]
        draws.log_risks[number] = self.parameters[0] + self.theta + self.phi
        draws.parameters[number], draws.edge_counts[number] = self.parameters, len(pairs)
        if not self.layers:
            return
        draws.edges[pairs[:, 0], pairs[:, 1]] += share
        both = zip(self.layers, self.states, strict=True)
        if flags := [state[:-1] for layer, state in both if _has_hubs(layer)]:
            draws.hubs += share * np.any(flags, axis=0)
        if with_graph:
            draws.graphs.append(pairs.astype(np.int16))

    def _move(self, number: int, tuning: float) -> None:
        layer, random = self.layers[number], self.random
        own, room = (layer, self.states[number], *self._without(number)), (self.position, self.work)
        if _has_hubs(layer):
            carried = self.evidence, self.parameters, self.parts
            self.graph = hubs.update(*own, *carried, *room, HUB_MOVES, random)
            return
        given, batch = (self.theta, self.parameters, self.model.priors), self.batches[number]
        if layer.kind == layers.REGULAR:
            pairs, weights, accepted = regular.update(*own, *given, *room, round(batch), random)
            most = SWAPS_BY_REGION * float(len(self.theta))
        else:
            counts = MOVES[layer.kind], round(batch)
            pairs, weights, accepted = moves.update(*own, *given, *room, *counts, random)
            most = len(layer.pairs) / 2
        self.graph = pairs, weights
        self.batches[number] = max(1, min(batch * math.exp(tuning * (accepted - 0.6)), most))

    def _move_variances(self, tuning: float) -> None:
        observed, expected, _, priors = self.model
        carried, room = (self.evidence, self.parameters, self.parts), (self.position, self.work)
        pairs, weights = self.graph
        carrying.update_variances(pairs, weights, *carried, priors, *room, self.random)
        if tuning:
            risks = self.parameters[0] + self.theta + self.phi
            self.usual_risks += tuning * (risks - self.usual_risks)
            self.evidence = carrying.evidence_about(observed, expected, self.usual_risks)

    def _without(self, left_out: int | None) -> tuple[Ints, Floats]:
        graph = self.fixed
        for number, (layer, state) in enumerate(zip(self.layers, self.states, strict=True)):
            if number != left_out:
                edges = regular.edges if layer.kind == layers.REGULAR else moves.edges
                chosen = (hubs.edges if _has_hubs(layer) else edges)(layer, state)
                graph = layers.join(*graph, layer, chosen, self.work)
        return graph
