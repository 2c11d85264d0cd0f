"""Metropolis-Hastings moves of single edges, of a ladder's rung and of ρ, given θ.

This is Piroutek's formula 12. Every move is accepted on the exact determinant of D − ρW.
"""

import math

import numpy as np

from core.methods.risk_map.field import Priors
from core.methods.risk_map.layers import (
    CONNECTED,
    LADDER,
    TREE,
    Layer,
    degrees_with,
    join,
    layered,
    measure,
    reweigh,
)
from core.numerics.arrays import Floats, Ints, kernel


@kernel()
@layered
def update(
    layer: Layer,
    state: Ints,
    other_pairs: Ints,
    other_weights: Floats,
    theta: Floats,
    parameters: Floats,
    priors: Priors,
    position: Ints,
    work: Floats,
    moves: int,
    batch: int,
    random: np.random.Generator,
) -> tuple[Ints, Floats, float]:
    """Moves one layer's `state`, then ρ. Returns the whole graph and the share of moves accepted.

    `work` is a square of zeros, and is left so. `position` numbers the regions for the determinant.
    """
    spatial, rho = parameters[2], parameters[3]
    shape, accepted = priors.shape + len(theta) / 2, 0
    pairs, weights = other_pairs, other_weights
    trial, determinant, form = state.copy(), 0.0, 0.0
    for move in range(-1, moves + 1):  # the first only takes stock, and the last is of ρ
        gain, new_rho, new_pairs, new_weights = 0.0, rho, pairs, weights
        by_edges = layer.kind < LADDER and move < moves
        if move == moves:
            odds = rho / (1 - rho) * math.exp(random.standard_normal() * 2 * 0.1 ** random.random())
            new_rho = odds / (1 + odds)
            gain = math.log(new_rho * (1 - new_rho) / (rho * (1 - rho)))
        else:
            if move >= 0 and by_edges:
                gain = _change_edges(
                    layer, trial, other_pairs, other_weights, theta, spatial, rho, batch, random
                )
            elif move >= 0:
                gain = _change_rung(layer, trial, random)
            if gain > -np.inf:
                own = edges(layer, trial)
                new_pairs, new_weights = join(other_pairs, other_weights, layer, own, work)
        taken = False
        if gain > -np.inf:
            new_determinant, new_form = measure(
                new_pairs, new_weights, new_rho, theta, position, work
            )
            # A move that changes the whole graph takes τθ along, which equals integrating it out.
            ratio = 1.0 if by_edges else (2 * priors.rate + form) / (2 * priors.rate + new_form)
            gain += (new_determinant - determinant) / 2
            gain += -spatial * (new_form - form) / 2 if by_edges else shape * math.log(ratio)
            taken = move < 0 or math.log(random.random()) < gain
            if taken:
                pairs, weights, rho = new_pairs, new_weights, new_rho
                determinant, form = new_determinant, new_form
                spatial *= ratio if move >= 0 else 1.0
                accepted += 0 <= move < moves
        for place in range(len(state)):
            state[place] = trial[place] = trial[place] if taken else state[place]
    parameters[2], parameters[3] = spatial, rho
    return pairs, weights, accepted / moves


@kernel()
@layered
def edges(layer: Layer, state: Ints) -> Ints:
    """The positions of a state's edges among the layer's pairs."""
    found, count = np.empty(len(layer.pairs), np.int64), 0
    for place in range(layer.ends[state[0]] if layer.kind == LADDER else len(state)):
        found[count] = place
        count += 1 if layer.kind == LADDER else state[place]
    return found[:count]


@kernel()
def _change_rung(layer: Layer, state: Ints, random: np.random.Generator) -> float:
    """A symmetric proposal, and its log ratio of priors."""
    old, rungs = state[0], len(layer.by_rung)
    state[0] += int((rungs / 2 + 1) ** random.random()) * (1 if random.random() < 0.5 else -1)
    if not 0 <= state[0] < rungs:
        return -math.inf
    return float(layer.by_rung[state[0]] - layer.by_rung[old])


@kernel()
@layered
def _change_edges(
    layer: Layer,
    state: Ints,
    other_pairs: Ints,
    other_weights: Floats,
    theta: Floats,
    spatial: float,
    rho: float,
    batch: int,
    random: np.random.Generator,
) -> float:
    """Proposes many changes for the price of one determinant.

    They are steps of a reversible chain whose target has the product of the degrees in place of
    the determinant. Returns what the exact ratio must be corrected by, the priors included.
    """
    pairs, weights, size, own = layer.pairs, layer.weights, len(theta), edges(layer, state)
    degrees = degrees_with(other_pairs, other_weights, layer, own, size)
    count, correction = len(own), 0.0
    through, queue = np.full(size, -1), np.empty(size, np.int64)
    for _ in range(batch):
        edge, dropped = int(random.random() * len(pairs)), -1
        if layer.kind == TREE:  # the edge closes a cycle, from which another is dropped
            if state[edge]:
                continue
            dropped = _on_path(layer, state, edge, through, queue, random.random())
        change = _toggle(pairs, state, edge, weights, degrees, theta, spatial, rho)
        sign = 2 * state[edge] - 1
        if dropped >= 0:
            change += _toggle(pairs, state, dropped, weights, degrees, theta, spatial, rho)
            sign = 0
        prior = layer.by_count[count + sign] - layer.by_count[count]
        taken = random.random() * (1 + math.exp(-change - prior)) < 1
        if taken and layer.kind == CONNECTED and sign < 0:
            taken = _on_path(layer, state, edge, through, queue, 0.0) >= 0
        if taken:
            count += sign
            correction -= change
        else:
            _toggle(pairs, state, edge, weights, degrees, theta, spatial, rho)
            if dropped >= 0:
                _toggle(pairs, state, dropped, weights, degrees, theta, spatial, rho)
    return correction


@kernel()
@layered
def _toggle(
    pairs: Ints,
    state: Ints,
    edge: int,
    weights: Floats,
    degrees: Floats,
    theta: Floats,
    spatial: float,
    rho: float,
) -> float:
    """Adds or removes an edge. Returns the change in the approximate log density of θ."""
    step = weights[edge] * (1 - 2 * state[edge])
    state[edge] = 1 - state[edge]
    return reweigh(pairs[edge, 0], pairs[edge, 1], step, degrees, theta, spatial, rho)


@kernel()
def _on_path(layer: Layer, state: Ints, edge: int, through: Ints, queue: Ints, place: float) -> int:
    """The edge at a share `place` of the way between the ends of an absent one. −1 with no way."""
    pairs, ends, incident = layer.pairs, layer.ends, layer.incident
    start, goal = pairs[edge, 0], pairs[edge, 1]
    queue[0], through[start], head, tail = start, edge, 0, 1
    while head < tail and through[goal] < 0:
        region = queue[head]
        head += 1
        for n in range(ends[region], ends[region + 1]):
            link = incident[n]
            other = pairs[link, 0] + pairs[link, 1] - region
            if state[link] and through[other] < 0:
                through[other], queue[tail] = link, other
                tail += 1
    found = -1
    if through[goal] >= 0:
        length, region = 0, goal
        while region != start:
            region = pairs[through[region], 0] + pairs[through[region], 1] - region
            length += 1
        for _ in range(int(place * length) + 1):
            found = through[goal]
            goal = pairs[found, 0] + pairs[found, 1] - goal
    for n in range(tail):
        through[queue[n]] = -1
    return found
