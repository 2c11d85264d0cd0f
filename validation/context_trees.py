"""Context trees against Piroutek's Table 1, and lattices made from two trees."""

from itertools import product

import numpy as np
from scipy.special import expit

from core.methods.context_tree import lattices, sampler
from validation.questions import context_tree
from validation.report import on_all_cores, table

SIDE, RUNS, PAIR_RUNS = 50, 100, 20
PRINTED = [0.0181, 0.0454, 0.1235, 0.2718, 0.4955, 0.7359, 0.8782, 0.9531, 0.9813]
PRINTED_DEVIATIONS = [0.0057, 0.0185, 0.0369, 0.0552, 0.0517, 0.0521, 0.0356, 0.0177, 0.0065]
HALVES = np.tile(np.arange(SIDE) // (SIDE // 2), (SIDE, 1))


def ising(beta, deeper=()):
    """After the first counts in `deeper`, the second frame's cells pull as well."""
    tree = {(n,): expit(2 * beta * (2 * n - 8)) for n in range(9)}
    return tree | {(n, m): expit(2 * beta * (2 * (n + m) - 24)) for n in deeper for m in range(17)}


def outer_ising(beta):
    """Only the second frame pulls."""
    tree = {(n, m): expit(2 * beta * (2 * m - 16)) for n in range(9) for m in range(17)}
    return ising(0) | tree


def fitted(case):
    """The tree's depth, the order of dependence, and each first node's probability and cells."""
    sweeps, seed = case
    lattice = sampler.draw([ising(0.25)], 0 * HALVES, sweeps, np.random.default_rng(seed))
    result, nodes = context_tree(lattice, regions=1), np.zeros((2, 9))
    for node in result["tree"]:
        if len(node["counts"]) == 1:
            nodes[:, node["counts"][0]] = node["probability"], node["cells"]
    return result["depth"], result["dependence"]["order"], *nodes


def table_one():
    columns, notes = [], []
    for sweeps in 500, 20:
        runs = on_all_cores(fitted, product([sweeps], range(RUNS)))
        depths, orders, chances, cells = map(np.array, zip(*runs, strict=True))
        seen = np.ma.masked_array(chances, cells == 0)
        pooled = (chances * cells).sum(axis=0) / cells.sum(axis=0)
        figures = zip(seen.mean(axis=0), seen.std(axis=0, ddof=1), strict=True)
        columns += [[f"{m:.4f} ({s:.4f})" for m, s in figures], [f"{p:.4f}" for p in pooled]]
        notes.append(
            f"After {sweeps} sweeps the tree is of first order in {(depths == 1).sum()} of {RUNS} "
            f"lattices, and its first frame beats independence in {(orders >= 1).sum()}."
        )
    true = [f"{chance:.4f}" for chance in ising(0.25).values()]
    printed = [f"{m:.4f} ({s:.4f})" for m, s in zip(PRINTED, PRINTED_DEVIATIONS, strict=True)]
    headings = ["occupied", "true", "printed", "500 sweeps", "pooled", "20 sweeps", "pooled"]
    rows = zip(range(9), true, printed, *columns, strict=True)
    return "\n\n".join([table(headings, rows), "\n".join(notes)])


PAIRS = {
    "β = 0.15 and −0.15": (ising(0.15), ising(-0.15)),
    "β = 0.25 and 0": (ising(0.25), ising(0)),
    "β = 0.15 and 0": (ising(0.15), ising(0)),
    "β = 0.1, and −0.15 in the second frame": (ising(0.1), outer_ising(-0.15)),
    "β = 0.1, first and second order": (ising(0.1), ising(0.1, (3, 4, 5))),
    "β = 0.25, first and second order": (ising(0.25), ising(0.25, (3, 4, 5))),
    "one tree, β = 0.1": (ising(0.1), ising(0.1)),
}


def halved(name, seed):
    return sampler.draw(PAIRS[name], HALVES, 500, np.random.default_rng(seed))


def share_right(result):
    same = (lattices.of_rows(result["labels"]) == HALVES).mean()
    return max(same, 1 - same)


def _split(case):
    """One cut as in the paper, one with its border refined, and the regions made unasked."""
    lattice = halved(*case)
    cuts = (context_tree(lattice, regions=2, refine=refine) for refine in (False, True))
    return *map(share_right, cuts), len(context_tree(lattice)["regions"])


def borders():
    found = np.array(on_all_cores(_split, product(PAIRS, range(PAIR_RUNS))))
    rows = []
    for name, runs in zip(PAIRS, np.split(found, len(PAIRS)), strict=True):
        *cuts, made = runs.T
        shares = (f"{np.median(right):.0%} ({right.min():.0%})" for right in cuts)
        rows.append([name, *shares, (made == 1).sum(), (made == 2).sum(), (made > 2).sum()])
    return table(["halves", "the cut alone", "refined", "1 region", "2", "more"], rows)


SECTIONS = {"ising": table_one, "borders": borders}
