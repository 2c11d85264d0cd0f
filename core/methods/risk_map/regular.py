"""Moves among connected graphs in which every region has r neighbours (Piroutek's class 8).

Two edges swap ends, which keeps every degree and reaches every such graph. A move between two
values of r would need the number of graphs of each, which is unknown. So a chain holds one graph
for each r. Those out of use follow their uniform prior, whose constant then cancels.
"""

import math

import numpy as np

from core.methods.risk_map.field import Priors
from core.methods.risk_map.layers import (
    Layer,
    degrees_with,
    join,
    layered,
    measure,
    pair_at,
    reweigh,
)
from core.numerics.arrays import Floats, Ints, kernel


def first_graphs(layer: Layer, size: int, random: np.random.Generator) -> Ints:
    """For each degree, a ring of the regions with its edges well swapped."""
    found, still = [], np.zeros(size)
    for degree in (np.diff(layer.ends) // size).tolist():
        half, ring = np.arange(1, degree // 2 + 1), random.permutation(size)
        steps = np.concatenate([half, -half, np.full(degree % 2, size // 2)])
        around = np.empty((size, degree), np.int64)
        around[ring] = ring[(np.arange(size)[:, None] + steps) % size]
        _swap_ends(around, layer.weights, still, still, 0.0, 0.0, 5 * around.size, random)
        found.append(around.ravel())
    return np.concatenate(found)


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
    batch: int,
    random: np.random.Generator,
) -> tuple[Ints, Floats, float]:
    """Swaps ends in the graph in use, then offers another degree. Returns the whole graph, and
    whether the swaps were accepted."""
    size, spatial, rho, rung = len(theta), parameters[2], parameters[3], state[-1]
    around, own = _around(layer, state, rung, size), edges(layer, state)
    graph = join(other_pairs, other_weights, layer, own, work)
    determinant, form = measure(*graph, rho, theta, position, work)

    trial, degrees = around.copy(), degrees_with(other_pairs, other_weights, layer, own, size)
    gain = -_swap_ends(trial, layer.weights, degrees, theta, spatial, rho, batch, random)
    new = join(other_pairs, other_weights, layer, _listed(trial), work)
    new_determinant, new_form = measure(*new, rho, theta, position, work)
    gain += (new_determinant - determinant - spatial * (new_form - form)) / 2
    accepted = math.log(random.random()) < gain
    if accepted:
        graph, determinant, form = new, new_determinant, new_form
        for region in range(size):
            for slot in range(around.shape[1]):
                around[region, slot] = trial[region, slot]

    rungs = len(layer.by_rung)
    if rungs > 1:
        other = (rung + 1 + int(random.random() * (rungs - 1))) % rungs
        trial = _around(layer, state, other, size)
        _swap_ends(trial, layer.weights, degrees, theta, 0.0, 0.0, trial.size // 2, random)
        new = join(other_pairs, other_weights, layer, _listed(trial), work)
        new_determinant, new_form = measure(*new, rho, theta, position, work)
        # τθ goes along, which equals integrating it out.
        ratio = (2 * priors.rate + form) / (2 * priors.rate + new_form)
        gain = layer.by_rung[other] - layer.by_rung[rung] + (new_determinant - determinant) / 2
        if math.log(random.random()) < gain + (priors.shape + size / 2) * math.log(ratio):
            graph, state[-1], parameters[2] = new, other, spatial * ratio
    return graph[0], graph[1], 1.0 if accepted else 0.0


@kernel()
@layered
def edges(layer: Layer, state: Ints) -> Ints:
    """The positions of a state's edges among all pairs."""
    return _listed(_around(layer, state, state[-1], layer.pairs[-1, 1] + 1))


@kernel()
def _around(layer: Layer, state: Ints, rung: int, size: int) -> Ints:
    """A view of one graph, with a row of neighbours for each region."""
    return state[layer.ends[rung] : layer.ends[rung + 1]].reshape(size, -1)


@kernel()
@layered
def _listed(around: Ints) -> Ints:
    found, count = np.empty(around.size // 2, np.int64), 0
    for region in range(len(around)):
        for other in around[region]:
            if region < other:
                found[count] = pair_at(region, other, len(around))
                count += 1
    return found


@kernel()
@layered
def _swap_ends(
    around: Ints,
    weights: Floats,
    degrees: Floats,
    theta: Floats,
    spatial: float,
    rho: float,
    steps: int,
    random: np.random.Generator,
) -> float:
    """Steps of a reversible chain, in which the edges ab and cd become ac and bd.

    Its target is the approximate density of θ, whose change it returns, or with a `spatial`
    precision of 0 the uniform prior.
    """
    (size, degree), total = around.shape, 0.0
    seen, queue = np.full(size, -1), np.empty(size, np.int64)
    for step in range(steps):
        a, slot = divmod(int(random.random() * around.size), degree)
        c, other_slot = divmod(int(random.random() * around.size), degree)
        b, d = around[a, slot], around[c, other_slot]
        free = a != c and b != d
        for slot in range(degree):
            free &= around[a, slot] != c and around[b, slot] != d
        if not free:
            continue
        changes, change = ((a, c, 1), (b, d, 1), (a, b, -1), (c, d, -1)), 0.0
        before = degrees[a], degrees[b], degrees[c], degrees[d]
        for one, other, sign in changes:
            if spatial > 0:
                weight = sign * weights[pair_at(one, other, size)]
                change += reweigh(one, other, weight, degrees, theta, spatial, rho)
        if math.log(random.random()) < change:
            _rewire(around, a, b, c, d)
            if _reaches(around, a, b, seen, step, queue):
                total += change
                continue
            _rewire(around, a, c, b, d)
        degrees[a], degrees[b], degrees[c], degrees[d] = before
    return total


@kernel()
def _rewire(around: Ints, a: int, b: int, c: int, d: int) -> None:
    for region, old, new in ((a, b, c), (b, a, d), (c, d, a), (d, c, b)):
        for slot in range(around.shape[1]):
            if around[region, slot] == old:
                around[region, slot] = new


@kernel()
def _reaches(around: Ints, start: int, goal: int, seen: Ints, mark: int, queue: Ints) -> bool:
    """`seen` must hold no `mark` yet."""
    queue[0], seen[start], head, tail = start, mark, 0, 1
    while head < tail and seen[goal] != mark:
        for slot in range(around.shape[1]):
            other = around[queue[head], slot]
            if seen[other] != mark:
                seen[other], queue[tail] = mark, other
                tail += 1
        head += 1
    return bool(seen[goal] == mark)
