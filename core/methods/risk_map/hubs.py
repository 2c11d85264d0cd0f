"""Moves of a layer of hubs.

A hub's θ is close to the mean of its many neighbours', and few other regions' are. So given θ the
hubs would change slowly, and these moves carry θ and φ along.
"""

import math

import numpy as np

from core.methods.risk_map.carrying import Evidence, carried, carry, hubs_last
from core.methods.risk_map.layers import (
    HUBS_REACHING,
    HUBS_SERVING,
    Layer,
    join,
    layered,
    measure,
    pair_at,
)
from core.numerics.arrays import Floats, Ints, kernel


@kernel()
@carried
def update(
    layer: Layer,
    state: Ints,
    other_pairs: Ints,
    other_weights: Floats,
    evidence: Evidence,
    parameters: Floats,
    parts: Floats,
    position: Ints,
    work: Floats,
    moves: int,
    random: np.random.Generator,
) -> tuple[Ints, Floats]:
    """Moves the `state` and the `parts`, θ and φ. Returns the whole graph."""
    pairs, weights, density = other_pairs, other_weights, 0.0
    trial, new_parts, scores = state.copy(), parts.copy(), np.empty_like(parts)
    for move in range(-1, moves):  # the first only takes stock
        gain = _propose(layer, trial, random) if move >= 0 else 0.0
        taken = False
        if gain > -np.inf:
            graph = join(other_pairs, other_weights, layer, edges(layer, trial), work)
            order = hubs_last(graph[0], position)
            new = carry(*graph, evidence, parameters, order, work, new_parts, scores, move >= 0)
            new += measure(*graph, parameters[3], new_parts[0], order, work)[0] / 2
            taken = move < 0 or math.log(random.random()) < gain + new - density
            if taken:
                (pairs, weights), density = graph, new
                for region in range(len(position)):
                    parts[0, region], parts[1, region] = new_parts[0, region], new_parts[1, region]
        for place in range(len(state)):
            state[place] = trial[place] = trial[place] if taken else state[place]
    return pairs, weights


@kernel()
@layered
def edges(layer: Layer, state: Ints) -> Ints:
    """The positions of a state's edges among all pairs, each once."""
    kind, ranks, reaches, hubs = layer.kind, layer.ranks, layer.ends, _hubs(state)
    size, count = len(ranks), 0
    found = np.empty(len(hubs) * size, np.int64)
    for region in range(size if len(hubs) else 0):
        closest = hubs[0]
        for hub in hubs:
            if kind == HUBS_SERVING and ranks[region, hub] < ranks[region, closest]:
                closest = hub
        for hub in hubs:
            if kind == HUBS_REACHING:
                back = ranks[region, hub] <= reaches[region] + state[-1]
                twice = state[region] == 1 and region <= hub and back
                linked = ranks[hub, region] <= reaches[hub] + state[-1] and not twice
            else:
                linked = region < hub if state[region] else kind == HUBS_SERVING and hub == closest
            if linked:
                found[count] = pair_at(hub, region, size)
                count += 1
    return found[:count]


@kernel()
def _hubs(state: Ints) -> Ints:
    found, count = np.empty(len(state), np.int64), 0
    for region in range(len(state) - 1):
        found[count] = region
        count += state[region]
    return found[:count]


@kernel()
def _propose(layer: Layer, state: Ints, random: np.random.Generator) -> float:
    """Changes the rung, or adds, removes or shifts a hub. Returns the log ratio of the priors
    and of the proposals."""
    rungs, size, hubs = len(layer.by_rung), len(layer.ranks), _hubs(state)
    by_count, by_region, count = layer.by_count, layer.by_region, len(hubs)
    if rungs > 1 and random.random() < 0.2:
        old = state[-1]
        state[-1] += int((rungs / 2 + 1) ** random.random()) * (1 if random.random() < 0.5 else -1)
        if not 0 <= state[-1] < rungs:
            return -math.inf
        return float(layer.by_rung[state[-1]] - layer.by_rung[old])
    choice = random.random()
    if choice < 0.3:
        new = int(random.random() * size)
        if state[new]:
            return -math.inf
        state[new] = 1
        gain = by_count[count + 1] - by_count[count] + by_region[new]
        return float(gain + math.log(size / (count + 1)))
    if not count:
        return -math.inf
    hub = hubs[int(random.random() * count)]
    state[hub] = 0
    if choice < 0.6:
        gain = by_count[count - 1] - by_count[count] - by_region[hub]
        return float(gain + math.log(count / size))
    # A near region would keep most of the hub's edges, so the k-th nearest has a chance of 1/k.
    ranks, total = layer.ranks, _nearness(layer.ranks[hub])
    new, left = -1, random.random() * total
    while left >= 0 and new < size - 1:
        new += 1
        left -= 1 / ranks[hub, new] if new != hub else 0.0
    if state[new] or new == hub:
        return -math.inf
    state[new] = 1
    back = ranks[hub, new] * total / (ranks[new, hub] * _nearness(ranks[new]))
    return float(by_region[new] - by_region[hub] + math.log(back))


@kernel()
def _nearness(ranks: Ints) -> float:
    total = 0.0
    for rank in ranks:
        total += 1 / rank if rank else 0.0
    return total
