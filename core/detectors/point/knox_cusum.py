"""A cumulative sum of local Knox scores.

A. M. Piroutek (2013), Novos modelos de vizinhança espacial e vigilância prospectiva espaço-tempo,
third paper; T. C. Simões and R. M. Assunção, Vigilância espaço-temporal de eventos pontuais via
superfícies acumuladas. S = max(0, S + z − k), and S goes back to 0 after reaching the threshold.

A case a day along a road, then five days of cases at km 40:

>>> places = np.array([(day * 37 % 100, 0.0) for day in range(60)] + [(40.0, 0.0)] * 5)
>>> config = KnoxCusumConfig(radius=2, lag=5)
>>> detector = config.build("planar")
>>> points, times = geometry.embed(places, "planar"), np.arange(65) * DAY
>>> circle = detector.update(points, times, config.published(0.1)).clusters[0]
>>> circle.event, round(circle.centre[0]), circle.start // DAY, circle.observed
(64, 40, 60, 5.0)
"""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from core.detectors.config import PointDetectorConfig
from core.detectors.protocol import Circle, PointResult
from core.geography import geometry
from core.geography.geometry import Coordinates
from core.methods.knox.local_scores import KnoxScores, Score
from core.numerics.arrays import Floats, Ints, State, kernel
from core.numerics.event_buffer import EventBuffer
from core.streams.calendar import DAY

_BATCH = 16_384
"""Events scored at a time, or `history` if that is more."""


class KnoxCusumConfig(PointDetectorConfig):
    """Adds up how far each case has more recent neighbours than chance would give it.

    Neighbours lie within `radius`, and recent ones within `lag` days. Each `score` counts less `k`,
    and the sum starts again after an alarm.
    """

    kind: Literal["knox_cusum"] = "knox_cusum"
    score: Score = Field(
        "prospective",
        description="Set an event against those strictly before it (`prospective`), or against "
        "all permutations of the times so far (`rogerson`).",
    )
    k: float = Field(0.5, ge=0, le=3, description="Taken from each score before it is added.")

    @property
    def restarts(self) -> bool:
        return True

    @property
    def rises_with_rate(self) -> bool:
        # That score expects as many recent events as there have been on average.
        return self.score == "rogerson"

    def published(self, alpha: float) -> float:
        """Siegmund's h for a false alarm with probability alpha in 100 events.

        The mean run length is (e^(2kb) − 2kb − 1)/(2k²), where b = h + 1.166.
        """
        wanted = -100 / math.log1p(-alpha)
        low, high = 0.0, math.sqrt(wanted)
        for _ in range(200):
            b = (low + high) / 2
            x = min(2 * self.k * b, 700)
            length = (math.expm1(x) - x) / (2 * self.k**2) if x > 1e-6 else b * b
            low, high = (b, high) if length < wanted else (low, b)
        # At 0 every event would be an alarm.
        return max(high - 1.166, 1e-3)

    def build(self, coordinates: Coordinates) -> "KnoxCusum":
        return KnoxCusum(self, coordinates)


class KnoxCusum:
    """The remembered cases, and the sum of their scores."""

    def __init__(self, config: KnoxCusumConfig, coordinates: Coordinates) -> None:
        if config.radius is None or config.lag is None:
            raise ValueError("`radius` and `lag` must be chosen before the detector is built")
        self._k = float(config.k)
        self._radius = float(config.radius)
        # Places exactly a radius apart are near, however their coordinates were rounded.
        self._reach = geometry.chord(config.radius, coordinates) * (1 + 1e-9)
        self._lag = round(config.lag * DAY)
        self._globe = geometry.EARTH_RADIUS_KM if coordinates == "geographic" else 0.0
        self._events = EventBuffer(config.history)
        self._scores = KnoxScores(self._events, config.score, self._reach, self._lag)
        self._sum = 0.0
        self._run = 0
        """The events since the sum was last 0."""

    def update(self, points: Floats, times: Ints, threshold: float) -> PointResult:
        events = self._events
        statistics, scores = np.empty(len(times)), np.empty(len(times))
        runs = np.empty(len(times), dtype=np.int64)
        circles = []
        size = max(_BATCH, events.history)
        for done in range(0, len(times), size):
            batch = slice(done, done + size)
            first = self._scores.take(points[batch], times[batch])
            scores[batch] = events.scores[first : events.end]
            before = self._sum, self._run
            self._sum, self._run = _accumulate(
                scores[batch], self._k, float(threshold), *before, statistics[batch], runs[batch]
            )
            for new in (statistics[batch] >= threshold).nonzero()[0].tolist():
                event = done + new
                circles.append(self._circle(event, first + new, runs[event], statistics[event]))
        return PointResult(statistics, scores, tuple(circles))

    def _circle(self, event: int, position: int, run: int, statistic: float) -> Circle:
        events = self._events
        seen = slice(max(events.begin, position - events.history), position + 1)
        x, y, z = events.points[0, seen], events.points[1, seen], events.points[2, seen]
        scores = events.scores[seen][-run:]
        centre = _centre(x[-run:], y[-run:], z[-run:], scores, self._reach, self._globe)
        start, observed, expected = describe(
            x, y, z, events.times[seen], scores, centre, self._reach, self._lag
        )
        return Circle(event, centre, self._radius, start, observed, expected, float(statistic))

    def remembered(self) -> tuple[Floats, Ints]:
        """Copies of the points and times of the last `history` events, oldest first."""
        return self._events.remembered()

    @property
    def nbytes(self) -> int:
        return self._events.nbytes

    def state(self) -> State:
        return self._events.state() | {"sum": np.array([self._sum]), "run": np.array([self._run])}

    def restore(self, state: State) -> None:
        self._events.restore(state)
        self._sum, self._run = float(state["sum"][0]), int(state["run"][0])


