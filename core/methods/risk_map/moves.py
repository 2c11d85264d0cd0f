"""Metropolis-Hastings moves of the graph and of ρ, given θ (Piroutek's formula 12).

A graph is the sum of layers, each from one class, with an edge's weight capped at 1. Every move is
accepted on the exact determinant of D − ρW.
"""

import math
from typing import NamedTuple

import numpy as np

from core.methods.risk_map.field import Priors
from core.numerics.arrays import Floats, Ints, kernel

SUBSET, CONNECTED, TREE, LADDER, HUBS_NEAREST, HUBS_LINKED, HUBS_SERVING = range(7)


class Layer(NamedTuple):
    """A class of graphs and its prior. One of its graphs is a `state`:

    - `SUBSET`, `CONNECTED`, `TREE`: a flag for each of `pairs`.
    - `LADDER`: one rung r, which stands for the first `ends[r]` pairs.
    - hubs: a flag for each region, and last a rung, the number of nearest regions that they reach.
    """

    kind: int
    weight: float
    pairs: Ints
    by_count: Floats
    """The log prior of a state with so many flags."""
    by_region: Floats
    """What each hub adds to that."""
    by_rung: Floats
    ends: Ints
    """Where connection matters, region r's pairs are `incident[ends[r] : ends[r + 1]]`."""
    incident: Ints
    ranks: Ints
    """`ranks[a, b]` is k if b is the k-th nearest to a."""


@kernel()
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
                gain = _change_rung_or_hub(layer, trial, random)
            if gain > -np.inf:
                own = edges(layer, trial)
                new_pairs, new_weights = join(other_pairs, other_weights, own, layer.weight, work)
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
def edges(layer: Layer, state: Ints) -> Ints:
    """A state's pairs, each once and with the lower region first."""
    kind, ranks = layer.kind, layer.ranks
    if kind == LADDER:
        return layer.pairs[: layer.ends[state[0]]]
    flagged, count = np.empty(len(state), np.int64), 0
    for place in range(len(state) if kind < LADDER else len(ranks)):
        flagged[count] = place
        count += state[place]
    found, size = np.empty((count * max(len(ranks), 1), 2), np.int64), 0
    if kind < LADDER:
        for n in range(count):
            found[n, 0], found[n, 1] = layer.pairs[flagged[n], 0], layer.pairs[flagged[n], 1]
        return found
    for region in range(len(ranks) if count else 0):
        closest = flagged[0]
        for n in range(count if kind == HUBS_SERVING else 0):
            if ranks[region, flagged[n]] < ranks[region, closest]:
                closest = flagged[n]
        for n in range(count):
            hub = flagged[n]
            if kind == HUBS_NEAREST:
                twice = state[region] == 1 and region < hub and ranks[region, hub] <= state[-1]
                linked = region != hub and ranks[hub, region] <= state[-1] and not twice
            else:
                linked = region < hub if state[region] else kind == HUBS_SERVING and hub == closest
            if linked:
                found[size, 0], found[size, 1] = min(hub, region), max(hub, region)
                size += 1
    return found[:size]


@kernel()
def join(
    pairs: Ints, weights: Floats, more: Ints, weight: float, work: Floats
) -> tuple[Ints, Floats]:
    """A graph with further pairs, all of one weight."""
    most = len(pairs) + len(more)
    joined, summed, size = np.empty((most, 2), np.int64), np.empty(most), 0
    for n in range(most):
        source, row = (pairs, n) if n < len(pairs) else (more, n - len(pairs))
        a, b = source[row, 0], source[row, 1]
        if work[a, b] == 0:
            joined[size, 0], joined[size, 1] = a, b
            size += 1
        work[a, b] += weights[n] if n < len(pairs) else weight
    for n in range(size):
        summed[n] = min(work[joined[n, 0], joined[n, 1]], 1.0)
        work[joined[n, 0], joined[n, 1]] = 0
    return joined[:size], summed[:size]


