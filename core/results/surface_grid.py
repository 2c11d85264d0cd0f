"""A `surface` monitor's latest surface, in a form that may be shown.

A bump's top would give away a case's address. So each event first moves to the middle of its
square, on a fixed lattice of about half a bandwidth.
"""

import math
from collections import defaultdict
from typing import Annotated

import numpy as np

from core.geography import geometry
from core.geography.anonymity import blur
from core.geography.geometry import Coordinates
from core.numerics.arrays import Floats
from core.results.records import TypedDict, about

MARGIN = 3
"""Bandwidths of grid beyond the outermost event."""


class SurfaceScores(TypedDict):
    """What is stored of a surface: rows of a square's middle, and the sum of its scores."""

    coordinates: Coordinates
    bandwidth: float
    squares: list[list[float]]


class SurfaceGrid(TypedDict):
    """A surface's heights at the nodes of a grid."""

    coordinates: Coordinates
    bandwidth: float
    x: Annotated[list[float], about("Of each column: map units or longitudes, rising.")]
    y: Annotated[list[float], about("Of each row: map units or latitudes, rising.")]
    heights: Annotated[list[list[float]], about("By row, then column.")]


def by_square(
    points: Floats, scores: Floats, bandwidth: float, coordinates: Coordinates
) -> SurfaceScores:
    squares: dict[tuple[float, float], float] = defaultdict(float)
    for point, score in zip(points, scores.tolist(), strict=True):
        squares[blur(point, bandwidth / 2, coordinates)] += score
    listed = [[*place, score] for place, score in sorted(squares.items())]
    return {"coordinates": coordinates, "bandwidth": bandwidth, "squares": listed}


def grid(stored: SurfaceScores, size: int) -> SurfaceGrid:
    """Heights by row from the south, then by column from the west, with `size` along the longer
    side at most. No positive score gives an empty grid."""
    coordinates, bandwidth = stored["coordinates"], stored["bandwidth"]
    empty = SurfaceGrid(coordinates=coordinates, bandwidth=bandwidth, x=[], y=[], heights=[])
    if not stored["squares"]:
        return empty
    squares = np.array(stored["squares"])
    places, scores = squares[:, :2], squares[:, 2]
    scale = np.ones(2)
    if coordinates == "geographic":
        # Longitudes run on past 180 where the events lie across that meridian.
        places[:, 0] = places[0, 0] + (places[:, 0] - places[0, 0] + 180) % 360 - 180
        shrink = max(math.cos(math.radians(places[:, 1].mean())), 0.01)
        scale = math.radians(geometry.EARTH_RADIUS_KM) * np.array([shrink, 1])
    low = places.min(axis=0) - MARGIN * bandwidth / scale
    high = places.max(axis=0) + MARGIN * bandwidth / scale
    if coordinates == "geographic":
        low[1], high[1] = max(low[1], -90), min(high[1], 90)
    sides = (high - low) * scale
    counts = np.maximum(np.round(size * sides / sides.max()), 2).astype(np.int64)
    x, y = (np.linspace(low[axis], high[axis], counts[axis]) for axis in range(2))
    nodes = geometry.embed(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2), coordinates)
    heights = np.zeros(len(nodes))
    for point, score in zip(geometry.embed(places, coordinates), scores, strict=True):
        heights += score * np.exp(-((nodes - point) ** 2).sum(axis=1) / (2 * bandwidth**2))
    table = heights.round(6).reshape(len(y), len(x)) / (2 * math.pi * bandwidth**2)
    return {**empty, "x": x.tolist(), "y": y.tolist(), "heights": table.tolist()}