@kernel()
def _accumulate(
    scores: Floats,
    k: float,
    threshold: float,
    summed: float,
    run: int,
    statistics: Floats,
    runs: Ints,
) -> tuple[float, int]:
    for event in range(len(scores)):
        summed, run = max(0.0, summed + scores[event] - k), run + 1
        statistics[event], runs[event] = summed, run
        if summed == 0 or summed >= threshold:
            summed, run = 0.0, 0
    return summed, run


@kernel(inline="always")
def _within(x: float, y: float, z: float, centre: tuple[float, float, float], reach: float) -> bool:
    dx, dy, dz = x - centre[0], y - centre[1], z - centre[2]
    return dx * dx + dy * dy + dz * dz <= reach * reach


@kernel()
def _centre(
    x: Floats, y: Floats, z: Floats, scores: Floats, reach: float, globe: float
) -> tuple[float, float, float]:
    """Of the circles about a run's events, take the one with the most positive score (of equals,
    the latest), and return the mean of its events by that score. `globe` is 0 on a plane."""
    most, best = 0.0, (x[-1], y[-1], z[-1])
    for event in range(len(x) - 1, -1, -1):
        here, held = (x[event], y[event], z[event]), 0.0
        for other in range(len(x)):
            inside = _within(x[other], y[other], z[other], here, reach)
            held += max(scores[other], 0.0) * inside
        if held > most:
            most, best = held, here
    if most == 0:
        return best
    mean_x, mean_y, mean_z = best
    for other in range(len(x)):
        if scores[other] > 0 and _within(x[other], y[other], z[other], best, reach):
            mean_x += (x[other] - best[0]) * scores[other] / most
            mean_y += (y[other] - best[1]) * scores[other] / most
            mean_z += (z[other] - best[2]) * scores[other] / most
    if globe == 0:
        return mean_x, mean_y, mean_z
    depth = math.sqrt(mean_x * mean_x + mean_y * mean_y + mean_z * mean_z) / globe
    return (mean_x / depth, mean_y / depth, mean_z / depth) if depth > 0 else best


@kernel()
def describe(
    x: Floats,
    y: Floats,
    z: Floats,
    times: Ints,
    run_scores: Floats,
    centre: tuple[float, float, float],
    reach: float,
    lag: int,
) -> tuple[int, float, float]:
    """A circle's start, its events since, and how many it would hold if place and time were
    unrelated. The run's scores are those of the last events."""
    first, run_start = len(x) - 1, len(x) - len(run_scores)
    for event in range(len(x) - 1, run_start - 1, -1):
        if run_scores[event - run_start] > 0 and _within(
            x[event], y[event], z[event], centre, reach
        ):
            first = event
    opening = first
    for event in range(first, -1, -1):
        if times[event] < times[first] - lag:
            break
        if _within(x[event], y[event], z[event], centre, reach):
            opening = event
    while opening > 0 and times[opening - 1] == times[opening]:
        opening -= 1
    ever = 0
    for event in range(len(x)):
        ever += _within(x[event], y[event], z[event], centre, reach)
    # A long lag reaches back past the rise, so the start is the one with the most evidence.
    since, here, most, best = 0, False, 0.0, (0, 0.0, 0.0)
    for event in range(len(x) - 1, opening - 1, -1):
        inside = _within(x[event], y[event], z[event], centre, reach)
        since, here = since + inside, here or inside
        if event > opening and times[event - 1] == times[event]:
            continue
        expected, evidence = ever * (len(x) - event) / len(x), 0.0
        if here and since > max(1, expected):
            evidence = since * math.log(since / expected) - since + expected
        if evidence > most or (event == opening and most == 0):
            most, best = evidence, (times[event], float(since), expected)
        here = False
    return best
