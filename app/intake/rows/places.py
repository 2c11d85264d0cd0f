"""The two columns of a place."""

import polars as pl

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
) -> tuple[pl.Series, pl.Series]:
    east, north = AXES[coordinates]
    geographic = coordinates == "geographic"
    xs = fields.numbers(
        east, scalars.longitude if geographic else scalars.number, required=required
    )
    ys = fields.numbers(
        north, scalars.latitude if geographic else scalars.number, required=required
    )
    good = pl.Series(fields.is_good)
    for lacking, given, is_half in (
        (east, north, xs.is_null() & ys.is_not_null()),
        (north, east, ys.is_null() & xs.is_not_null()),
    ):
        fields.reject(good & is_half, lacking, f"is required where `{given}` is given")
    return xs, ys
