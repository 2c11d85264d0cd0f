"""The Shiryaev-Roberts statistic for events.

R. Assunção and T. Correa (2009), Surveillance to detect emerging space-time clusters. Each
remembered event k may be the centre and the start of a cluster, in which the rate is 1 + ε times
the usual. With N events in that cylinder and μ expected, its likelihood ratio is (1 + ε)^N e^(−εμ).
The statistic is ln R, where R is the sum of the ratios.

A case a day along a road, then twelve days of cases at km 40:

>>> places = np.array([(day * 37 % 100, 0.0) for day in range(60)] + [(40.0, 0.0)] * 12)
>>> detector = PointShiryaevRobertsConfig(radius=2, epsilon=1).build("planar")
>>> points, times = geometry.embed(places, "planar"), np.arange(72) * DAY
>>> circle = detector.update(points, times, math.log(500)).clusters[0]
>>> circle.event, round(circle.centre[0]), circle.start // DAY, circle.observed
(69, 40, 60, 10.0)
"""

import math
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from core.detectors.config import PointDetectorConfig
from core.detectors.protocol import Circle, PointResult
from core.geography import geometry
from core.geography.geometry import Coordinates
from core.numerics.arrays import Floats, Ints, State, kernel
from core.numerics.event_buffer import EventBuffer
from core.numerics.simd import (
    WIDTH,
    exp,
    inlined,
    larger,
    largest,
    load,
    simd_kernel,
    spread,
    store,
    total,
    where,
)
from core.streams.calendar import DAY  # noqa: F401 - for the example

MOST_CLUSTERS = 10
_BATCH = 4096
_X, _Y, _Z, _EVER, _SINCE = range(5)
"""Rows of the table by event: its point, and the events near it in all and from it on."""


class PointShiryaevRobertsConfig(PointDetectorConfig):
    """Sums, over every earlier case, the likelihood ratio that a cluster began there and then.

    Such a cluster raises the rate within `radius` by the share `epsilon`.
    """

    kind: Literal["point_shiryaev_roberts"] = "point_shiryaev_roberts"
    radius: float | None = Field(
        None,
        ge=1e-9,
        le=1e12,
        description="A cluster holds the events closer than this to its centre, in km or map "
        "units. Else chosen from the first events.",
    )
    lag: float | None = Field(
        None,
        ge=0,
        le=36_525,
        description="Only for alarms, which then resolve after twice this many quiet days.",
    )
    history: int = Field(
        5000, ge=2, le=50_000, description="How many events before it an event is set against."
    )
    epsilon: float = Field(
        0.5, ge=1e-3, le=100, description="The rise looked for: a relative risk of 1 + epsilon."
    )

    scales: ClassVar[tuple[str, ...]] = ("radius",)

    def published_warning(self) -> str | None:
        return (
            "R grows by about 1 for each remembered event with no outbreak at all, so once it has "
            "passed the published threshold it tends to stay there. Use `false_alarm_every`"
        )

    def build(self, coordinates: Coordinates) -> "PointShiryaevRoberts":
        return PointShiryaevRoberts(self, coordinates)


class PointShiryaevRoberts:
    """The remembered cases, each with the counts of the cluster that would begin at it."""

    def __init__(self, config: PointShiryaevRobertsConfig, coordinates: Coordinates) -> None:
        if config.radius is None:
            raise ValueError("`radius` must be chosen before the detector is built")
        self._radius, self._epsilon = float(config.radius), float(config.epsilon)
        # Places exactly a radius apart are not near, however their coordinates were rounded.
        self._reach = geometry.chord(config.radius, coordinates) * (1 - 1e-9)
        self._events = EventBuffer(config.history)
        self._counts = np.zeros((2, 0))
        """The table's last two rows, for the remembered events."""

    def update(self, points: Floats, times: Ints, threshold: float) -> PointResult:
        statistics, peaks = np.empty(len(times)), np.empty((len(times), 3))
        circles = []
        for done in range(0, len(times), _BATCH):
            batch = slice(done, done + _BATCH)
            table, first = self._table(points[batch], times[batch])
            known, history = self._events.times[self._events.begin :], self._events.history
            settings = self._reach, self._epsilon, float(threshold)
            found = _advance(table, first, history, *settings, statistics[batch], peaks[batch])
            self._counts = table[_EVER:, :-WIDTH][:, -history:].copy()
            for event, centre, *figures in found.tolist():
                x, y, z = table[:_EVER, int(centre)].tolist()
                start = int(known[int(centre)])
                circles.append(Circle(done + int(event), (x, y, z), self._radius, start, *figures))
        return PointResult(statistics, None, tuple(circles), peaks)

    def _table(self, points: Floats, times: Ints) -> tuple[Floats, int]:
        """With room for a last load of a vector, and the position of the first new event."""
        events = self._events
        first = events.extend(points, times) - events.begin
        table = np.zeros((5, events.end - events.begin + WIDTH))
        table[:_EVER, :-WIDTH] = events.points[:, events.begin : events.end]
        table[_EVER:, :first] = self._counts
        return table, first

    def remembered(self) -> tuple[Floats, Ints]:
        return self._events.remembered()

    @property
    def nbytes(self) -> int:
        return self._events.nbytes + self._counts.nbytes

    def state(self) -> State:
        """Without the counts, which a step changes all over the ring."""
        return self._events.state()

    def restore(self, state: State) -> None:
        self._events.restore(state)
        x, y, z = np.ascontiguousarray(self.remembered()[0].T)
        self._counts = _recount(x, y, z, self._reach)


