"""A circle of cases as the API shows it, counted as its epidemic curve counts it."""

from datetime import date

import numpy as np

from core.geography import geometry
from core.geography.anonymity import blur
from core.geography.geometry import Coordinates
from core.numerics.arrays import Flags, Floats, Ints, kernel
from core.results.episodes import Cluster, Footprint
from core.results.step import strength
from core.streams import calendar
from core.streams.calendar import DAY


def place(point: Floats, radius: float, spacing: float, coordinates: Coordinates) -> Cluster:
    """On a grid of this spacing, the centre is nobody's address."""
    x, y = blur(point, spacing, coordinates)
    centre = {"x": x, "y": y} if coordinates == "planar" else {"lat": y, "lon": x}
    return {"centre": centre, "radius": radius}


def _ball(cluster: Cluster) -> tuple[Floats, float]:
    coordinates: Coordinates = "planar" if "x" in cluster["centre"] else "geographic"
    return geometry.embed_centre(cluster["centre"]), geometry.chord(cluster["radius"], coordinates)


def footprint(cluster: Cluster) -> Footprint:
    centre, reach = _ball(cluster)
    return Footprint(circles={(*centre.tolist(), reach)})


def holds(cluster: Cluster, points: Floats) -> Flags:
    """Which of these embedded points lie in the circle."""
    return _within(points, *_ball(cluster))


def recounted(cluster: Cluster, since: int, points: Floats, times: Ints) -> Cluster:
    """With all its cases up to the day of its newest, from the start with the most evidence.

    That start is a day from that of `since` to the cluster's own. The circle is expected to hold
    the same share of those days' cases as of all.
    """
    inside = holds(cluster, points)
    latest = max(calendar.midnight(date.fromisoformat(cluster["start"])), since)
    own = times[inside] // DAY
    starts = np.unique(own[(own >= since // DAY) & (own <= latest // DAY)])
    if not len(starts):
        starts = own[own >= since // DAY][:1]
    if not len(starts):
        return cluster
    end = np.searchsorted(times, (own[-1] + 1) * DAY)
    observed = len(own) - np.searchsorted(own, starts)
    expected = len(own) * (end - np.searchsorted(times, starts * DAY)) / len(times)
    evidence = observed * np.log(observed / expected) - observed + expected
    best = int(np.where(observed > expected, evidence, 0).argmax())
    return cluster | {
        "start": calendar.day_of(int(starts[best]) * DAY).isoformat(),
        "end": calendar.day_of(int(own[-1]) * DAY).isoformat(),
        **strength(int(observed[best]), expected[best], cluster["statistic"]),
    }


@kernel()
def _within(points: Floats, centre: Floats, reach: float) -> Flags:
    inside = np.empty(len(points), np.bool_)
    for n in range(len(points)):
        dx, dy, dz = points[n, 0] - centre[0], points[n, 1] - centre[1], points[n, 2] - centre[2]
        inside[n] = dx * dx + dy * dy + dz * dz <= reach * reach
    return inside
