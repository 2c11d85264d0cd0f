"""Drawing lattices from context trees, by Gibbs sweeps on a torus."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from core.methods.context_tree.trees import FrameCounts
from core.numerics.arrays import Flags, Floats, Ints, kernel

Tree = Mapping[FrameCounts, float]
"""Each node's chance of an occupied cell. A cell follows the deepest node that matches it."""


def draw(
    trees: Sequence[Tree],
    labels: Ints,
    sweeps: int,
    random: np.random.Generator,
    progress: Callable[[float], None] = lambda share: None,
) -> Flags:
    """Each cell follows the tree that its label numbers. It starts with the root's chance."""
    numbers: dict[tuple[int, FrameCounts], int] = {(n, ()): n for n in range(len(trees))}
    chances = [tree.get((), 0.5) for tree in trees]
    depth = max(len(counts) for tree in trees for counts in tree)
    links = []
    for label, tree in enumerate(trees):
        for counts in sorted(tree):
            for length in range(1, len(counts) + 1):
                if (label, counts[:length]) not in numbers:
                    parent = numbers[label, counts[: length - 1]]
                    links.append((parent, counts[length - 1], len(chances)))
                    numbers[label, counts[:length]] = len(chances)
                    chances.append(tree.get(counts[:length], chances[parent]))
    children = np.zeros((len(chances), 8 * depth + 1), np.int64)
    for parent, count, child in links:
        children[parent, count] = child
    table, branches = np.array(chances, np.float64), children.sum(axis=1) > 0
    lattice = random.random(labels.shape) < table[labels]
    for done in range(sweeps):
        _sweep(lattice, labels, children, branches, table, random.random(labels.shape))
        progress(done / sweeps)
    return lattice


@kernel()
def _sweep(
    lattice: Flags, roots: Ints, children: Ints, branches: Flags, chances: Floats, uniform: Floats
) -> None:
    height, width = lattice.shape
    for row in range(height):
        for column in range(width):
            node, k = roots[row, column], 1
            while branches[node]:
                # Negative indices wrap round by themselves.
                down = row - height if row + k >= height else row
                across = column - width if column + k >= width else column
                count = 0
                for step in range(-k, k):
                    count += lattice[down - k, across + step] + lattice[down + step, across + k]
                    count += lattice[down + k, across - step] + lattice[down - step, across - k]
                if not children[node, count]:
                    break
                node, k = children[node, count], k + 1
            lattice[row, column] = uniform[row, column] < chances[node]
