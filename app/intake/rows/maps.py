"""A map's regions, their outlines, its adjacency and its population table."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from typing import Any

from app import limits
from app.intake.formats import detection, json_rows
from app.intake.formats.charsets import DecodedText
from app.intake.headings import REGION_IDS
from app.intake.packed import Packed
from app.intake.problems import InputError, Problems, TooLargeError, code, counted
from app.intake.rows.fields import Batch, Fields
from app.intake.rows.places import AXES, coordinates_of, read_places
from app.intake.rows.regions import match, read_regions
from app.intake.table import DEFAULT, Reading, Table
from app.intake.values import dates, scalars
from app.intake.values.marks import is_total
from core.geography.geometry import Coordinates
from core.geography.maps import Census, Map, Region
from core.streams import calendar

_DOCUMENT = re.compile(rb'"regions"|"Feature(Collection)?"|"Topology"')


@dataclass(frozen=True, slots=True)
class MapFile:
    coordinates: Coordinates
    regions: Sequence[Region]
    adjacency: Sequence[tuple[str, str]] | None
    warnings: list[str]
    how: dict[str, Any]


def read_map(data: bytes, coordinates: Coordinates | None, reading: Reading = DEFAULT) -> MapFile:
    """A table of regions, GeoJSON, or a JSON object with `regions` and `adjacency`."""
    content = detection.opened(data, reading)
    if not (
        _begins(content, b"{")
        and isinstance(content, DecodedText)
        and _DOCUMENT.search(content.utf8)
    ):
        return _of_table(detection.table_in(content, reading, "regions"), coordinates)
    try:
        document = json_rows.load(content.utf8, reading.bounded)
    except TooLargeError:
        detail = f"a map has at most {limits.ROWS:,} points; simplify its outlines"
        raise TooLargeError.single(detail) from None
    if document.get("type") == "Topology":
        raise InputError.single("this is TopoJSON; convert it to GeoJSON")
    if document.get("type") in ("Feature", "FeatureCollection"):
        found = _of_features(document, coordinates or "geographic", reading)
    elif unknown := document.keys() - {"regions", "adjacency"}:
        raise InputError.single("is not a key of a map", field=code(min(unknown)).strip("`"))
    else:
        found = _of_table(json_rows.table_of(_array(document, "regions"), reading), coordinates)
        if document.get("adjacency") is not None:
            map_ = Map.of(found.regions, found.coordinates)
            pairs = _adjacency(_pairs(_array(document, "adjacency")), map_)
            found = replace(found, adjacency=list(pairs.whole()))
    found.warnings.extend(content.warnings)
    return found


def _begins(content: DecodedText | Table, bracket: bytes) -> bool:
    return isinstance(content, DecodedText) and content.utf8[:4096].lstrip().startswith(bracket)


def _array(document: dict[str, object], key: str) -> list[object]:
    if not isinstance(found := document.get(key), list):
        raise InputError.single("must be an array", field=key)
    return found


def _of_table(table: Table, coordinates: Coordinates | None) -> MapFile:
    if table.how.get("format") == "satscan" and coordinates == "planar":
        table.columns["x"], table.columns["y"] = table.columns.pop("lat"), table.columns.pop("lon")
    fields = Fields(table)
    if len(fields) > limits.REGIONS:
        raise TooLargeError.single(f"a map has at most {limits.REGIONS:,} regions", field="regions")
    coordinates = coordinates or coordinates_of(fields)
    places = read_places(fields, coordinates, required=True)
    try:
        regions = _regions(fields, *places, [None] * len(fields))
    except InputError as error:
        first = next(iter(error.problems))
        if table.how.get("format") != "satscan" or first.field not in AXES["geographic"]:
            raise
        detail = f"{first.detail} (for Cartesian coordinates, use coordinates=planar)"
        raise InputError.single(detail, first.row, first.field) from None
    return MapFile(coordinates, regions, None, fields.warnings, fields.how)


def _of_features(document: dict[str, Any], coordinates: Coordinates, reading: Reading) -> MapFile:
    """Coordinates among a feature's properties stand in for its centroid."""
    from app.intake.rows import geojson

    features = geojson.read(document, coordinates, reading)
    fields, shapes = features.fields, features.shapes
    given = zip(*read_places(fields, coordinates, required=False), strict=True)
    places = [
        geojson.centroid(shape, coordinates) if shape and None in place else place
        for shape, place in zip(shapes, given, strict=True)
    ]
    outlines = [geojson.outline(shape) if shape else None for shape in shapes]
    regions = _regions(fields, [x for x, _ in places], [y for _, y in places], outlines)
    ids = [region.id for region in regions]
    pairs = geojson.borders(ids, list(filter(None, shapes))) if any(outlines) else None
    return MapFile(coordinates, regions, pairs, fields.warnings, fields.how)


