"""GeoJSON and TopoJSON documents as layers."""

from typing import Any

import orjson

from app import limits
from app.intake.formats import json_rows, layers
from app.intake.formats.layers import Layer
from app.intake.problems import InputError, TooLargeError
from app.intake.table import Reading

KINDS = ("Feature", "FeatureCollection", "Topology")


def too_many_points() -> InputError:
    return TooLargeError.single(f"a map has at most {limits.ROWS:,} points; simplify its outlines")


def read(document: dict[str, Any], reading: Reading) -> tuple[Layer, list[object]]:
    """The layer, and the features' own ids if any has one."""
    how = {"format": "geojson"}
    if document["type"] == "Topology":
        name, features = _of_topology(document, reading)
        how = {"format": "topojson", "sheet": name}
    else:
        features = [document] if document["type"] == "Feature" else document.get("features")
    if not isinstance(features, list) or not all(isinstance(f, dict) for f in features):
        raise InputError.single("must be an array of features", field="features")
    if len(features) > limits.REGIONS:
        raise TooLargeError.single(f"a map has at most {limits.REGIONS:,} regions")
    table = json_rows.table_of([f.get("properties") or {} for f in features], reading)
    if table.problems:
        raise InputError.of_rows(table.problems)
    layer = Layer(reading, table.columns, table.rows, doubled=table.doubled, how=how)
    layer.shapes, layer.crs = [*map(_shape, features)], _crs(document.get("crs"))
    has_ids = any("id" in feature for feature in features)
    return layer, [feature.get("id") for feature in features] if has_ids else []


def _shape(feature: dict[str, Any]) -> str | None:
    if (geometry := feature.get("geometry", {})) is None:
        return None
    return orjson.dumps(geometry if isinstance(geometry, dict) else {}).decode()


def _crs(member: Any) -> str | None:
    """GeoJSON from before RFC 7946 may name a system other than longitude and latitude."""
    if member is None:
        return None
    try:
        name: str = member["properties"]["name"]
        return name if name.endswith("CRS84") else f"EPSG:{name.rpartition(':')[2]}"
    except (LookupError, TypeError, AttributeError):
        return "EPSG:"


def _of_topology(document: dict[str, Any], reading: Reading) -> tuple[str, Any]:
    from topojson.ops import arc_coordinates
    from topojson.utils import geometry

    objects = document.get("objects")
    names = list(objects) if isinstance(objects, dict) else []
    name = names[layers.chosen(names, reading, "TopoJSON")]
    try:
        members = document["objects"][name].get("geometries", [document["objects"][name]])
        transform, arcs = document.get("transform"), document.get("arcs", [])
        # Outlines share arcs, and so can hold many times the file's own points.
        if reading.bounded and _points(members, [len(arc) for arc in arcs]) > limits.ROWS:
            raise too_many_points()
        arcs = arc_coordinates([[place[:2] for place in arc] for arc in arcs], transform)
        return name, [
            {key: member[key] for key in ("id", "properties") if key in member}
            | {"geometry": _closed(geometry(member, arcs, transform))}
            for member in members
        ]
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
        raise InputError.single("the TopoJSON's objects, arcs or transform are damaged") from None


def _points(part: Any, lengths: list[int]) -> int:
    if isinstance(part, dict):
        return sum(_points(part.get(key), lengths) for key in ("arcs", "geometries", "geometry"))
    if isinstance(part, list):
        return sum(_points(one, lengths) for one in part)
    return lengths[max(part, ~part)] if isinstance(part, int) else 0


def _closed(geometry: Any) -> Any:
    """Quantising leaves rings of fewer than four positions, which the specification pads."""
    if geometry and geometry["type"] in ("Polygon", "MultiPolygon"):
        rings = geometry["coordinates"]
        for ring in rings if geometry["type"] == "Polygon" else (r for p in rings for r in p):
            ring.extend(ring[:1] * (4 - len(ring)))
        return geometry if rings else None
    return geometry
