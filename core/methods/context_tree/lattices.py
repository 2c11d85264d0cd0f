"""Binary lattices: read from text, written as text, and made from the places of cases."""

import math
import re
from typing import NamedTuple

import numpy as np

from core.config import ConfigError
from core.geography.anonymity import FEWEST_CASES
from core.geography.geometry import EARTH_RADIUS_KM, Coordinates
from core.numerics.arrays import Flags, Floats, Ints

SHORTEST, LONGEST = 12, 500
"""Sides, in cells."""
FEWEST_ACROSS, MOST_ACROSS = 24, 100
"""Where the cell is not given."""
TAIL, MARGIN = 0.02, 0.15
"""A box reaches no further past these quantiles than this share of the way between them."""

Box = tuple[float, float, float, float]
"""West, south, east and north."""


class Grid(NamedTuple):
    """A lattice made from cases, and where it lies."""

    lattice: Flags
    """Its first row is the northernmost."""
    cell: float
    box: Box
    outside: int


def read(value: object) -> list[str]:
    """Rows of 0 and 1, from a text with a line for each, or a list of such lines or of lists."""
    if isinstance(value, str):
        value = value.lstrip("\ufeff").strip().splitlines()
    if not isinstance(value, list):
        raise ValueError('give its rows, such as ["0110", "1000"] or [[0, 1, 1, 0], [1, 0, 0, 0]]')
    rows: list[str] = []
    for number, row in enumerate(value[: LONGEST + 1], 1):
        if isinstance(row, list) and all(cell in (0, 1) for cell in row):
            row = "".join("01"[cell == 1] for cell in row)
        text = re.sub(r'[\s,;"]', "", row) if isinstance(row, str) else "?"
        if text.strip("01"):
            raise ValueError(f"row {number} holds something other than 0 and 1")
        if rows and len(text) != len(rows[0]):
            raise ValueError(f"row {number} has {len(text)} cells, and the first {len(rows[0])}")
        rows.append(text)
    if not all(SHORTEST <= side <= LONGEST for side in (len(rows), len("".join(rows[:1])))):
        raise ValueError(
            f"it needs from {SHORTEST} to {LONGEST} rows and as many columns, "
            f"not {len(value)} by {len(''.join(rows[:1]))}"
        )
    return rows


def of_rows(rows: list[str]) -> Flags:
    lattice: Flags = np.frombuffer("".join(rows).encode(), np.uint8) == ord("1")
    return lattice.reshape(len(rows), -1)


def as_rows(digits: Flags | Ints) -> list[str]:
    return [row.tobytes().decode() for row in digits.astype(np.uint8) + np.uint8(ord("0"))]


def of_places(
    places: Floats, coordinates: Coordinates, cell: float | None, box: Box | None
) -> Grid:
    """Square cells, in km or map units, which are occupied if they hold a case."""
    corners = _around(places) if box is None else np.reshape(box, (2, 2))
    scale = np.ones(2)
    if coordinates == "geographic":
        latitude = math.radians(min(abs(round(corners[:, 1].mean())), 85))
        scale = math.radians(EARTH_RADIUS_KM) * np.array([math.cos(latitude), 1])
    low, high = corners * scale
    if (high - low).min() < 1e-9:
        raise ConfigError(
            "box", "the cases lie in one spot or on one line; give a `box` around them"
        )
    if cell is None:
        across = min(max(math.sqrt(len(places)), FEWEST_ACROSS), MOST_ACROSS)
        cell = max(
            min((high - low).max() / across, (high - low).min() / FEWEST_ACROSS),
            (high - low).max() / (0.9 * LONGEST),
        )
        cell = float(f"{cell:.2g}")
    if box is None:  # on whole cells, so that no edge gives a case's coordinate
        low = np.floor(low / cell) * cell
    width, height = np.ceil((high - low) / cell - 1e-9)
    if min(width, height) < SHORTEST or max(width, height) > LONGEST:
        remedy = (
            "a smaller `cell` or a larger"
            if max(width, height) <= LONGEST
            else "a larger `cell` or a smaller"
        )
        raise ConfigError(
            "cell",
            f"cells of {cell:g} make {height:,.0f} rows and {width:,.0f} columns, and each must be "
            f"from {SHORTEST} to {LONGEST}; give {remedy} `box`",
        )
    spots = np.floor((places * scale - low) / cell)
    inside = ((spots >= 0) & (spots < [width, height])).all(axis=1)
    columns, rows = spots[inside].astype(np.int64).T
    lattice = np.zeros((int(height), int(width)), np.bool_)
    lattice[-1 - rows, columns] = True
    edges = np.array([low, low + cell * np.array([width, height])]) / scale
    return Grid(lattice, cell, tuple(edges.ravel().tolist()), int((~inside).sum()))


def _around(places: Floats) -> Floats:
    """Stray cases would add empty cells by the thousand, and an edge would point at each."""
    low, high = np.quantile(places, [TAIL, 1 - TAIL], axis=0)
    ordered, margin = np.sort(places, axis=0), MARGIN * (high - low)
    outermost = ordered[[FEWEST_CASES - 1, -FEWEST_CASES]]
    corners: Floats = np.clip(outermost, low - margin, high + margin)
    return corners
