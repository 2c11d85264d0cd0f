import math
from collections import defaultdict
from itertools import islice, product

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from core.methods.context_tree import borders, regions, sampler, trees
from validation.context_trees import halved, ising, outer_ising

DEEP = outer_ising(-0.2)


def drawn(tree, side, sweeps=30):
    return sampler.draw([tree], np.zeros((side, side), int), sweeps, np.random.default_rng(0))


def counts_around(lattice, row, column, depth):
    counts, (height, width) = [0] * (depth + 1), lattice.shape
    for down, across in product(range(-depth, depth + 1), repeat=2):
        cell = lattice[(row + down) % height, (column + across) % width]
        counts[max(abs(down), abs(across))] += int(cell)
    return tuple(counts[1:])


def tallies(lattice, places, depth):
    """Each node's empty and occupied cells."""
    found = defaultdict(lambda: [0, 0])
    for place in places:
        counts = counts_around(lattice, *place, depth)
        for length in range(depth + 1):
            found[counts[:length]][int(lattice[place])] += 1
    return dict(found)


def best(found, node=(), first_frame=False):
    """Definition 6: the least criterion below a node, and the contexts that give it."""
    own = -sum(n * math.log(n / sum(found[node])) for n in found[node] if n)
    own += math.log(sum(found[()])) / 2
    below = [best(found, child) for child in found if child and child[:-1] == node]
    split = sum(value for value, _ in below)
    if below and (first_frame or split < own - 1e-9):
        return split, set().union(*(leaves for _, leaves in below))
    return own, {node}


def test_the_sampler_equals_a_naive_gibbs_sweep():
    both = [ising(0.1, [3, 4]) | {(4, 8, 12): 0.3}, {(): 0.4, (2, 5): 1.0}]
    labels, random = np.tile(np.arange(14) // 7, (12, 1)), np.random.default_rng(0)
    lattice = random.random(labels.shape) < np.array([0.5, 0.4])[labels]
    for _ in range(4):
        for place, uniform in np.ndenumerate(random.random(labels.shape)):
            counts, tree = counts_around(lattice, *place, 3), both[labels[place]]
            lattice[place] = uniform < next(
                tree[counts[:n]] for n in (3, 2, 1, 0) if counts[:n] in tree
            )
    assert (sampler.draw(both, labels, 4, np.random.default_rng(0)) == lattice).all()


@pytest.mark.parametrize(("tree", "order"), [({(): 0.3}, 0), (ising(0.15), 1), (DEEP, 2)])
def test_the_fitted_tree_equals_the_naive_one(tree, order):
    lattice = drawn(tree, 60)
    found = tallies(lattice, product(range(3, 57), repeat=2), 3)
    criterion, contexts = best(found)
    cells = trees.cells_of(lattice, 3)
    forest = trees.fit_parts(cells, np.zeros((54, 54), int))
    leaves = {
        tuple(n["counts"]): n["probability"] for n in trees.described(cells, forest, 0) if n["leaf"]
    }
    assert leaves == pytest.approx({c: found[c][1] / sum(found[c]) for c in contexts})
    assert forest.criteria == pytest.approx([criterion])
    assert max(map(len, contexts)) == order


def test_dissimilarities_follow_formulas_10_to_14():
    lattice, window = drawn({(): 0.5}, 16), 7
    lattice[:12] = np.tile(lattice[:4, :4], (3, 4))  # a pattern, so that small trees grow deep
    sites = regions.sites_of(trees.cells_of(lattice, 2), window)
    fitted = {}
    for row, column in product(range(0, 12, 2), repeat=2):
        sides = (range(2 + (first := min(max(n - 3, 0), 5)), 9 + first) for n in (row, column))
        found = tallies(lattice, product(*sides), 2)
        fitted[sites.of_cell[row, column]] = found, best(found, first_frame=True)[1]
    parts = [
        regions.dissimilarities(sites.forest, window, 2, regions.Weights(*w)) for w in np.eye(3)
    ]
    for (i, (ours, a)), (j, (theirs, b)) in product(fitted.items(), repeat=2):
        gaps = [np.subtract(ours.get(c, [0, 0]), theirs.get(c, [0, 0])) / window for c in a | b]
        assert [part[i, j] for part in parts] == pytest.approx(
            [
                len(a ^ b) / (len(a) + len(b)),
                np.square(gaps).sum() / (4 * len(a | b)),
                abs(sum(len(c) ** 2 for c in a) - sum(len(c) ** 2 for c in b)) / (2 + 4 * 4),
            ]
        )
    assert {len(c) for _, contexts in fitted.values() for c in contexts} == {1, 2}


@pytest.mark.parametrize("seed", range(3))
def test_each_cut_is_the_one_that_lowers_the_deviation_most(seed):
    values = np.random.default_rng(seed).random((30, 3))
    unlike = np.linalg.norm(values[:, None] - values, axis=2)
    places = np.array(list(product(range(5), range(6))))
    tree = minimum_spanning_tree(
        unlike * (abs(places[:, None] - places).sum(axis=2) == 1)
    ).toarray()

    def deviation(labels):
        if np.bincount(labels).min() < 3:
            return np.inf
        return sum(unlike[labels == n][:, labels == n].sum(axis=0).min() for n in set(labels))

    def without(edge):
        cut = tree.copy()
        cut[edge] = 0
        return connected_components(cut)[1]

    cuts = list(islice(regions.partitions(unlike, (5, 6), 3, lambda: None), 3))
    assert len(cuts) == 3
    for labels in cuts:
        edge = min(map(tuple, np.argwhere(tree)), key=lambda edge: deviation(without(edge)))
        assert ((labels[:, None] == labels) == (without(edge)[:, None] == without(edge))).all()
        tree[edge] = 0


def test_a_misplaced_border_moves_most_of_the_way_to_where_the_trees_change():
    columns = np.tile(np.arange(48), (48, 1))
    lattice = halved("β = 0.15 and −0.15", 0)
    found = borders.refined(trees.cells_of(lattice, 1), (columns >= 33) * 1, 11, 0, lambda: None)
    assert (found != (columns >= 24)).sum() < 9 * 48 / 2  # it began nine columns off