@kernel(fastmath={"reassoc", "contract"})
def measure(
    pairs: Ints, weights: Floats, rho: float, theta: Floats, position: Ints, work: Floats
) -> tuple[float, float]:
    """ln det(D − ρW) and θ'(D − ρW)θ, where a region with no neighbour has 1 in D.

    Cholesky's factor has nothing to the left of a row's first edge, so with neighbours numbered
    closely the cost is far below that of a dense matrix.
    """
    size, form, determinant = len(theta), 0.0, 0.0
    first = np.empty(size, np.int64)
    for row in range(size):
        first[row] = row
    for edge in range(len(pairs)):
        a, b = position[pairs[edge, 0]], position[pairs[edge, 1]]
        a, b = max(a, b), min(a, b)
        work[a, b] = -rho * weights[edge]
        work[a, a] += weights[edge]
        work[b, b] += weights[edge]
        first[a] = min(first[a], b)
        form -= 2 * rho * weights[edge] * theta[pairs[edge, 0]] * theta[pairs[edge, 1]]
    for region in range(size):
        row = position[region]
        if work[row, row] == 0:
            work[row, row] = 1.0
        form += work[row, row] * theta[region] * theta[region]
    for row in range(size):
        for column in range(first[row], row + 1):
            left = work[row, column]
            # Unsigned, since a check for negative indices would keep the loop from vectorising.
            for k in range(np.uint64(max(first[row], first[column])), np.uint64(column)):
                left -= work[row, k] * work[column, k]
            if column < row:
                work[row, column] = left * work[column, column]
            else:
                work[row, row] = 1 / math.sqrt(left)
                determinant += math.log(left)
    for row in range(size):
        for k in range(np.uint64(first[row]), np.uint64(row + 1)):
            work[row, k] = 0
    return determinant, form


@kernel()
def _change_rung_or_hub(layer: Layer, state: Ints, random: np.random.Generator) -> float:
    """A symmetric proposal, and its log ratio of priors."""
    choice, rungs, size = random.random(), len(layer.by_rung), len(layer.ranks)
    if layer.kind == LADDER or (rungs > 1 and choice < 0.2):
        old = state[-1]
        state[-1] += int((rungs / 2 + 1) ** random.random()) * (1 if random.random() < 0.5 else -1)
        if not 0 <= state[-1] < rungs:
            return -math.inf
        return float(layer.by_rung[state[-1]] - layer.by_rung[old])
    count = 0
    for region in range(size):
        count += state[region]
    chosen = int(random.random() * size)
    if choice < 0.6:
        sign = 1 - 2 * state[chosen]
        state[chosen] += sign
        gain = layer.by_count[count + sign] - layer.by_count[count] + sign * layer.by_region[chosen]
        return float(gain)
    if state[chosen] or not count:
        return -math.inf
    hub, skipped = -1, int(random.random() * count)
    while skipped >= 0:
        hub += 1
        skipped -= state[hub]
    state[hub], state[chosen] = 0, 1
    return float(layer.by_region[chosen] - layer.by_region[hub])


@kernel()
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
    pairs, weight, size = layer.pairs, layer.weight, len(theta)
    degrees, count, correction = np.zeros(size), 0, 0.0
    for end in range(2 * len(other_pairs)):
        degrees[other_pairs[end // 2, end % 2]] += other_weights[end // 2]
    for edge in range(len(pairs)):
        count += state[edge]
        degrees[pairs[edge, 0]] += weight * state[edge]
        degrees[pairs[edge, 1]] += weight * state[edge]
    through, queue = np.full(size, -1), np.empty(size, np.int64)
    for _ in range(batch):
        edge, dropped = int(random.random() * len(pairs)), -1
        if layer.kind == TREE:  # the edge closes a cycle, from which another is dropped
            if state[edge]:
                continue
            dropped = _on_path(layer, state, edge, through, queue, random.random())
        change = _toggle(pairs, state, edge, weight, degrees, theta, spatial, rho)
        sign = 2 * state[edge] - 1
        if dropped >= 0:
            change += _toggle(pairs, state, dropped, weight, degrees, theta, spatial, rho)
            sign = 0
        prior = layer.by_count[count + sign] - layer.by_count[count]
        taken = random.random() * (1 + math.exp(-change - prior)) < 1
        if taken and layer.kind == CONNECTED and sign < 0:
            taken = _on_path(layer, state, edge, through, queue, 0.0) >= 0
        if taken:
            count += sign
            correction -= change
        else:
            _toggle(pairs, state, edge, weight, degrees, theta, spatial, rho)
            if dropped >= 0:
                _toggle(pairs, state, dropped, weight, degrees, theta, spatial, rho)
    return correction


@kernel()
def _toggle(
    pairs: Ints,
    state: Ints,
    edge: int,
    weight: float,
    degrees: Floats,
    theta: Floats,
    spatial: float,
    rho: float,
) -> float:
    """Adds or removes an edge. Returns the change in the approximate log density of θ."""
    step = weight * (1 - 2 * state[edge])
    state[edge] = 1 - state[edge]
    change: float = spatial * rho * step * theta[pairs[edge, 0]] * theta[pairs[edge, 1]]
    for side in range(2):
        region = pairs[edge, side]
        before = degrees[region] if degrees[region] > 1e-9 else 1.0
        degrees[region] += step
        after = degrees[region] if degrees[region] > 1e-9 else 1.0
        change += (math.log(after / before) - spatial * (after - before) * theta[region] ** 2) / 2
    return change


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
