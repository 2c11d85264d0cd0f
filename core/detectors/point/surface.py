"""Cumulative surfaces of local Knox scores.

T. C. Simões and R. M. Assunção, Vigilância espaço-temporal de eventos pontuais via superfícies
acumuladas. Each of the last `window` events spreads its positive score about its place as a
Gaussian density. The statistic is the sum's greatest height at one of those events.

A case a day along a road, then five days of cases at km 40:

>>> places = np.array([(day * 37 % 100, 0.0) for day in range(60)] + [(40.0, 0.0)] * 5)
>>> detector = SurfaceConfig(radius=2, lag=5, bandwidth=2).build("planar")
>>> points, times = geometry.embed(places, "planar"), np.arange(65) * DAY
>>> found = detector.update(points, times, 0.2).clusters[0]
>>> found.event, round(found.centre[0]), round(found.ellipse.semi_major), found.observed
(63, 40, 3, 4.0)
"""

import math
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from core.detectors.config import PointDetectorConfig
from core.detectors.point.knox_cusum import describe
from core.detectors.protocol import Axes, Circle, PointResult
from core.geography import geometry
from core.geography.geometry import Coordinates
from core.methods.knox.local_scores import KnoxScores, Score
from core.numerics.arrays import Flags, Floats, Ints, State, kernel
from core.numerics.event_buffer import EventBuffer
from core.streams.calendar import DAY

CONTOUR = 0.3
"""Of the peak's height: where the cluster ends."""
MOST_CLUSTERS = 10

_BATCH = 16_384
_UNIT = 2.0**40
"""Heights are whole numbers of 1/_UNIT, so that taking an event away undoes adding it exactly."""
_FINENESS = 3
"""Lattice points to a bandwidth, where a cluster's outline is traced."""
_RIM = 40
"""Lattice points from the peak to where the tracing stops."""


class SurfaceConfig(PointDetectorConfig):
    """Piles up the positive Knox scores of the last `window` cases, and watches the highest point.

    Each score is spread as a Gaussian of width `bandwidth`.
    """

    kind: Literal["surface"] = "surface"
    score: Score = Field("prospective", description="The local Knox score, as for `knox_cusum`.")
    window: int = Field(100, ge=1, le=2000, description="How many of the last events are summed.")
    bandwidth: float | None = Field(
        None,
        ge=1e-9,
        le=1e12,
        description="The Gaussian's standard deviation, in km or map units. Else chosen from the "
        "first events.",
    )

    scales: ClassVar[tuple[str, ...]] = ("radius", "lag", "bandwidth")
    has_surface: ClassVar[bool] = True

    @model_validator(mode="after")
    def _window_is_remembered(self) -> Self:
        if self.window > self.history:
            raise ValueError("`window` is above `history`")
        return self

    @property
    def permuted_events(self) -> int:
        return max(2 * self.window, 20)

    @property
    def rises_with_rate(self) -> bool:
        # The faster they come, the more of the window's events are recent to each other.
        return True

    @property
    def extent(self) -> float:
        assert self.bandwidth is not None
        return math.sqrt(-2 * math.log(CONTOUR)) * self.bandwidth

    def published(self, alpha: float) -> float:
        """Where no permutation moves the surface: scores on one spot that sum to ln(100/alpha)."""
        return math.log(100 / alpha) / (2 * math.pi * (self.bandwidth or 1) ** 2)

    def build(self, coordinates: Coordinates) -> "Surface":
        return Surface(self, coordinates)


