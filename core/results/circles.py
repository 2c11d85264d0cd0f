"""A circle of cases as the API shows it, counted as its epidemic curve counts it."""

import math

import numpy as np

from core.geography import geometry
from core.geography.anonymity import blur
from core.geography.geometry import Centre, Coordinates
from core.numerics.arrays import Flags, Floats, Ints, kernel
from core.results.clusters import Place
from core.results.footprints import Footprint
from core.streams.calendar import DAY


def place(point: Floats, radius: float, spacing: float, coordinates: Coordinates) -> Place:
    """On a grid of this spacing, the centre is nobody's address."""
    x, y = blur(point, spacing, coordinates)
    centre: Centre = {"x": x, "y": y} if coordinates == "planar" else {"lat": y, "lon": x}
    return {"centre": centre, "radius": radius}


def coordinates_of(circle: Place) -> Coordinates:
    return "planar" if "x" in circle["centre"] else "geographic"


def _ball(circle: Place) -> tuple[Floats, float]:
    reach = geometry.chord(circle["radius"], coordinates_of(circle))
    return geometry.embed_centre(circle["centre"]), reach


def apart(one: Place, other: Place) -> float:
    chord = math.dist(_ball(one)[0], _ball(other)[0])
    return float(geometry.arc(np.array(chord), coordinates_of(one)))


def meet(one: Place, other: Place) -> bool:
    return apart(one, other) <= one["radius"] + other["radius"]


def footprint(cluster: Place) -> Footprint:
    centre, reach = _ball(cluster)
    return Footprint(circles={(*centre.tolist(), reach)})


def holds(cluster: Place, points: Floats) -> Flags:
    """Which of these embedded points lie in the circle."""
    return within(points, *_ball(cluster))


def has_excess(circle: Place, since: int, points: Floats, times: Ints) -> bool:
    """Whether it holds more than its share of the cases, from the first day since this time on
    which it has one, up to the day of its newest."""
    return _has_excess(holds(circle, points), times, since, DAY)


@kernel()
def _has_excess(inside: Flags, times: Ints, since: int, day: int) -> bool:
    first, last = np.searchsorted(times, since // day * day), len(times) - 1
    while first <= last and not inside[first]:
        first += 1
    while first <= last and not inside[last]:
        last -= 1
    if first > last:
        return False
    first = np.searchsorted(times, times[first] // day * day)
    end = np.searchsorted(times, (times[last] // day + 1) * day)
    observed = np.count_nonzero(inside[first:])
    return bool(observed * len(times) > np.count_nonzero(inside) * (end - first))


@kernel()
def within(points: Floats, centre: Floats, reach: float) -> Flags:
    inside = np.empty(len(points), np.bool_)
    for n in range(len(points)):
        dx, dy, dz = points[n, 0] - centre[0], points[n, 1] - centre[1], points[n, 2] - centre[2]
        inside[n] = dx * dx + dy * dy + dz * dz <= reach * reach
    return inside
