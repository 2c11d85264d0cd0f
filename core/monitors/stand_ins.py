"""Stand-ins for expired cases. They are as many, and about as dense, but each is nobody.

A stand-in lies at random in the smallest square around its case that holds several cases, and on
a random day of the shortest such span of days. It tells that square and that span, and no more.
"""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from core.geography import geometry
from core.geography.anonymity import FEWEST_CASES, FINEST_KM
from core.geography.geometry import Coordinates
from core.numerics.arrays import Flags, Floats, Ints
from core.results import circles
from core.results.clusters import Place

WIDEST = 64
"""With too few cases for any square, it is so many times the finest, or as wide as they lie."""
DRAWS = 50


def places(
    points: Floats, first: int, finest: float, coordinates: Coordinates, alarms: Sequence[Place]
) -> Floats:
    """For the embedded points from `first` on. The circles of open `alarms` keep their totals."""
    flat = geometry.places_of(points, coordinates)
    if coordinates == "geographic":
        finest = math.degrees(max(finest, FINEST_KM) / geometry.EARTH_RADIUS_KM)
    span = float(np.ptp(flat, axis=0).max()) if len(flat) else 0
    corners, sizes = _squares(flat, first, finest, max(WIDEST * finest, span))

    def sides(points: Floats) -> Flags:
        held = [circles.holds(alarm, points) for alarm in alarms]
        return np.array(held, np.bool_).reshape(len(alarms), len(points))

    random, moved, wanted = np.random.default_rng(first), points.copy(), sides(points[first:])
    waiting = np.arange(len(corners))
    for _ in range(DRAWS):
        drawn = corners[waiting] + sizes[waiting] * random.random((len(waiting), 2))
        moved[first + waiting] = geometry.embed(drawn, coordinates)
        waiting = waiting[(sides(moved[first + waiting]) != wanted[:, waiting]).any(axis=0)]
    for alarm, inside in zip(alarms, wanted, strict=True):
        moved[first + waiting[inside[waiting]]] = geometry.embed_centre(alarm["centre"])
    return moved


def days(days: Ints, first: int, end: int) -> Ints:
    """For days or periods in order, from `first` on. Those from `end` on stay as they are."""
    last = max(first, int(days.searchsorted(end)))
    corners, sizes = _squares(end - 0.5 - days[:last, None].astype(float), first, 1, WIDEST)
    ages = corners + sizes * np.random.default_rng(last).random(sizes.shape)
    moved = days.copy()
    moved[first:last] = end - 1 - np.abs(ages[:, 0]).astype(np.int64)
    return np.sort(moved)


def _squares(values: Floats, first: int, size: float, widest: float) -> tuple[Floats, Floats]:
    """The lower corner and the size of each row's square, from `size` up.

    Lattices are also tried half a square aside, since one line can part a dense group at any size.
    """
    corners, sizes = np.zeros_like(values[first:]), np.zeros((len(values) - first, 1))
    axes = values.shape[1]
    while not sizes.all():
        for shift in product((0, 0.5), repeat=axes):
            cells = np.floor(values / size + shift)
            keys = (cells - cells.min(axis=0)) @ (1, 2**26)[:axes]
            _, cell, cases = np.unique(keys, return_inverse=True, return_counts=True)
            ready = ((cases[cell[first:]] >= FEWEST_CASES) | (size >= widest)) & (sizes[:, 0] == 0)
            corners[ready], sizes[ready] = (cells[first:][ready] - shift) * size, size
        size *= math.sqrt(2)
    return corners, sizes
