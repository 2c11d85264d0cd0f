"""The nearest points, as SciPy's k-d tree gives them.

Importing that tree takes longer than comparing all pairs on a map of a few thousand regions. So it
is used only for larger searches, and where distances tie, since zones follow its order among those.
"""

from functools import cached_property

import numpy as np
import scipy

from core.numerics.arrays import Floats, Ints

MOST_PAIRS = 25_000_000
_BLOCK = 50_000
"""Pairs held at once."""
_ROUNDING = 1e-13
"""Squared distances tie if they differ by this share of the squared distance to the farthest."""


class Nearest:
    """Searches these points."""

    def __init__(self, points: Floats) -> None:
        self.data = points

    @cached_property
    def tree(self) -> "scipy.spatial.KDTree":
        return scipy.spatial.KDTree(self.data)

    def query(self, centres: Floats, count: int = 1) -> tuple[Floats, Ints]:
        """A row for each centre: the distances and the positions of so many, nearest first."""
        is_small = count <= len(self.data) and 0 < len(centres) * len(self.data) <= MOST_PAIRS
        if is_small and (found := _by_pairs(self.data, centres, count)):
            return found
        distances, positions = self.tree.query(centres, count)
        return np.reshape(distances, (-1, count)), np.reshape(positions, (-1, count))


def _by_pairs(points: Floats, centres: Floats, count: int) -> tuple[Floats, Ints] | None:
    """None if there are ties. One more is looked at, to see any tie for the last place."""
    wanted, middle = min(count + 1, len(points)), points.mean(axis=0)
    around, searching = points - middle, centres - middle
    norms = (around**2).sum(axis=1)
    tie = _ROUNDING * (norms.max() + (searching**2).sum(axis=1).max())
    # |p − c|² is |p|² − 2p·c + |c|², and the last term changes no order.
    left = np.column_stack([-2 * searching, np.ones(len(centres))])
    right = np.vstack([around.T, norms])
    step, parts = -(-_BLOCK // len(points)), []
    for first in range(0, len(centres), step):
        rough = left[first : first + step] @ right
        bounds = np.partition(rough, wanted - 1)[:, wanted - 1, None]
        parts.append(np.flatnonzero(rough <= bounds) % len(points))
        if len(parts[-1]) != wanted * len(rough):
            return None
    positions = np.concatenate(parts).reshape(-1, wanted)
    squares = np.zeros(positions.shape)
    for of_points, of_centres in zip(points.T, centres.T, strict=True):
        squares += (of_points[positions] - of_centres[:, None]) ** 2
    order = np.argsort(squares)
    squares = np.take_along_axis(squares, order, axis=1)
    if (np.diff(squares) <= tie).any():
        return None
    return np.sqrt(squares[:, :count]), np.take_along_axis(positions, order[:, :count], axis=1)
