"""Regions and clusters as GeoJSON features. On a planar map the positions are `x`, `y`."""

from collections.abc import Iterable, Iterator
from functools import lru_cache, partial
from typing import Any

import numpy as np
import orjson

from app.intake.table import in_parts
from core.geography.geometry import EARTH_RADIUS_KM
from core.geography.maps import Map
from core.results.clusters import Ellipse, Place

MEDIA_TYPE = "application/geo+json"
CONTENT = {MEDIA_TYPE: {"schema": {"type": "object"}}}

_CORNERS = 64


def collection(features: Iterable[dict[str, Any]]) -> Iterator[bytes]:
    yield b'{"type":"FeatureCollection","features":['
    for number, part in enumerate(in_parts(features, 200)):
        yield b"," * bool(number) + orjson.dumps(part)[1:-1]
    yield b"]}"


def feature(geometry: object, properties: dict[str, Any], id_: object = None) -> dict[str, Any]:
    named = {} if id_ is None else {"id": id_}
    return {"type": "Feature", **named, "geometry": geometry, "properties": properties}


def of_region(map_: Map, region: str) -> object:
    if not map_.has_place[position := map_.index[region]]:
        return None
    if map_.outlines and (outline := map_.outlines[position]):
        return orjson.Fragment(outline)
    return {"type": "Point", "coordinates": map_.places[position].tolist()}


class Shapes:
    """Of clusters on one map, or on none."""

    def __init__(self, map_: Map | None) -> None:
        self._of_regions = lru_cache(256)(partial(_of_regions, map_)) if map_ else None

    def of(self, cluster: Place) -> object:
        """Its circle or ellipse. Else its regions' outlines as one shape, or their points."""
        if cluster.get("centre"):
            return _of_centre(cluster)
        return self._of_regions and self._of_regions(tuple(cluster.get("regions", ())))


def _of_centre(cluster: Place) -> object:
    centre, radius = cluster["centre"], cluster["radius"]
    ellipse = cluster.get("ellipse") or Ellipse(semi_major=radius, semi_minor=radius, angle=0)
    turns = np.linspace(0, 2 * np.pi, _CORNERS, endpoint=False)
    # East is the real axis, and north the imaginary.
    offsets = ellipse["semi_major"] * np.cos(turns) + 1j * ellipse["semi_minor"] * np.sin(turns)
    offsets *= np.exp(1j * np.radians(ellipse["angle"]))
    if "x" in centre:
        ring = [centre["x"] + offsets.real, centre["y"] + offsets.imag]
    else:
        from pyproj import Geod

        start = np.full(_CORNERS, centre["lon"]), np.full(_CORNERS, centre["lat"])
        bearings = 90 - np.angle(offsets, deg=True)
        lons, lats, _ = Geod(a=EARTH_RADIUS_KM, f=0).fwd(*start, bearings, np.abs(offsets))
        # A ring across the 180th meridian stays in one piece.
        ring = [centre["lon"] + (lons - centre["lon"] + 180) % 360 - 180, lats]
    positions = np.column_stack(ring).round(6).tolist()
    return {"type": "Polygon", "coordinates": [[*positions, positions[0]]]}


def _of_regions(map_: Map, regions: tuple[str, ...]) -> object:
    positions = [map_.index[region] for region in regions]
    if not (positions := [position for position in positions if map_.has_place[position]]):
        return None
    outlines = [map_.outlines[position] for position in positions] if map_.outlines else [None]
    if not all(outlines):
        return {"type": "MultiPoint", "coordinates": map_.places[positions].tolist()}
    import shapely

    whole = shapely.union_all(shapely.from_geojson(np.array(outlines, object)))
    return orjson.Fragment(shapely.to_geojson(shapely.orient_polygons(whole)))
