"""A layer's shapes as regions: their outlines, centroids and shared borders."""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from app import limits
from app.intake.formats import features, layers, projections
from app.intake.formats.layers import Layer
from app.intake.problems import InputError, counted
from app.intake.rows.fields import Fields
from app.intake.values import scalars
from core.geography.geometry import Coordinates
from core.numerics.arrays import Floats

TOUCHING = 1e-5
"""Outlines this close, in degrees (a metre) or map units, share a border."""
MOST_NEIGHBOURS = 50
"""On average. Beyond it the outlines lie on top of each other."""

_KINDS = ("Polygon", "MultiPolygon", "Point")


def read(layer: Layer, fields: Fields, coordinates: Coordinates) -> list[BaseGeometry | None]:
    """Each row's shape. None for a row that has none, or that was rejected."""
    project = projections.to_degrees(layer.crs) if coordinates == "geographic" else None
    texts = list(layer.shapes)
    shapes = layers.geometries(texts)
    if layer.reading.bounded and shapely.get_num_coordinates(shapes).sum() > limits.ROWS:
        raise features.too_many_points()
    found: list[BaseGeometry | None] = [None] * len(texts)
    repaired = shrunk = 0
    has_any = any(text is not None for text in texts)
    for place, (text, given) in enumerate(zip(texts, shapes, strict=True)):
        if text is None and has_any:
            continue
        try:
            shape = whole = _checked(text, given, project, coordinates)
            if layer.how["format"] == "topojson" and coordinates == "geographic":
                shape = _cut_at_date_line(shape)
            if not shape.is_valid:
                shape = shapely.make_valid(shape, method="structure", keep_collapsed=False)
                repaired += not shape.is_empty
            if shape.is_empty and layer.how["format"] == "topojson":  # its grid is too coarse
                shape, shrunk = shapely.Point(shapely.get_coordinates(whole)[0]), shrunk + 1
            if shape.is_empty:
                raise ValueError("encloses nothing")
            found[place] = shape
        except ValueError as error:
            fields.reject(place, "geometry", str(error))
    if repaired:
        fields.warnings.append(f"{counted(repaired, 'self-crossing outline')} repaired")
    if shrunk:
        fields.warnings.append(f"{counted(shrunk, 'outline')} with no area, taken as a point")
    return found


def _checked(
    text: str | None,
    shape: BaseGeometry | None,
    project: projections.Projection | None,
    coordinates: Coordinates,
) -> BaseGeometry:
    if (
        shape is not None
        and shape.geom_type == "MultiPoint"
        and shapely.count_coordinates(shape) == 1
    ):
        shape = shape.centroid
    is_json = text is not None and text.startswith("{")
    is_damaged = shape is None and is_json and any(f'"{kind}"' in str(text) for kind in _KINDS)
    if not is_damaged and (shape is None or shape.geom_type not in _KINDS):
        raise ValueError("must be a Polygon, a MultiPolygon or a Point")
    if shape is None or shape.is_empty:
        raise ValueError("must have closed rings of four or more positions, each of two numbers")
    if project:
        shape = shapely.transform(shape, project, interleaved=False)
    most = (180.001, 90.001) if coordinates == "geographic" else (scalars.LARGEST,) * 2
    if not ((sizes := np.abs(shapely.get_coordinates(shape))) <= most).all():
        raise ValueError(_out_of_range(float(sizes.max()), project is not None, coordinates))
    return shape


def _cut_at_date_line(shape: BaseGeometry) -> BaseGeometry:
    """TopoJSON's rings may step from 180° east to 180° west, where GeoJSON's are cut in two."""
    if shape.bounds[2] - shape.bounds[0] <= 180:
        return shape
    parts = []
    for part in shapely.get_parts(shape):
        steps = np.diff(shapely.get_coordinates(part.exterior)[:, 0])
        if (steps > 180).any() and (steps < -180).any():  # one step alone goes round a pole
            whole = shapely.make_valid(shapely.transform(part, _eastward), method="structure")
            east, west = (whole & shapely.box(lon, -90, lon + 180, 90) for lon in (0, 180))
            part = east | shapely.transform(west, lambda places: places - (360, 0))
        parts += [piece for piece in shapely.get_parts(part) if piece.geom_type == "Polygon"]
    return shapely.MultiPolygon(parts)


def _eastward(places: Floats) -> Floats:
    return np.column_stack([places[:, 0] % 360, places[:, 1]])


def _out_of_range(largest: float, is_projected: bool, coordinates: Coordinates) -> str:
    if coordinates == "planar":
        return f"must have coordinates between -{scalars.LARGEST:g} and {scalars.LARGEST:g}"
    if is_projected:
        return "does not fit the file's coordinate system; correct that, or use coordinates=planar"
    doubt = "are latitude and longitude swapped? " * (largest <= 360)
    return (
        f"must be in degrees, longitude first; {doubt}{'For' if doubt else 'for'} a projected map, "
        "name its `crs` or add its .prj to the zip, or use coordinates=planar"
    )


def joined(shapes: list[BaseGeometry]) -> BaseGeometry:
    """The parts of one region."""
    return shapes[0] if len(shapes) == 1 else shapely.union_all(shapes)


def centroid(shape: BaseGeometry, coordinates: Coordinates) -> tuple[float, float]:
    """Rounded, so that another release of the library moves no region."""
    west, _, east, _ = shape.bounds
    cut = coordinates == "geographic" and east - west > 180  # by the 180th meridian
    point = (shapely.transform(shape, _eastward) if cut else shape).centroid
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
