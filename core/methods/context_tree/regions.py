"""Splitting a lattice into regions with trees of their own (formulas 9 to 15).

Each site has the tree of the window around it. The minimum spanning tree of the dissimilarities
between adjacent sites is cut, each time where that lowers the deviation from the medoids most.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy

from core.methods.context_tree import trees
from core.methods.context_tree.trees import Forest, LatticeCells
from core.numerics.arrays import Floats, Ints

MOST_SITES = 2500
"""On a larger lattice, a site stands for a block of cells."""


class Weights(NamedTuple):
    """The parts of the dissimilarity of two trees. They sum to 1."""

    structure: float
    probability: float
    complexity: float


class Sites(NamedTuple):
    """The windows of a lattice, each with a tree of its own."""

    forest: Forest
    of_cell: Ints
    shape: tuple[int, int]


def sites_of(cells: LatticeCells, window: int, fewest: int = 0) -> Sites:
    """At the edge a window moves inwards, so that all hold as many cells. One with fewer than
    `fewest` occupied cells is taken as the emptiest there is, so no border goes round one case."""
    height, width = cells.occupied.shape
    stride = 1
    while math.ceil(height / stride) * math.ceil(width / stride) > MOST_SITES:
        stride += 1
    down, across = (
        np.clip(np.arange(0, length, stride) + stride // 2 - window // 2, 0, length - window)
        for length in (height, width)
    )
    offsets = (np.arange(window)[:, None] * width + np.arange(window)).ravel()
    members = (down[:, None] * width + across).reshape(-1, 1) + offsets
    totals = cells.occupied.ravel()[members].sum(axis=1)
    members[totals < fewest] = members[totals.argmin()]
    groups = np.repeat(np.arange(len(members)), window**2)
    forest = trees.fit(cells, members.ravel(), groups, window**2, least_depth=1)
    of_cell = (np.arange(height) // stride)[:, None] * len(across) + np.arange(width) // stride
    return Sites(forest, of_cell, (len(down), len(across)))


def dissimilarities(forest: Forest, window: int, depth: int, weights: Weights) -> Floats:
    """Formula 9, between all the trees. The sums over sets of contexts are matrix products."""
    contexts = np.unique(forest.node[forest.leaf])
    rows = np.isin(forest.node, contexts)
    places = forest.group[rows], np.searchsorted(contexts, forest.node[rows])

    def table(values: Any) -> Floats:
        found = np.zeros((len(forest.criteria), len(contexts)))
        found[places] = values[rows]
        return found

    leaves = table(forest.leaf)
    both, shared = np.add.outer(leaves.sum(axis=1), leaves.sum(axis=1)), leaves @ leaves.T
    total: Floats = weights.structure * (both - 2 * shared) / both

    # Over the union is over all contexts, less those in neither tree. `half` is one of two mirror
    # images. Its terms are whole numbers, so their order cannot change the sums.
    others, half = 1 - leaves, np.zeros(total.shape)
    for counts in table(forest.occupied), table(forest.cells - forest.occupied):
        outside = counts * others
        half += (counts**2).sum(axis=1)[:, None] - counts @ counts.T
        half -= outside**2 @ others.T - outside @ outside.T
    total += weights.probability * (half + half.T) / (4 * window**2 * (both - shared))

    complexity = np.bincount(forest.group, forest.leaf * forest.depth**2)
    most = sum(k**2 * 2**k for k in range(1, depth + 1))
    total += weights.complexity * np.abs(np.subtract.outer(complexity, complexity)) / most
    return total


def partitions(
    unlike: Floats, shape: tuple[int, int], smallest: int, pause: Callable[[], None]
) -> Iterator[Ints]:
    """The sites' labels after each cut, while one is left that keeps `smallest` on both sides."""
    numbers = np.arange(len(unlike), dtype=np.int32).reshape(shape)
    a = np.concatenate([numbers[:, :-1].ravel(), numbers[:-1].ravel()])
    b = np.concatenate([numbers[:, 1:].ravel(), numbers[1:].ravel()])
    costs = scipy.sparse.csr_array((1 + unlike[a, b], (a, b)), shape=unlike.shape)  # 0 is no edge
    tree = scipy.sparse.csgraph.minimum_spanning_tree(costs)
    order, parents = scipy.sparse.csgraph.depth_first_order(tree, 0, directed=False)
    labels = np.zeros(len(unlike), np.int64)
    cuts = [_best_cut(unlike, order, parents, smallest)]
    while True:
        best = max(range(len(cuts)), key=lambda label: cuts[label].gain)
        if cuts[best].gain <= 1e-9:
            return
        labels[cuts[best].sites] = len(cuts)
        yield labels.copy()
        pause()
        cuts.append(_best_cut(unlike, cuts[best].sites, parents, smallest))
        cuts[best] = _best_cut(unlike, order[labels[order] == best], parents, smallest)


class _Cut(NamedTuple):
    gain: float
    sites: Ints


def _best_cut(unlike: Floats, sites: Any, parents: Any, smallest: int) -> _Cut:
    """`sites` is a subtree in depth-first order, so that each branch of it is a run."""
    count, place = len(sites), dict(zip(sites.tolist(), range(len(sites)), strict=True))
    sums, sizes = unlike[np.ix_(sites, sites)], np.ones(count, np.int64)
    for n in range(count - 1, 0, -1):  # row n becomes its branch's distance to each site
        parent = place[parents[sites[n]]]
        sums[parent] += sums[n]
        sizes[parent] += sizes[n]
    best, whole = _Cut(0.0, sites[:0]), sums[0].min()
    for n in np.flatnonzero((sizes >= smallest) & (count - sizes >= smallest)).tolist():
        branch, rest = slice(n, n + sizes[n]), sums[0] - sums[n]
        rest[branch] = np.inf
        gain = whole - sums[n, branch].min() - rest.min()
        if gain > best.gain:
            best = _Cut(gain, sites[branch])
    return best
