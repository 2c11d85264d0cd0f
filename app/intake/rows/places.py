"""The two columns of a place."""

from itertools import repeat
from operator import is_, ne

from app.intake.packed import Packed
from app.intake.rows.fields import Fields
from app.intake.values import scalars
from core.geography.geometry import Coordinates

AXES: dict[Coordinates, tuple[str, str]] = {"geographic": ("lon", "lat"), "planar": ("x", "y")}


def coordinates_of(fields: Fields) -> Coordinates:
    """A table with both pairs is geographic."""
    planar = fields.column("x") and not fields.column("lat")
    return "planar" if planar else "geographic"


def read_places(
    fields: Fields, coordinates: Coordinates, *, required: bool
) -> tuple[Packed[float | None], Packed[float | None]]:
    east, north = AXES[coordinates]
    geographic = coordinates == "geographic"
    xs = fields.numbers(
        east, scalars.longitude if geographic else scalars.number, required=required
    )
    ys = fields.numbers(
        north, scalars.latitude if geographic else scalars.number, required=required
    )
    has_halves = any(map(ne, map(is_, xs, repeat(None)), map(is_, ys, repeat(None))))
    for place, (x, y) in fields.good(xs, ys) if has_halves else ():
        if (x is None) != (y is None):
            lacking, given = (east, north) if x is None else (north, east)
            fields.reject(place, lacking, f"is required where `{given}` is given")
    return xs, ys
