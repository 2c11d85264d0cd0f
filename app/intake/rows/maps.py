"""A map's regions, their outlines, its adjacency and its population table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from typing import Any

import polars as pl

from app import limits
from app.intake.formats import detection, features, json_rows
from app.intake.formats.charsets import DecodedText
from app.intake.formats.layers import Layer
from app.intake.headings import REGION_IDS
from app.intake.problems import InputError, Problems, TooLargeError, code, counted, some
from app.intake.rows import region_rows
from app.intake.rows.batch import Batch
from app.intake.rows.date_order import order_of
from app.intake.rows.fields import Fields
from app.intake.rows.places import AXES, coordinates_of, read_places
from app.intake.rows.regions import match, read_regions
from app.intake.table import DEFAULT, Reading, Table, column_of
from app.intake.values import dates, scalars
from core.geography.geometry import Coordinates
from core.geography.maps import Census, Map, Region
from core.streams import calendar

_DOCUMENT = re.compile(rb'"regions"|"Feature(Collection)?"|"Topology"|"arcs"')


@dataclass(frozen=True, slots=True)
class MapFile:
    coordinates: Coordinates
    regions: Sequence[Region]
    adjacency: Sequence[tuple[str, str]] | None
    warnings: list[str]
    how: dict[str, Any]


def read_map(data: bytes, coordinates: Coordinates | None, reading: Reading = DEFAULT) -> MapFile:
    """A table of regions, a layer of shapes, or a JSON object with `regions` and `adjacency`."""
    content = detection.opened(data, reading)
    if isinstance(content, Layer):
        return _of_layer(content, [], coordinates)
    if not (
        _begins(content, b"{")
        and isinstance(content, DecodedText)
        and _DOCUMENT.search(content.utf8)
    ):
        return _of_table(detection.table_in(content, reading, "regions"), coordinates)
    try:
        document = json_rows.load(content.utf8, reading.bounded)
    except TooLargeError:
        raise features.too_many_points() from None
    if document.get("type") in features.KINDS:
        found = _of_layer(*features.read(document, reading), coordinates)
    elif "arcs" in document:
        raise InputError.single('must be "Topology" in TopoJSON', field="type")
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


def _of_table(table: Table, asked: Coordinates | None) -> MapFile:
    if table.how.get("format") == "satscan" and asked == "planar":
        table.columns["x"], table.columns["y"] = table.columns.pop("lat"), table.columns.pop("lon")
    fields = _limited(table)
    coordinates = asked or coordinates_of(fields)
    # A region's place may be blank, but a table with no such columns has them under other names.
    has_places = all(map(fields.column, AXES[coordinates]))
    xs, ys = read_places(fields, coordinates, required=not has_places)
    try:
        rows = region_rows.distinct(fields, region_rows.read(fields, xs, ys))
        regions = region_rows.finished(fields, rows, coordinates, asked=bool(asked))
    except InputError as error:
        first = next(iter(error.problems))
        if table.how.get("format") != "satscan" or first.field not in AXES["geographic"]:
            raise
        detail = f"{first.detail} (for Cartesian coordinates, use coordinates=planar)"
        raise InputError.single(detail, first.row, first.field) from None
    return MapFile(coordinates, regions, None, fields.warnings, fields.how)


def _limited(table: Table) -> Fields:
    if len(table.rows) > limits.REGIONS:
        raise TooLargeError.single(f"a map has at most {limits.REGIONS:,} regions", field="regions")
    return Fields(table)


def _of_layer(layer: Layer, own_ids: list[object], asked: Coordinates | None) -> MapFile:
    """Coordinates among a feature's properties stand in for its centroid."""
    from app.intake.rows import outlines

    coordinates = asked or "geographic"
    _find_ids(layer, own_ids)
    fields = Fields(layer)
    shapes = outlines.read(layer, fields, coordinates)
    rows = region_rows.read(fields, *read_places(fields, coordinates, required=False))
    parts = region_rows.parts(fields, rows, [bool(shape and shape.area) for shape in shapes])
    drawn, located = {}, []
    for place, region in region_rows.distinct(fields, [row for row in rows if row[0] in parts]):
        if own := [shape for part in parts[place] if (shape := shapes[part])]:
            shape = drawn[region.id] = outlines.joined(own)
            x, y = outlines.centroid(shape, coordinates) if region.x is None else region[1:3]
            region = region._replace(x=x, y=y, outline=outlines.outline(shape))
        located.append((place, region))
    regions = region_rows.finished(fields, located, coordinates, asked=bool(asked))
    ids = [region.id for region in regions if region.id in drawn and region.x is not None]
    has_outlines = any(region.outline for region in regions)
    pairs = outlines.borders(ids, [drawn[id_] for id_ in ids]) if has_outlines else None
    return MapFile(coordinates, regions, pairs, fields.warnings, fields.how)


def _find_ids(layer: Layer, own_ids: list[object]) -> None:
    """A feature's own id is often only its row number, so a property comes first."""
    if (fields := _limited(layer)).column("id", *REGION_IDS) or fields.lacking("id"):
        return
    if own_ids:
        layer.columns["id"] = column_of(own_ids)
    elif name := fields.column("name"):
        layer.columns["id"] = layer.columns[name]
    elif layer.columns and not layer.is_json:
        detail = f"no column is known to hold the ids ({some(list(layer.columns), 30)}); name it "
        raise InputError.single(f"{detail}with column=id=NAME", field="id")


def with_outlines(
    data: bytes, regions: Sequence[Region], map_: Map, reading: Reading
) -> Batch[Region]:
    """A map's regions with the outlines in a file, which may cover a larger area."""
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
    drawn = [r if r.x is None else r._replace(outline=outlines.get(r.id)) for r in regions]
    if undrawn := sum(region.outline is None and region.x is not None for region in drawn):
        found.warnings.append(f"{counted(undrawn, 'region has', 'regions have')} no outline")
    return Batch(drawn, len(found.regions), Problems(), found.warnings, found.how)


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
    for place, pair in fields.good(*ends):
        for field, region in zip("ab", pair, strict=True):
            if not map_.has_place[map_.index[region]]:
                fields.reject(place, field, f"{code(region)} has no place, and so no neighbours")
    pairs = {(min(a, b), max(a, b)) for _, (a, b) in fields.good(*ends) if a != b}
    return fields.batch(sorted(pairs))


def census_batch(table: Table, map_: Map) -> Batch[Census]:
    fields = Fields(table)
    columns = (
        read_regions(fields, map_, "region", "id", required=True),
        fields.strata(),
        fields.read(
            "period", partial(_census_day, order_of(fields, "period")), kind=pl.Int64, required=True
        ),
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
    return fields.batch(figures)


def _census_day(date_format: str | None, value: object) -> int:
    """A year's figure holds on 1 July, and a month's or a week's in its middle."""
    label = dates.label(str(value).strip()[:100])
    if len(label) == 4 and (year := calendar.read_label(label, "year")):
        return date(year, 7, 1).toordinal()
    unit: calendar.Period = "week" if "W" in label.upper() else "month"
    if period := calendar.read_label(label, unit):
        return calendar.first_day(period, unit).toordinal() + int(calendar.DAYS_IN[unit] / 2)
    return dates.moment(value, date_format).toordinal()
