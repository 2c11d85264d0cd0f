"""A graph as a sum of layers, each from one class, and the density of θ on it.

An edge's weights add up to at most 1. The moves of every class call these kernels.
"""

import inspect
import math
import sys
import zlib
from typing import NamedTuple

import numpy as np

from core.numerics.arrays import Floats, Function, Ints, kernel

_REVISION = zlib.crc32(inspect.getsource(sys.modules[__name__]).encode())

SUBSET, CONNECTED, TREE, LADDER, REGULAR, HUBS_REACHING, HUBS_LINKED, HUBS_SERVING = range(8)


class Layer(NamedTuple):
    """A class of graphs and its prior. One of its graphs is a `state`:

    - `SUBSET`, `CONNECTED`, `TREE`: a flag for each of `pairs`.
    - `LADDER`: one rung r, which stands for the first `ends[r]` pairs.
    - `REGULAR`: a graph for each rung r, as every region's neighbours from `ends[r]` to
      `ends[r + 1]`, and last the rung that is in use.
    - hubs: a flag for each region, and last a rung r. Hub h reaches its `ends[h] + r` nearest.
    """

    kind: int
    pairs: Ints
    """Those that may be edges. For `REGULAR` and hubs they are all, as `pair_at` numbers them."""
    weights: Floats
    by_count: Floats
    """The log prior of a state with so many flags."""
    by_region: Floats
    """What each hub adds to that."""
    by_rung: Floats
    ends: Ints
    """Where flags must connect the map, region r's pairs are `incident[ends[r] : ends[r + 1]]`."""
    incident: Ints
    ranks: Ints
    """`ranks[a, b]` is k if b is the k-th nearest to a."""


def layered(function: Function) -> Function:
    """Marks a kernel that uses this file, so that numba's cache follows changes here."""
    function.__qualname__ += f"_{_REVISION:08x}"
    return function


@kernel()
def pair_at(a: int, b: int, size: int) -> int:
    """The position of two regions among all pairs."""
    low, high = min(a, b), max(a, b)
    return low * (2 * size - low - 3) // 2 + high - 1


@kernel()
def join(
    pairs: Ints, weights: Floats, layer: Layer, chosen: Ints, work: Floats
) -> tuple[Ints, Floats]:
    """A graph with the `chosen` of a layer's pairs. `work` is a square of zeros, and is left so."""
    most, more, their_weights = len(pairs) + len(chosen), layer.pairs, layer.weights
    joined, summed, size = np.empty((most, 2), np.int64), np.empty(most), 0
    for n in range(most):
        if n < len(pairs):
            a, b, weight = pairs[n, 0], pairs[n, 1], weights[n]
        else:
            row = chosen[n - len(pairs)]
            a, b, weight = more[row, 0], more[row, 1], their_weights[row]
        if work[a, b] == 0:
            joined[size, 0], joined[size, 1] = a, b
            size += 1
        work[a, b] += weight
    for n in range(size):
        summed[n] = min(work[joined[n, 0], joined[n, 1]], 1.0)
        work[joined[n, 0], joined[n, 1]] = 0
    return joined[:size], summed[:size]


@kernel()
def measure(
    pairs: Ints, weights: Floats, rho: float, theta: Floats, position: Ints, work: Floats
) -> tuple[float, float]:
    """ln det(D − ρW) and θ'(D − ρW)θ, where a region with no neighbour has 1 in D."""
    determinant, first = factor(pairs, weights, rho, np.zeros(len(theta)), position, work)
    clear(work, first)
    return determinant, form(pairs, weights, rho, theta)


@kernel()
def form(pairs: Ints, weights: Floats, rho: float, theta: Floats) -> float:
    """θ'(D − ρW)θ."""
    degrees, total = np.zeros(len(theta)), 0.0
    for edge in range(len(pairs)):
        a, b = pairs[edge, 0], pairs[edge, 1]
        degrees[a] += weights[edge]
        degrees[b] += weights[edge]
        total -= 2 * rho * weights[edge] * theta[a] * theta[b]
    for region in range(len(theta)):
        total += (degrees[region] or 1.0) * theta[region] * theta[region]
    return total


@kernel(fastmath={"reassoc", "contract"})
def factor(
    pairs: Ints, weights: Floats, rho: float, added: Floats, position: Ints, work: Floats
) -> tuple[float, Ints]:
    """Puts Cholesky's factor of D − ρW + diag(`added`) in `work`, with its diagonal inverted.

    Returns the log determinant and each row's first column. The factor has nothing to the left of
    a row's first edge, so where `position` numbers neighbours closely the cost is far below that
    of a dense matrix.
    """
    size, determinant, product = len(position), 0.0, 1.0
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
    for region in range(size):
        row = position[region]
        work[row, row] = (work[row, row] or 1.0) + added[region]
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
                product *= left
        if not 1e-100 < product < 1e100:
            determinant, product = determinant + math.log(product), 1.0
    return determinant + math.log(product), first


@kernel()
def clear(work: Floats, first: Ints) -> None:
    """Takes a factor out of `work`."""
    for row in range(len(first)):
        for k in range(np.uint64(first[row]), np.uint64(row + 1)):
            work[row, k] = 0


@kernel()
def degrees_with(pairs: Ints, weights: Floats, layer: Layer, chosen: Ints, size: int) -> Floats:
    """Each region's sum of weights in a graph and a layer's `chosen` pairs, with none capped."""
    degrees = np.zeros(size)
    for side in range(2):
        for edge in range(len(pairs)):
            degrees[pairs[edge, side]] += weights[edge]
        for edge in chosen:
            degrees[layer.pairs[edge, side]] += layer.weights[edge]
    return degrees


@kernel()
def reweigh(
    a: int, b: int, step: float, degrees: Floats, theta: Floats, spatial: float, rho: float
) -> float:
    """Adds `step` to an edge's weight in `degrees`. Returns the change in an approximate log
    density of θ, which has the product of the degrees in place of the determinant."""
    change: float = spatial * rho * step * theta[a] * theta[b]
    for region in (a, b):
        before = degrees[region] if degrees[region] > 1e-9 else 1.0
        degrees[region] += step
        after = degrees[region] if degrees[region] > 1e-9 else 1.0
        change += (math.log(after / before) - spatial * (after - before) * theta[region] ** 2) / 2
    return change
