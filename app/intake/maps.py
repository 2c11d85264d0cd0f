"""A map's regions, its adjacency and its population table."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from app import limits
from app.intake import formats, json_rows, values
from app.intake.fields import Fields, region_reader
from app.intake.places import coordinates_of, read_places
from app.intake.problems import InputError, TooLargeError, code
from app.intake.table import Table
from core import calendar
from core.geometry import Coordinates
from core.maps import Census, Map, Region


@dataclass(frozen=True, slots=True)
class MapFile:
    coordinates: Coordinates
    regions: Sequence[Region]
    adjacency: Sequence[tuple[str, str]] | None
    warnings: list[str]


def read_map(data: bytes, coordinates: Coordinates | None) -> MapFile:
    """A table of regions, or a JSON object with `regions` and `adjacency`."""
    data, pairs = formats.plain(data), None
    if data.lstrip()[:1] == b"{" and b'"regions"' in data:
        document = json_rows.load(data)
        if unknown := document.keys() - {"regions", "adjacency"}:
            raise InputError.single("is not a key of a map", field=code(min(unknown)).strip("`"))
        table, pairs = json_rows.table_of(_array(document, "regions")), document.get("adjacency")
    else:
        table = formats.read_table(data)
    fields = Fields(table)
    coordinates = coordinates or coordinates_of(fields)
    regions = _regions(fields, coordinates)
    adjacency = None
    if pairs is not None:
        adjacency = _adjacency(_pairs(_array(document, "adjacency")), Map.of(regions, coordinates))
    return MapFile(coordinates, regions, adjacency, fields.warnings)


def _array(document: dict[str, object], key: str) -> list[object]:
    if not isinstance(found := document.get(key), list):
        raise InputError.single("must be an array", field=key)
    return found


def _regions(fields: Fields, coordinates: Coordinates) -> list[Region]:
    if len(fields) > limits.REGIONS:
        raise TooLargeError.single(f"a map has at most {limits.REGIONS:,} regions", field="regions")
    columns = (
        fields.read("id", values.text, "region", required=True),
        *read_places(fields, coordinates, required=True),
        fields.read("name", values.text),
        fields.read("population", values.amount),
    )
    regions, seen = [], dict[str, int]()
    for place, row in fields.good(*columns):
        if seen.setdefault(row[0], place) == place:
            regions.append(Region(*row))
        else:
            fields.reject(place, "id", f"row {fields.row(seen[row[0]])} has the same id")
    if not fields.batch(regions).whole():
        raise InputError.single("a map needs at least one region", field="regions")
    return regions


def read_adjacency(data: bytes, map_: Map) -> list[tuple[str, str]]:
    """A table with `a` and `b`, or a JSON array of pairs."""
    data = formats.plain(data)
    if data.lstrip()[:1] == b"[":
        return _adjacency(_pairs(json_rows.load(data)), map_)
    return _adjacency(formats.read_table(data), map_)


def _pairs(items: list[object]) -> Table:
    rows = [
        dict(zip("ab", i, strict=True)) if isinstance(i, list) and len(i) == 2 else i for i in items
    ]
    return json_rows.table_of(rows)


def _adjacency(table: Table, map_: Map) -> list[tuple[str, str]]:
    """Each pair once, whichever way round and however often it is given."""
    fields = Fields(table)
    ends = [fields.read(end, region_reader(map_), required=True) for end in "ab"]
    pairs = {(min(a, b), max(a, b)) for _, (a, b) in fields.good(*ends) if a != b}
    return fields.batch(sorted(pairs)).whole()


def read_census(data: bytes, map_: Map) -> list[Census]:
    fields = Fields(formats.read_table(data))
    columns = (
        fields.read("region", region_reader(map_), required=True),
        [stratum or "" for stratum in fields.read("stratum", values.text)],
        fields.read("period", _census_day, required=True),
        fields.read("population", values.amount, required=True),
    )
    figures, seen = [], dict[tuple[object, ...], int]()
    for place, row in fields.good(*columns):
        if seen.setdefault(row[:3], place) == place:
            figures.append(Census(*row))
        else:
            detail = f"row {fields.row(seen[row[:3]])} has the same region, period and stratum"
            fields.reject(place, "period", detail)
    return fields.batch(sorted(figures)).whole()


def _census_day(value: object) -> int:
    """A year's figure holds on 1 July, and a month's or a week's in its middle."""
    label = values.text(value)
    if len(label) == 4 and (year := calendar.read_label(label, "year")):
        return date(year, 7, 1).toordinal()
    unit: calendar.Period = "week" if "W" in label.upper() else "month"
    if period := calendar.read_label(label, unit):
        return calendar.first_day(period, unit).toordinal() + int(calendar.DAYS_IN[unit] / 2)
    return values.moment(label).toordinal()
