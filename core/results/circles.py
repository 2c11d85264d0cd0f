"""A circle of cases as the API shows it, counted as its epidemic curve counts it."""

from datetime import date

import numpy as np

from core.geography import geometry
from core.geography.anonymity import blur
from core.geography.geometry import Centre, Coordinates
from core.numerics.arrays import Flags, Floats, Ints, kernel
from core.results.clusters import Cluster, Place, figures
from core.results.episodes import Footprint
from core.streams import calendar
from core.streams.calendar import DAY


def place(point: Floats, radius: float, spacing: float, coordinates: Coordinates) -> Place:
    """On a grid of this spacing, the centre is nobody's address."""
    x, y = blur(point, spacing, coordinates)
    centre: Centre = {"x": x, "y": y} if coordinates == "planar" else {"lat": y, "lon": x}
    return {"centre": centre, "radius": radius}


def _ball(cluster: Place) -> tuple[Floats, float]:
    coordinates: Coordinates = "planar" if "x" in cluster["centre"] else "geographic"
    return geometry.embed_centre(cluster["centre"]), geometry.chord(cluster["radius"], coordinates)


def footprint(cluster: Place) -> Footprint:
    centre, reach = _ball(cluster)
    return Footprint(circles={(*centre.tolist(), reach)})


def holds(cluster: Place, points: Floats) -> Flags:
    """Which of these embedded points lie in the circle."""
    return within(points, *_ball(cluster))


def recounted(cluster: Cluster, since: int, points: Floats, times: Ints) -> Cluster | None:
    """With all its cases up to the day of its newest, from the start with the most evidence.

    That start is a day from that of `since` to the cluster's own. The circle is expected to hold
    the same share of those days' cases as of all. None if no start gives it more than that.
    """
    inside = holds(cluster, points)
    latest = calendar.midnight(date.fromisoformat(cluster["start"])) // DAY
    own = times[inside] // DAY
    starts = np.unique(own[own >= since // DAY])
    starts = starts[: np.searchsorted(starts, latest) + 1]
    if not len(starts):
        return None
    end = np.searchsorted(times, (own[-1] + 1) * DAY)
    observed = len(own) - np.searchsorted(own, starts)
    expected = len(own) * (end - np.searchsorted(times, starts * DAY)) / len(times)
    if not (observed > expected).any():
        return None
    evidence = observed * np.log(observed / expected) - observed + expected
    best = int(np.where(observed > expected, evidence, -1).argmax())
    start, last = (calendar.day_of(int(day) * DAY).isoformat() for day in (starts[best], own[-1]))
    return {
        **cluster,
        **figures(start, last, int(observed[best]), expected[best], cluster["statistic"]),
    }


@kernel()
def within(points: Floats, centre: Floats, reach: float) -> Flags:
    inside = np.empty(len(points), np.bool_)
    for n in range(len(points)):
        dx, dy, dz = points[n, 0] - centre[0], points[n, 1] - centre[1], points[n, 2] - centre[2]
        inside[n] = dx * dx + dy * dy + dz * dz <= reach * reach
    return inside