class Surface:
    """The remembered cases, and the surface that their scores make."""

    def __init__(self, config: SurfaceConfig, coordinates: Coordinates) -> None:
        if config.radius is None or config.lag is None or config.bandwidth is None:
            raise ValueError("`radius`, `lag` and `bandwidth` must be chosen before it is built")
        self._coordinates = coordinates
        self._window, self._bandwidth = config.window, float(config.bandwidth)
        self._density = 1 / (2 * math.pi * self._bandwidth**2)
        self._lag = round(config.lag * DAY)
        self._events = EventBuffer(config.history)
        reach = geometry.chord(config.radius, coordinates) * (1 + 1e-9)
        self._scores = KnoxScores(self._events, config.score, reach, self._lag)

    def update(self, points: Floats, times: Ints, threshold: float) -> PointResult:
        events = self._events
        statistics, scores = np.empty(len(times)), np.empty(len(times))
        peaks = np.empty((len(times), 3))
        clusters: list[Circle] = []
        size = max(_BATCH, events.history)
        for done in range(0, len(times), size):
            batch = slice(done, done + size)
            first = self._scores.take(points[batch], times[batch])
            scores[batch] = events.scores[first : events.end]
            held = slice(max(events.begin, first - self._window + 1), events.end)
            places = np.ascontiguousarray(events.points[:, held].T)
            heights, tops = _heights(places, events.scores[held], self._window, self._bandwidth)
            statistics[batch] = heights[first - held.start :] * self._density
            peaks[batch] = places[tops[first - held.start :]]
            for new in (statistics[batch] >= threshold).nonzero()[0].tolist():
                clusters += self._clusters(done + new, first + new, threshold)
        return PointResult(statistics, scores, tuple(clusters), peaks)

    def _clusters(self, event: int, position: int, threshold: float) -> list[Circle]:
        """The highest peak, then each that reaches the threshold clear of those before it."""
        events = self._events
        seen = slice(max(events.begin, position - events.history), position + 1)
        points, scores = events.points[:, seen], events.scores[seen][-self._window :]
        places = np.ascontiguousarray(points[:, -self._window :].T)
        heights = _last_heights(places, scores, self._bandwidth) * self._density
        found: list[Circle] = []
        while len(found) < MOST_CLUSTERS:
            peak = len(heights) - 1 - int(heights[::-1].argmax())
            if found and (heights[peak] < threshold or heights[peak] <= 0):
                break
            flat = geometry.tangent(places[peak], self._coordinates)
            offsets = _project(points, places[peak], flat)
            summed = np.ascontiguousarray(offsets[:, -self._window :]) / self._bandwidth
            major, minor, angle, joined = _outline(summed, scores)
            ellipse = Axes(major * self._bandwidth, minor * self._bandwidth, angle)
            x, y, z = _squeeze(offsets, *ellipse)
            counted = describe(x, y, z, events.times[seen], scores, (0.0, 0.0, 0.0), 1.0, self._lag)
            centre = tuple(places[peak].tolist())
            found.append(Circle(event, centre, ellipse[0], *counted, heights.item(peak), ellipse))
            near = np.hypot(x[-len(scores) :], y[-len(scores) :]) < 2
            heights[joined | near] = -1
        return found

    def summed(self) -> tuple[Floats, Floats]:
        """The points and scores of the events that make up the surface now."""
        events = self._events
        held = slice(max(events.begin, events.end - self._window), events.end)
        positive = events.scores[held] > 0
        return events.points[:, held].T[positive], events.scores[held][positive]

    def remembered(self) -> tuple[Floats, Ints]:
        return self._events.remembered()

    @property
    def nbytes(self) -> int:
        return self._events.nbytes

    def state(self) -> State:
        return self._events.state()

    def restore(self, state: State) -> None:
        self._events.restore(state)


@kernel(inline="always")
def _closeness(places: Floats, one: int, other: int, bandwidth: float) -> float:
    apart = 0.0
    for axis in range(3):
        apart += ((places[one, axis] - places[other, axis]) / bandwidth) ** 2
    return _UNIT * math.exp(-apart / 2) if apart < 80 else 0.0


@kernel()
def _heights(places: Floats, scores: Floats, window: int, bandwidth: float) -> tuple[Floats, Ints]:
    """After each event, the greatest sum of scores times closeness, and the event that has it."""
    greatest, tops = np.zeros(len(scores)), np.empty(len(scores), np.int64)
    positive, heights = np.empty(len(scores), np.int64), np.zeros(len(scores), np.int64)
    begin = end = 0
    for event in range(len(scores)):
        if begin < end and positive[begin] <= event - window:
            leaving, begin = positive[begin], begin + 1
            for at in range(begin, end):
                closeness = _closeness(places, leaving, positive[at], bandwidth)
                heights[at] -= int(scores[leaving] * closeness)
        if scores[event] > 0:
            positive[end], heights[end] = event, int(scores[event] * _UNIT)
            for at in range(begin, end):
                closeness = _closeness(places, event, positive[at], bandwidth)
                heights[at] += int(scores[event] * closeness)
                heights[end] += int(scores[positive[at]] * closeness)
            end += 1
        most, tops[event] = 0, event
        for at in range(begin, end):
            if heights[at] >= most:
                most, tops[event] = heights[at], positive[at]
        greatest[event] = most / _UNIT
    return greatest, tops


