"""Moving the borders between regions to where the cells' own trees put them.

A spanning tree offers few cuts, and its best one can run a window's width from the true border.
This step is not in the paper.
"""

from collections.abc import Callable

import numpy as np
import scipy

from core.methods.context_tree import trees
from core.methods.context_tree.trees import Forest, LatticeCells
from core.numerics.arrays import Floats, Ints

ROUNDS = 8
CROSS = np.array([[0, 1, 0], [1, 1, 1], [0, 1, 0]], np.bool_)


def refined(
    cells: LatticeCells, labels: Ints, window: int, fewest: int, pause: Callable[[], None]
) -> Ints:
    """Each cell joins the nearby region whose tree explains its window best, unless that holds
    fewer than `fewest` occupied cells. Regions stay in one piece, and at least a window large."""
    count, ndimage = labels.max() + 1, scipy.ndimage
    held = ndimage.uniform_filter(cells.occupied * 1.0, window, mode="constant") * window**2
    for _ in range(ROUNDS):
        forest = trees.fit_parts(cells, labels, least_depth=1)
        scores = [
            np.where(
                ndimage.maximum_filter(labels == label, window),
                ndimage.uniform_filter(_fit(cells, forest, label), window, mode="constant"),
                -np.inf,
            )
            for label in range(count)
        ]
        moved = _in_one_piece(np.where(held > fewest - 0.5, np.argmax(scores, axis=0), labels))
        if np.bincount(moved.ravel(), minlength=count).min() < window**2 or (moved == labels).all():
            break
        labels = moved
        pause()
    return labels


def _fit(cells: LatticeCells, forest: Forest, label: int) -> Floats:
    """Each cell's log probability under a region's tree, with half a cell added to each count."""
    rows, chances = forest.kept & (forest.group == label), np.full(len(cells.parents), np.nan)
    chances[forest.node[rows]] = (forest.occupied[rows] + 0.5) / (forest.cells[rows] + 1)
    found = chances[cells.nodes[0]]
    for deeper in chances[cells.nodes[1:]]:
        found = np.where(np.isnan(deeper), found, deeper)
    logs: Floats = np.log(np.where(cells.occupied, found, 1 - found))
    return logs


def _in_one_piece(labels: Ints) -> Ints:
    """Cells cut off from their region's largest piece go to the nearest such piece."""
    stray = np.ones(labels.shape, np.bool_)
    for label in np.unique(labels):
        pieces, _ = scipy.ndimage.label(labels == label)
        stray[pieces == 1 + np.bincount(pieces.ravel())[1:].argmax()] = False
    while stray.any():
        around = scipy.ndimage.grey_dilation(np.where(stray, -1, labels), footprint=CROSS)
        labels, stray = np.where(stray, around, labels), stray & (around < 0)
    return labels
