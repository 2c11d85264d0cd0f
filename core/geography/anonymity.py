"""What keeps a picture of cases from pointing at a home."""

import math

from core.geography import geometry
from core.geography.geometry import Coordinates
from core.numerics.arrays import Floats

FEWEST_CASES = 5
"""A square with fewer in all is left out, so that none points at a home."""
FINEST_KM = 0.1


def blur(point: Floats, spacing: float, coordinates: Coordinates) -> tuple[float, float]:
    """The middle of a point's square, since a case with round coordinates lies on a corner."""
    if coordinates == "geographic":
        spacing = max(spacing, FINEST_KM) / math.radians(geometry.EARTH_RADIUS_KM)
    digits = -math.floor(math.log10(spacing))
    spacing = round(spacing, digits)
    place = geometry.place_of(point, coordinates)
    x, y = (round((value // spacing + 0.5) * spacing, digits + 1) for value in place)
    return x, y
