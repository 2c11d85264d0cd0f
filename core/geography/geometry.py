"""Distances on a plane or on the globe.

A place is `(x, y)`, or `(lon, lat)` in degrees. Both kinds embed in three dimensions, where the
straight line between two places grows with their true distance, so one search serves both.
"""

import math
from typing import Literal

import numpy as np
from typing_extensions import TypedDict

from core.numerics.arrays import Floats

Coordinates = Literal["geographic", "planar"]

EARTH_RADIUS_KM = 6371.0088


class Centre(TypedDict, total=False):
    """A cluster's centre: `lat` and `lon`, or on a plane `x` and `y`."""

    lat: float
    lon: float
    x: float
    y: float


def embed(places: Floats, coordinates: Coordinates) -> Floats:
    """Places `(n, 2)` as points `(n, 3)`."""
    if coordinates == "planar":
        return np.column_stack([places, np.zeros(len(places))])
    lon, lat = np.radians(places[:, 0]), np.radians(places[:, 1])
    unit = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return np.asarray(EARTH_RADIUS_KM * unit)


def embed_centre(centre: Centre) -> Floats:
    """A cluster's `centre` as one point."""
    if "x" in centre:
        return np.array([centre["x"], centre["y"], 0.0])
    return np.multiply(EARTH_RADIUS_KM, _up(*map(math.radians, (centre["lon"], centre["lat"]))))


def _up(lon: float, lat: float) -> tuple[float, float, float]:
    return math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)


def place_of(point: Floats, coordinates: Coordinates) -> tuple[float, float]:
    """The place at, or on the globe straight above, a point."""
    x, y, z = point.tolist()
    if coordinates == "planar":
        return x, y
    return math.degrees(math.atan2(y, x)), math.degrees(math.atan2(z, math.hypot(x, y)))


def places_of(points: Floats, coordinates: Coordinates) -> Floats:
    """The inverse of `embed`."""
    return np.array([place_of(point, coordinates) for point in points]).reshape(-1, 2)


def tangent(point: Floats, coordinates: Coordinates) -> Floats:
    """Unit vectors to the east, to the north and upwards, as rows."""
    if coordinates == "planar":
        return np.eye(3)
    lon, lat = map(math.radians, place_of(point, coordinates))
    north = -math.sin(lat) * math.cos(lon), -math.sin(lat) * math.sin(lon), math.cos(lat)
    return np.array([(-math.sin(lon), math.cos(lon), 0), north, _up(lon, lat)])


def chord(distance: float, coordinates: Coordinates) -> float:
    """The straight line between the points of two places that are `distance` apart."""
    if coordinates == "planar":
        return distance
    return 2 * EARTH_RADIUS_KM * math.sin(min(distance / (2 * EARTH_RADIUS_KM), math.pi / 2))


def pairwise_chords(points: Floats) -> Floats:
    """Between each point and every later one."""
    rows = (np.sqrt(((points[n + 1 :] - point) ** 2).sum(axis=1)) for n, point in enumerate(points))
    return np.concatenate([np.empty(0), *rows])


def arc(chords: Floats, coordinates: Coordinates) -> Floats:
    """The inverse of `chord`: true distances, in km or map units."""
    if coordinates == "planar":
        return chords
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chords / (2 * EARTH_RADIUS_KM), 1.0))
