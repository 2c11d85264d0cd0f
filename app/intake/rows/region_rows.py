"""The rows of a map, each with its place in the table, on their way to being regions."""

from collections.abc import Iterable

from app.intake.headings import REGION_IDS
from app.intake.problems import InputError, some
from app.intake.rows import lifetimes, plausibility
from app.intake.rows.fields import Fields
from app.intake.values import scalars
from app.intake.values.marks import is_total
from core.geography.geometry import Coordinates
from core.geography.maps import Region

Rows = list[tuple[int, Region]]


def read(fields: Fields, xs: Iterable[float | None], ys: Iterable[float | None]) -> Rows:
    ids = fields.read("id", scalars.identifier, *REGION_IDS, required=True)
    names = fields.read(
        "name", lambda v: scalars.text(" ".join(v.split()) if isinstance(v, str) else v)
    )
    populations = fields.numbers("population", scalars.amount)
    rows = fields.good(ids, xs, ys, names, populations, lifetimes.read_lives(fields))
    return [(place, Region._make((*row, None, *life))) for place, (*row, life) in rows]


def parts(fields: Fields, rows: Rows, has_area: list[bool]) -> dict[int, list[int]]:
    """The places of each region's rows, by that of its first. An island often has its own row.

    Rows are parts of one region only if all their texts agree, and its id is more than a name.
    """
    columns = fields.table.columns
    by_name = any(region.id == region.name for _, region in rows)
    texts = [
        [cell for cell in row if isinstance(cell, str)]
        for row in zip(*columns.values(), strict=True)
    ]
    firsts: dict[object, int] = {}
    found: dict[int, list[int]] = {}
    for place, region in rows:
        key = (region, *texts[place]) if has_area[place] and not by_name else place
        found.setdefault(firsts.setdefault(key, place), []).append(place)
    if joined := [region.id for place, region in rows if len(found.get(place, ())) > 1]:
        fields.warnings.append(f"outlines with the same id were joined: {some(joined)}")
    return found


def distinct(fields: Fields, rows: Rows) -> Rows:
    seen: dict[str, tuple[int, Region]] = {}
    for place, row in rows:
        first, region = seen.setdefault(row.id, (place, row))
        if is_total(row.id) and (place == len(fields) - 1 or row.x is None):
            fields.reject(place, "id", "is a row of totals; remove it")
        elif first != place and not (fields.table.repeats_add and row == region):
            fields.reject(place, "id", f"row {fields.row(first)} has the same id")
    return list(seen.values())


def finished(fields: Fields, rows: Rows, coordinates: Coordinates, *, asked: bool) -> list[Region]:
    """Refuses a map with a bad row, and warns of one that is unlikely."""
    regions = lifetimes.with_predecessors(fields, rows)
    if not fields.batch(regions).whole():
        raise InputError.single("a map needs at least one region", field="regions")
    return plausibility.examined(regions, coordinates, fields.warnings, asked=asked)