def _regions(
    fields: Fields,
    xs: Iterable[float | None],
    ys: Iterable[float | None],
    outlines: list[str | None],
) -> list[Region]:
    ids = fields.read("id", scalars.identifier, *REGION_IDS, required=True)
    names = fields.read(
        "name", lambda v: scalars.text(" ".join(v.split()) if isinstance(v, str) else v)
    )
    populations = fields.numbers("population", scalars.amount)
    seen: dict[str, tuple[int, Region]] = {}
    for place, row in fields.good(ids, xs, ys, names, populations, outlines):
        first, region = seen.setdefault(row[0], (place, Region(*row)))
        if place == len(fields) - 1 and is_total(region.id):
            fields.reject(place, "id", "is a row of totals; remove it")
        elif first != place and not (fields.table.repeats_add and row == region):
            fields.reject(place, "id", f"row {fields.row(first)} has the same id")
    regions = [region for _, region in seen.values()]
    if not fields.batch(Packed(regions, Region._make)).whole():
        raise InputError.single("a map needs at least one region", field="regions")
    return regions


def with_outlines(
    data: bytes, regions: Sequence[Region], map_: Map, reading: Reading
) -> Batch[Region]:
    """A map's regions with the outlines in a GeoJSON file, which may cover a larger area."""
    found = read_map(data, map_.coordinates, reading)
    outlines: dict[str, str | None] = {}
    for feature in found.regions:
        try:
            region = match(feature.id, map_)
        except ValueError:
            continue
        if region in outlines:
            raise InputError.single(f"two features fit the region {code(region)}", field="id")
        outlines[region] = feature.outline
    if not any(outlines.values()):
        detail = "no outline has the id of a region; name the ids' property with column=id=NAME"
        raise InputError.single(detail, field="id")
    if strangers := len(found.regions) - len(outlines):
        found.warnings.append(f"{counted(strangers, 'feature is', 'features are')} not on the map")
    drawn = [region._replace(outline=outlines.get(region.id)) for region in regions]
    if undrawn := sum(region.outline is None for region in drawn):
        found.warnings.append(f"{counted(undrawn, 'region has', 'regions have')} no outline")
    rows = Packed(drawn, Region._make)
    return Batch(rows, len(found.regions), Problems(), found.warnings, found.how)


def adjacency_batch(data: bytes, map_: Map, reading: Reading) -> Batch[tuple[str, str]]:
    """A table with `a` and `b`, or a JSON array of pairs."""
    content = detection.opened(data, reading)
    if isinstance(content, DecodedText) and _begins(content, b"["):
        return _adjacency(_pairs(json_rows.load(content.utf8), reading), map_)
    return _adjacency(detection.table_in(content, reading, "adjacency"), map_)


def _pairs(items: list[object], reading: Reading = DEFAULT) -> Table:
    rows = [
        dict(zip("ab", i, strict=True)) if isinstance(i, list) and len(i) == 2 else i for i in items
    ]
    return json_rows.table_of(rows, reading)


def _adjacency(table: Table, map_: Map) -> Batch[tuple[str, str]]:
    """Each pair once, whichever way round and however often it is given."""
    fields = Fields(table)
    ends = [read_regions(fields, map_, end, required=True) for end in "ab"]
    pairs = {(min(a, b), max(a, b)) for _, (a, b) in fields.good(*ends) if a != b}
    return fields.batch(Packed(sorted(pairs)))


def census_batch(table: Table, map_: Map) -> Batch[Census]:
    fields = Fields(table)
    columns = (
        read_regions(fields, map_, "region", "id", required=True),
        fields.strata(),
        fields.read("period", partial(_census_day, fields.date_format("period")), required=True),
        fields.numbers("population", scalars.amount, required=True),
    )
    seen: dict[tuple[str, str, int], tuple[int, float]] = {}
    for place, row in fields.good(*columns):
        first, people = seen.get(row[:3], (place, 0))
        if first == place or table.repeats_add:
            seen[row[:3]] = first, people + row[3]
        else:
            detail = f"row {fields.row(first)} has the same region, period and stratum"
            fields.reject(place, "period", detail)
    figures = sorted(Census(*key, people) for key, (_, people) in seen.items())
    return fields.batch(Packed(figures, Census._make))


def _census_day(date_format: str | None, value: object) -> int:
    """A year's figure holds on 1 July, and a month's or a week's in its middle."""
    label = dates.label(str(value).strip()[:100])
    if len(label) == 4 and (year := calendar.read_label(label, "year")):
        return date(year, 7, 1).toordinal()
    unit: calendar.Period = "week" if "W" in label.upper() else "month"
    if period := calendar.read_label(label, unit):
        return calendar.first_day(period, unit).toordinal() + int(calendar.DAYS_IN[unit] / 2)
    return dates.moment(value, date_format).toordinal()