@kernel()
def _recount(x: Floats, y: Floats, z: Floats, reach: float) -> Floats:
    counts = np.zeros((2, len(x)))
    for event in range(len(x)):
        here_x, here_y, here_z, earlier = x[event], y[event], z[event], 0
        for other in range(event):
            dx, dy, dz = x[other] - here_x, y[other] - here_y, z[other] - here_z
            near = dx * dx + dy * dy + dz * dz < reach * reach
            counts[1, other] += near
            earlier += near
        counts[0, event], counts[1, event] = earlier, 1
    for event in range(len(x)):
        counts[0, event] += counts[1, event]
    return counts


@inlined
def _tally(table: Floats, event: int, oldest: int, end: int, reach: float, arriving: bool) -> float:
    """Add an event to the counts of those near it, or take it from them; and say how many."""
    width, near = table.shape[1], 0
    x, y, z = table[_X, event], table[_Y, event], table[_Z, event]
    ever, since = table[_EVER], table[_SINCE]
    change, later = (1.0, 1.0) if arriving else (-1.0, 0.0)
    for other in range(np.uint64(oldest), np.uint64(min(end, width))):
        dx, dy, dz = table[_X, other] - x, table[_Y, other] - y, table[_Z, other] - z
        inside = dx * dx + dy * dy + dz * dz < reach * reach
        ever[other] += change if inside else 0.0
        since[other] += later if inside else 0.0
        near += inside
    return near


@simd_kernel
def _advance(
    table: Floats,
    first: int,
    history: int,
    reach: float,
    epsilon: float,
    threshold: float,
    statistics: Floats,
    peaks: Floats,
) -> Floats:
    """Returns rows of: event, centre, observed, expected, statistic."""
    width, gain = table.shape[1], math.log1p(epsilon)
    logs, steps = np.empty(history + 1 + WIDTH), np.empty(WIDTH)
    for slot in range(WIDTH):
        steps[slot] = slot
    found, listed = np.empty((MOST_CLUSTERS * len(statistics), 5)), 0
    for new in range(len(statistics)):
        event = first + new
        oldest = max(0, event - history)
        count = event - oldest + 1
        table[_EVER, event] = _tally(table, event, oldest, event, reach, True) + 1
        table[_SINCE, event] = 1
        tops, leaders, sums = spread(-np.inf), spread(0.0), spread(0.0)
        for at in range(0, count, WIDTH):
            left = (count - at) - load(steps, 0)
            mean = load(table, _EVER * width + oldest + at) * left * (1 / count)
            ratio = load(table, _SINCE * width + oldest + at) * gain - mean * epsilon
            ratio = where(left > 0, ratio, -np.inf)
            store(logs, at, ratio)
            tops, leaders = larger(tops, ratio), where(ratio > tops, left, leaders)
        top = largest(tops)
        for at in range(0, count, WIDTH):
            sums += exp(load(logs, at) - top)
        statistic = statistics[new] = top + math.log(total(sums))
        best = count - int(largest(where(tops < top, 0, leaders)))
        for axis in range(3):
            peaks[new, axis] = table[axis, oldest + best]

        for _ in range(MOST_CLUSTERS):
            if statistic < threshold:
                break
            centre = oldest + best
            found[listed, 0], found[listed, 1], found[listed, 4] = new, centre, statistic
            found[listed, 2] = table[_SINCE, centre]
            found[listed, 3] = table[_EVER, centre] * (count - best) / count
            listed += 1
            # A further cluster lies clear of those before it, and reaches the threshold alone.
            statistic = -np.inf
            for other in range(count):
                apart = 0.0
                for axis in range(3):
                    apart += (table[axis, oldest + other] - table[axis, centre]) ** 2
                if apart < 4 * reach * reach:
                    logs[other] = -np.inf
                elif logs[other] > statistic:
                    statistic, best = logs[other], other
            if statistic <= 0:
                break
        if count > history:
            _tally(table, oldest, oldest + 1, event + 1, reach, False)
    return found[:listed]
