"""GeoJSON features as regions: their outlines, centroids and shared borders."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson
import shapely
from shapely.geometry.base import BaseGeometry

from app import limits
from app.intake.formats import json_rows
from app.intake.headings import REGION_IDS
from app.intake.packed import Packed
from app.intake.problems import InputError, TooLargeError, counted
from app.intake.rows.fields import Fields
from app.intake.table import Reading
from app.intake.values import scalars
from core.geography.geometry import Coordinates
from core.numerics.arrays import Floats

TOUCHING = 1e-5
"""Outlines this close, in degrees (a metre) or map units, share a border."""
MOST_NEIGHBOURS = 50
"""On average. Beyond it the outlines lie on top of each other."""


@dataclass(slots=True)
class Features:
    fields: Fields
    """Their properties."""
    shapes: list[BaseGeometry | None]
    """None for a feature that was rejected."""


def read(document: dict[str, Any], coordinates: Coordinates, reading: Reading) -> Features:
    features = [document] if document["type"] == "Feature" else document.get("features")
    if not isinstance(features, list) or not all(isinstance(f, dict) for f in features):
        raise InputError.single("must be an array of features", field="features")
    if len(features) > limits.REGIONS:
        raise TooLargeError.single(f"a map has at most {limits.REGIONS:,} regions")
    table = json_rows.table_of([f.get("properties") or {} for f in features], reading)
    if table.problems:
        raise InputError.of_rows(table.problems)
    table.how["format"] = "geojson"
    # A feature's own id is often only its row number, so a property comes first.
    if not (fields := Fields(table)).column("id", *REGION_IDS) and not fields.lacking("id"):
        if any("id" in feature for feature in features):
            table.columns["id"] = Packed(feature.get("id") for feature in features)
        elif name := fields.column("name"):
            table.columns["id"] = table.columns[name]
    found = Features(Fields(table), [])
    project = _projection(document.get("crs")) if coordinates == "geographic" else None
    repaired = 0
    for place, feature in enumerate(features):
        try:
            shape = _shape(feature.get("geometry"), project, coordinates)
            if not shape.is_valid:
                shape = shapely.make_valid(shape, method="structure", keep_collapsed=False)
                repaired += 1
            if shape.is_empty:
                raise ValueError("encloses nothing")
            found.shapes.append(shape)
        except ValueError as error:
            found.fields.reject(place, "geometry", str(error))
            found.shapes.append(None)
    if repaired:
        found.fields.warnings.append(f"{counted(repaired, 'self-crossing outline')} repaired")
    return found


def _projection(crs: Any) -> Any:
    """GeoJSON from before RFC 7946 may name a system other than longitude and latitude."""
    if crs is None:
        return None
    import pyproj

    try:
        name = crs["properties"]["name"]
        if name.endswith("CRS84"):
            return None
        system = pyproj.CRS.from_epsg(int(name.rpartition(":")[2]))
        if system.is_geographic:
            return None
        return pyproj.Transformer.from_crs(system, "OGC:CRS84", always_xy=True).transform
    except (pyproj.exceptions.ProjError, LookupError, TypeError, ValueError, AttributeError):
        raise InputError.single("must name an EPSG code", field="crs") from None


def _shape(geometry: Any, project: Any, coordinates: Coordinates) -> BaseGeometry:
    kinds = ("Polygon", "MultiPolygon", "Point")
    if not isinstance(geometry, dict) or geometry.get("type") not in kinds:
        raise ValueError("must be a Polygon, a MultiPolygon or a Point")
    shape = shapely.from_geojson(orjson.dumps(geometry), on_invalid="ignore")
    if shape is None or shape.is_empty:
        raise ValueError("must have closed rings of four or more positions, each of two numbers")
    shape = shapely.force_2d(shape)
    if project:
        shape = shapely.transform(shape, project, interleaved=False)
    most = (180.001, 90) if coordinates == "geographic" else (scalars.LARGEST, scalars.LARGEST)
    if not (np.abs(shapely.get_coordinates(shape)) <= most).all():
        raise ValueError(
            "must be in degrees, longitude first; are latitude and longitude swapped? For a "
            "projected map, name its `crs` or use coordinates=planar"
        )
    return shape


def centroid(shape: BaseGeometry, coordinates: Coordinates) -> tuple[float, float]:
    """Rounded, so that another release of the library moves no region."""
    west, _, east, _ = shape.bounds
    cut = coordinates == "geographic" and east - west > 180  # by the 180th meridian

    def eastward(places: Floats) -> Floats:
        return np.column_stack([places[:, 0] % 360, places[:, 1]])

    point = (shapely.transform(shape, eastward) if cut else shape).centroid
    return round((point.x + 180) % 360 - 180 if cut else point.x, 6), round(point.y, 6)


def outline(shape: BaseGeometry) -> str | None:
    """With its rings wound as RFC 7946 asks."""
    if shape.geom_type == "Point":
        return None
    return str(shapely.to_geojson(shapely.orient_polygons(shape)))


def borders(ids: list[str], shapes: list[BaseGeometry]) -> list[tuple[str, str]]:
    """Pairs that touch, along an edge or at a corner."""
    tree, pairs = shapely.STRtree(shapes), []
    for region, shape in zip(ids, shapes, strict=True):
        near = (ids[other] for other in tree.query(shape, "dwithin", TOUCHING))
        pairs += [(region, other) for other in near if region < other]
        if len(pairs) > MOST_NEIGHBOURS * len(ids):
            raise InputError.single("the outlines lie on top of each other", field="geometry")
    return sorted(pairs)
