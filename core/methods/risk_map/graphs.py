"""Graphs as arrays of pairs, each with its lower region first."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from core.geography.maps import Map
from core.methods.risk_map.field import WIDEST_LOGIT
from core.numerics.arrays import Floats, Ints

NO_PAIRS = np.empty((0, 2), np.int64)
KNOTS, TABLE = 57, 8193


def borders(map_: Map) -> Ints:
    starts, around = map_.graph
    own = np.repeat(np.arange(len(map_)), np.diff(starts))
    return np.column_stack([own, around])[own < around]


def every_pair(size: int) -> Ints:
    return np.column_stack(np.triu_indices(size, 1))


def matrix(pairs: Ints, size: int, weights: Floats | None = None) -> Any:
    """Sparse and symmetric."""
    values = np.ones(len(pairs)) if weights is None else weights
    ends = pairs.astype(np.int32)
    upper = scipy.sparse.csr_array((values, (ends[:, 0], ends[:, 1])), shape=(size, size))
    return upper + upper.T


def close_numbering(pairs: Ints, size: int) -> Ints:
    """A position for each region that keeps neighbours close."""
    order = scipy.sparse.csgraph.reverse_cuthill_mckee(matrix(pairs, size), symmetric_mode=True)
    return np.argsort(order)


def random_forest(pairs: Ints, size: int, random: np.random.Generator) -> Ints:
    """A flag for each pair: those of a tree that spans each connected part."""
    costs = random.permutation(len(pairs)).astype(np.float64) + 1
    tree = scipy.sparse.csgraph.minimum_spanning_tree(matrix(pairs, size, costs))
    return np.isin(costs, tree.data).astype(np.int64)


def log_determinants(pairs: Ints, weights: Floats, size: int, pause: Callable[[], None]) -> Floats:
    """Of D − ρW at even steps of logit ρ, where it is so smooth that a spline fills the gaps."""
    joined = matrix(pairs, size, weights)
    degrees = joined.sum(axis=0)
    diagonal = scipy.sparse.diags_array(np.where(degrees > 0, degrees, 1))
    knots, values = np.linspace(-WIDEST_LOGIT, WIDEST_LOGIT, KNOTS), []
    for rho in scipy.special.expit(knots):
        factors = scipy.sparse.linalg.splu((diagonal - rho * joined).tocsc())
        values.append(np.log(np.abs(factors.U.diagonal())).sum())
        pause()
    spline = scipy.interpolate.make_interp_spline(knots, values, k=5)
    return np.asarray(spline(np.linspace(-WIDEST_LOGIT, WIDEST_LOGIT, TABLE)), np.float64)


def edge_medoid(graphs: list[Ints], size: int) -> int:
    """Formulas 13 and 14: the graph whose edges differ least from the others'."""
    counts = np.array([len(pairs) for pairs in graphs])
    codes = np.concatenate(graphs) @ [size, 1]
    holds = scipy.sparse.csr_array(
        (np.ones(len(codes), np.float32), codes, np.cumsum([0, *counts])),
        shape=(len(graphs), size**2),
    )
    both = counts[:, None] + counts
    unlike = (both - 2 * (holds @ holds.T).toarray()) / np.maximum(both, 1)
    return int(unlike.sum(axis=1).argmin())


def path_medoid(graphs: list[Ints], size: int, pause: Callable[[], None]) -> int:
    """Formulas 15 and 16: the graph whose path lengths differ least from the others'.

    That is the one nearest to their mean. Regions with no path between them are `size` steps apart.
    """
    upper, lengths = np.triu_indices(size, 1), []
    for pairs in graphs:
        steps = scipy.sparse.csgraph.shortest_path(matrix(pairs, size), unweighted=True)
        lengths.append(np.minimum(steps[upper], size).astype(np.int16))
        pause()
    mean = np.mean(lengths, axis=0)
    return int(np.argmin([np.square(one - mean).sum() for one in lengths]))
