"""Fitting context trees by the pseudo-Bayesian information criterion (formulas 4, 6 and 7).

A cell's k-th frame is the ring of 8k cells that lie k steps from it. A node of a tree is a list of
counts of occupied cells, in the first frame, the second, and so on. Its leaves are the contexts.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy

from core.methods.context_tree.result import FittedNode
from core.numerics.arrays import Flags, Floats, Ints

FrameCounts = tuple[int, ...]


class LatticeCells(NamedTuple):
    """Those whose frames all lie inside the lattice."""

    occupied: Flags
    nodes: Ints
    """`nodes[k, row, column]` is the cell's node at depth k."""
    parents: Ints
    last: Ints
    """Each node's last count."""

    def counts(self, node: int) -> FrameCounts:
        return (*self.counts(self.parents[node]), int(self.last[node])) if node else ()


class Forest(NamedTuple):
    """Trees of groups of cells: a row for each node that a group has seen, pruned ones too."""

    group: Ints
    node: Ints
    depth: Ints
    cells: Ints
    occupied: Ints
    kept: Flags
    leaf: Flags
    criteria: Floats
    """Of each group's tree. Smaller is better."""


def frames(lattice: Flags, depth: int) -> Ints:
    """The count in each frame of each cell that is `depth` or more steps from the edge."""
    height, width = np.array(lattice.shape) - 2 * depth
    sums = np.pad(lattice.cumsum(axis=0).cumsum(axis=1), (1, 0))

    def corner(down: int, across: int) -> Any:
        return sums[depth + down :, depth + across :][:height, :width]

    squares = [
        corner(k + 1, k + 1) - corner(-k, k + 1) - corner(k + 1, -k) + corner(-k, -k)
        for k in range(depth + 1)
    ]
    return np.diff(squares, axis=0)


def cells_of(lattice: Flags, depth: int) -> LatticeCells:
    counts, base = frames(lattice, depth), 8 * depth + 1
    nodes, codes = [np.zeros(counts.shape[1:], np.int64)], np.zeros(1, np.int64)
    for frame in counts:
        found, places = np.unique(nodes[-1] * base + frame, return_inverse=True)
        nodes.append(len(codes) + places.reshape(frame.shape))
        codes = np.concatenate([codes, found])
    return LatticeCells(
        lattice[depth:-depth, depth:-depth], np.array(nodes), codes // base, codes % base
    )


def fit(
    cells: LatticeCells, members: Ints, groups: Ints, size: int, least_depth: int = 0
) -> Forest:
    """The best tree of each group, where the cell numbered `members[i]` is in `groups[i]`.

    A context costs half the logarithm of `size`.
    """
    occupied, base = cells.occupied.ravel()[members], len(cells.parents)
    levels, above = [], np.zeros(len(members), np.int64)
    for nodes in cells.nodes:
        codes, places = np.unique(groups * base + nodes.ravel()[members], return_inverse=True)
        parents = np.empty(len(codes), np.int64)
        parents[places], above = above, places
        seen, full = np.bincount(places), np.bincount(places, occupied).astype(np.int64)
        levels.append((codes, parents, seen, full))

    splits: list[Flags] = []
    below = np.full(len(levels[-1][0]), np.inf)
    for depth, (_, parents, seen, full) in reversed(list(enumerate(levels))):
        own = seen * (scipy.special.entr(full / seen) + scipy.special.entr(1 - full / seen))
        own += np.log(size) / 2
        splits.insert(0, (below < own - 1e-9) | (depth < least_depth))
        best = np.where(splits[0], below, own)
        below = np.bincount(parents, best)

    rows, opened = [], np.ones(1, np.bool_)
    for depth, ((codes, parents, seen, full), split) in enumerate(zip(levels, splits, strict=True)):
        kept = opened[parents]
        opened = kept & split
        rows.append(
            (*np.divmod(codes, base), np.full(len(codes), depth), seen, full, kept, kept & ~split)
        )
    return Forest._make([*map(np.concatenate, zip(*rows, strict=True)), best])


def fit_parts(cells: LatticeCells, labels: Ints, least_depth: int = 0) -> Forest:
    """A tree for each label. Contexts cost the same in all, so that partitions can be compared."""
    return fit(cells, np.arange(labels.size), labels.ravel(), labels.size, least_depth)


def described(cells: LatticeCells, forest: Forest, group: int) -> list[FittedNode]:
    """One tree's nodes, each before its children."""
    nodes: list[FittedNode] = [
        {
            "counts": list(cells.counts(forest.node[row])),
            "probability": float(forest.occupied[row] / forest.cells[row]),
            "cells": int(forest.cells[row]),
            "leaf": bool(forest.leaf[row]),
        }
        for row in np.flatnonzero(forest.kept & (forest.group == group))
    ]
    return sorted(nodes, key=lambda node: node["counts"])
