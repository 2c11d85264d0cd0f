"""Layers: tables whose rows have a shape each, and files that hold several tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import orjson
import polars as pl
from numpy.typing import NDArray

from app.intake.formats import grid, projections
from app.intake.headings import SYNONYMS, bare
from app.intake.problems import InputError
from app.intake.table import Reading, Table
from core.numerics.arrays import Floats


@dataclass(slots=True)
class Layer(Table):
    shapes: list[str | None] = field(default_factory=list)
    """Of each row: GeoJSON, or WKB in hexadecimal."""
    crs: str | None = None
    """A code such as `EPSG:4674`, or WKT."""


def geometries(shapes: Sequence[str | None]) -> NDArray[np.object_]:
    """In two dimensions. None for one that is absent or cannot be read."""
    import shapely

    texts = np.array(shapes, object)
    is_json = np.array([shape is not None and shape.startswith("{") for shape in shapes], bool)
    found = np.full(len(texts), None, object)
    found[is_json] = shapely.from_geojson(texts[is_json], on_invalid="ignore")
    found[~is_json] = shapely.from_wkb(texts[~is_json], on_invalid="ignore")
    return np.asarray(shapely.force_2d(found))


def chosen(names: Sequence[str], reading: Reading, holder: str) -> int:
    """The number of the layer to read."""
    if reading.sheet in names:
        return names.index(reading.sheet)
    if len(names) == 1 and not reading.sheet:
        return 0
    if not names:
        raise InputError.single(f"the {holder} has no layer with a table")
    fault = "no layer of this name" if reading.sheet else "several layers"
    listed = ", ".join(name[:64] for name in names[:20])
    raise InputError.single(
        f"the {holder} has {fault} ({listed}); choose with `sheet`", field="sheet"
    )


def of_dump(lines: Iterator[bytes], reading: Reading, how: dict[str, Any]) -> Table:
    """From a program that writes a description, then the columns and shapes of some rows a line."""
    described = orjson.loads(next(lines))
    grid.refuse_oversized(described.get("rows", 0), len(described["columns"]), reading)
    layer = Layer(reading, how=how, crs=described["crs"])

    def parts() -> Iterator[grid.Part]:
        end = 1
        for columns, shapes in map(orjson.loads, lines):
            layer.shapes += shapes
            rows = pl.int_range(end, end := end + len(columns[0]), eager=True)
            yield [rows, *map(grid.cells_of, columns)]

    table = layer if described["spatial"] else Table(reading, how=how)
    return grid.assembled(table, described["columns"], parts())


def with_positions(layer: Layer) -> Layer:
    """For cases: each row's point as columns, unless the table has coordinates of its own."""
    import shapely

    names = {bare(name) for name in layer.columns}
    if "lat" in layer.reading.mapping.columns or names & {"lat", *SYNONYMS["lat"]}:
        return layer
    parts = [np.zeros((0, 2))]
    for start in range(0, len(layer.shapes), 10_000):
        shapes = geometries(layer.shapes[start : start + 10_000])
        shapes[shapely.get_num_coordinates(shapes) != 1] = None
        points = shapely.centroid(shapes)  # a MultiPoint often holds one
        parts.append(np.column_stack([shapely.get_x(points), shapely.get_y(points)]))
    places = np.concatenate(parts)
    known = np.asarray(np.isfinite(places).all(axis=1))
    if not known.any():
        return layer
    project, in_range = projections.to_degrees(layer.crs), (np.abs(places[known]) <= 180).all()
    columns: dict[str, Floats] = {}
    if (project or not in_range) and "x" not in names:
        columns |= zip("xy", places.T, strict=True)
    if project or in_range:
        degrees = np.array(project(*places.T)).round(7) if project else places.T
        columns |= zip(("lon", "lat"), degrees, strict=True)
    for name, values in columns.items():
        layer.columns[name] = pl.Series(np.where(known, values, np.nan), nan_to_null=True)
    return layer