@kernel()
def _last_heights(places: Floats, scores: Floats, bandwidth: float) -> Floats:
    """The same sums over all these events, at each with a positive score; else 0."""
    heights = np.zeros(len(scores))
    for event in range(len(scores)):
        height = 0
        for other in range(len(scores) if scores[event] > 0 else 0):
            if scores[other] > 0:
                height += int(scores[other] * _closeness(places, event, other, bandwidth))
        heights[event] = height / _UNIT
    return heights


@kernel()
def _project(points: Floats, origin: Floats, axes: Floats) -> Floats:
    """East, north and up of the origin."""
    offsets = np.zeros(points.shape)
    for row in range(3):
        for axis in range(3):
            for event in range(points.shape[1]):
                offsets[row, event] += (points[axis, event] - origin[axis]) * axes[row, axis]
    return offsets


@kernel()
def _squeeze(offsets: Floats, major: float, minor: float, angle: float) -> Floats:
    """Onto axes in which the ellipse is the unit circle."""
    cos, sin = math.cos(angle), math.sin(angle)
    squeezed = np.empty(offsets.shape)
    for event in range(offsets.shape[1]):
        east, north = offsets[0, event], offsets[1, event]
        squeezed[0, event] = (east * cos + north * sin) / major
        squeezed[1, event] = (north * cos - east * sin) / minor
        # Only the far side of the globe lies much below the plane.
        squeezed[2, event] = offsets[2, event] / major
    return squeezed


@kernel()
def _outline(offsets: Floats, scores: Floats) -> tuple[float, float, float, Flags]:
    """The ellipse with the second moments, about the peak, of the connected part above the contour;
    and which events lie in that part. Offsets from the peak and half axes are in bandwidths."""
    side = 2 * _RIM + 1
    # A Gaussian is a product of one for each axis, so exponentials are few.
    bells, count = np.empty((2, side, len(scores))), 0
    for event in range(len(scores)):
        span = max(abs(offsets[0, event]), abs(offsets[1, event]), abs(offsets[2, event]))
        if scores[event] > 0 and span < _RIM / _FINENESS + 6:
            for axis in range(2):
                for at in range(side):
                    gap = (at - _RIM) / _FINENESS - offsets[axis, event]
                    bell = math.exp(-gap * gap / 2) if abs(gap) < 6 else 0.0
                    bells[axis, at, count] = bell * scores[event] if axis else bell
            count += 1
    states, queue = np.zeros((side, side), np.int8), np.empty((side * side, 2), np.int64)
    queue[0, 0] = queue[0, 1] = _RIM
    states[_RIM, _RIM], taken, waiting, contour = 1, 0, 1, 0.0
    area = xx = xy = yy = 0.0
    while taken < waiting:
        i, j = queue[taken, 0], queue[taken, 1]
        height = eastward = northward = 0.0
        for event in range(count):
            height += bells[0, i, event] * bells[1, j, event]
            eastward += (bells[0, i + 1, event] - bells[0, i - 1, event]) * bells[1, j, event]
            northward += bells[0, i, event] * (bells[1, j + 1, event] - bells[1, j - 1, event])
        contour, taken = contour if taken else CONTOUR * height, taken + 1
        # The share of this point's square that lies above the contour.
        slope = math.hypot(eastward, northward) / 2 + 1e-300
        share = min(max(0.5 + (height - contour) / slope, 0.0), 1.0) if height > 0 else 0.0
        x, y = i - _RIM, j - _RIM
        area, xx, xy, yy = area + share, xx + share * x * x, xy + share * x * y, yy + share * y * y
        if height <= contour:
            continue
        states[i, j] = 2
        for a, b in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)):
            if 0 < a < side - 1 and 0 < b < side - 1 and not states[a, b]:
                states[a, b], queue[waiting, 0], queue[waiting, 1] = 1, a, b
                waiting += 1
    joined = np.zeros(len(scores), np.bool_)
    for event in range(len(scores)):
        east, north = offsets[0, event] * _FINENESS, offsets[1, event] * _FINENESS
        if max(abs(east), abs(north)) < _RIM:
            joined[event] = states[int(east + _RIM + 0.5), int(north + _RIM + 0.5)] == 2
    if not area:  # no score is positive: the outline of a single event
        lone = math.sqrt(-2 * math.log(CONTOUR))
        return lone, lone, 0.0, joined
    mean, gap = (xx + yy) / area / 2, math.hypot((xx - yy) / 2, xy) / area
    major, minor = (
        2 * math.sqrt(mean + gap) / _FINENESS,
        2 * math.sqrt(max(mean - gap, 0.25)) / _FINENESS,
    )
    return major, minor, math.atan2(2 * xy, xx - yy) / 2 % math.pi, joined
