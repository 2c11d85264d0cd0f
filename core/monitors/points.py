"""A monitor of single cases: one step for each located event."""

import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np
import scipy

from core import calendar, geometry
from core.arrays import Floats, Ints, State, nest, pack, part, unpack
from core.calendar import DAY
from core.calibration import points as calibration
from core.calibration.result import Calibration, Calibrator
from core.detectors.protocol import Circle, PointDetector
from core.detectors.registry import PointDetectorConfig
from core.episodes import Episodes, Footprint, Sighting
from core.monitors.config import MonitorConfig, days
from core.monitors.steps import Item, Standing, strength
from core.streams import Event, StreamConfig

WARM_UP = 50
RADIUS_SHARE = 0.2
"""Of the upper quartile of the distances between events.

A low quantile would shrink to one street if an outbreak fell among the first events.
"""
RECENT_EVENTS = 10
"""A learnt lag spans this many events, and at least a week."""


def in_order(events: Sequence[Event]) -> list[Event]:
    """The events that are steps, in the order of their steps."""
    steps = (event for event in events if event.x is not None and not event.retracted)
    return sorted(steps, key=lambda event: (event.time, event.source, len(event.id), event.id))


class PointMonitor:
    def __init__(self, config: MonitorConfig, stream: StreamConfig) -> None:
        assert isinstance(config.detector, PointDetectorConfig) and stream.coordinates
        self.config = config
        self.stream = stream
        self.episodes = Episodes()
        self.position = 0
        """The number of steps taken."""
        self.detector: PointDetector | None = None
        self._coordinates = stream.coordinates
        self._settings: PointDetectorConfig = config.detector
        self._fixed = config.fixed_threshold()
        self._calibration: Calibration | None = None
        self._early: tuple[Floats, Ints] = np.zeros((0, 3)), np.zeros(0, dtype=np.int64)
        self._latest = 0
        learns = None in (self._fixed, self._settings.radius, self._settings.lag)
        self._warm_up = WARM_UP if learns else 0

    def advance(self, events: Sequence[Event], calibrator: Calibrator) -> list[Item]:
        """Take the next events, which are `in_order`."""
        places = np.array([(event.x, event.y) for event in events], dtype=np.float64)
        points = geometry.embed(places.reshape(-1, 2), self._coordinates)
        times = np.array([event.time for event in events], dtype=np.int64)
        items: list[Item] = []
        while (done := len(items)) < len(events):
            if self.position < self._warm_up:
                end = done + self._warm_up - self.position
                items += self._collect(points[done:end], times[done:end])
            else:
                end = done + self._prepare(calibrator)
                items += self._detect(points[done:end], times[done:end])
        return items

    def pass_time(self, now: int) -> None:
        """Resolve the alarms that the calendar has left behind. Only for the end of a pass."""
        if self.detector is None:
            return
        self._resolve(self.position, self.position - 1, now)
        # When cases stop there are no more quiet steps to count.
        if isinstance(self.config.resolve_after, int) and now - self._latest > self._two_lags():
            self.episodes.resolve(self.position, until=now)

    def _collect(self, points: Floats, times: Ints) -> list[Item]:
        self._early = np.vstack([self._early[0], points]), np.append(self._early[1], times)
        return self._items(times, self._fixed)

    def _prepare(self, calibrator: Calibrator) -> int:
        """Get ready for the next step, and say for how many steps that will hold."""
        if self.detector is None:
            self._settings = self._learn_scales()
            self.detector = self._settings.build(self._coordinates)
            self.detector.update(*self._early, math.inf)
        promise = self.config.threshold.false_alarm_every
        if promise is None:
            return 1 << 62
        last, following = calibration.schedule(self.position, WARM_UP, self._settings.history)
        if self.position == last:
            self._calibration = calibration.calibrate(
                self._settings, self._coordinates, *self.detector.remembered(), promise, calibrator
            )
        return following - self.position

    def _learn_scales(self) -> PointDetectorConfig:
        points, times = self._early
        radius, lag = self._settings.radius, self._settings.lag
        if radius is None:
            distances = geometry.arc(scipy.spatial.distance.pdist(points), self._coordinates)
            apart = distances[distances > 1e-9]
            radius = float(f"{RADIUS_SHARE * np.quantile(apart, 0.75):.2g}") if len(apart) else 1.0
        if lag is None:
            mean_gap = (times[-1] - times[0]) / DAY / (len(times) - 1)
            lag = max(7, round(RECENT_EVENTS * mean_gap))
        return self._settings.model_copy(update={"radius": radius, "lag": float(lag)})

    def _detect(self, points: Floats, times: Ints) -> list[Item]:
        assert self.detector is not None
        threshold = self._calibration.threshold if self._calibration else self._fixed
        assert threshold is not None
        first = self.position
        result = self.detector.update(points, times, threshold)
        items = self._items(times, threshold)
        pairs = zip(result.statistics.tolist(), result.scores.tolist(), strict=True)
        for item, (statistic, score) in zip(items, pairs, strict=True):
            item["statistic"], item["z"] = statistic, score
            item["exceeded"] = statistic >= threshold
        for event, circles in groupby(result.clusters, key=lambda circle: circle.event):
            position, time = first + event, int(times[event])
            sightings = [self._sighting(circle, time) for circle in circles]
            items[event]["clusters"] = [sighting.cluster for sighting in sightings]
            self._resolve(position, position - 1, time)
            self.episodes.see(position, position + 1, time, sightings)
        self._resolve(self.position - 1, self.position - 1, int(times[-1]))
        return items

    def _resolve(self, position: int, last_quiet: int, now: int) -> None:
        patience = self.config.resolve_after
        if isinstance(patience, int):
            self.episodes.resolve(position, last=last_quiet - patience)
        else:
            quiet = days(patience) * DAY if patience else self._two_lags()
            self.episodes.resolve(position, until=now - quiet)

    def _two_lags(self) -> float:
        assert self._settings.lag is not None
        return max(2 * self._settings.lag, 1) * DAY

    def _items(self, times: Ints, threshold: float | None) -> list[Item]:
        zone = self.stream.zone
        stamps = {
            time: calendar.wall_clock(time).replace(tzinfo=zone).isoformat()
            for time in np.unique(times).tolist()
        }
        first, self.position = self.position + 1, self.position + len(times)
        self._latest = int(times[-1])
        return [
            {
                "step": step,
                "time": stamps[time],
                "statistic": None,
                "threshold": threshold,
                "exceeded": False,
                "provisional": False,
                "clusters": [],
            }
            for step, time in enumerate(times.tolist(), first)
        ]

    def _sighting(self, circle: Circle, time: int) -> Sighting:
        x, y = self._blurred(circle)
        cluster = {
            "centre": {"x": x, "y": y} if self._coordinates == "planar" else {"lat": y, "lon": x},
            "radius": circle.radius,
            "start": calendar.day_of(circle.start).isoformat(),
            "end": calendar.day_of(time).isoformat(),
            **strength(circle.observed, circle.expected, circle.statistic),
        }
        centre = geometry.embed(np.array([[x, y]]), self._coordinates)[0].tolist()
        footprint = Footprint(circles={(*centre, geometry.chord(circle.radius, self._coordinates))})
        return Sighting(cluster, circle.start, footprint, footprint)

    def _blurred(self, circle: Circle) -> tuple[float, float]:
        """The centre on a grid of about a quarter of the radius, so that it is nobody's address."""
        spacing = circle.radius / 4
        if self._coordinates == "geographic":
            spacing = max(spacing, 0.1) / math.radians(geometry.EARTH_RADIUS_KM)
        digits = -math.floor(math.log10(spacing))
        spacing = round(spacing, digits)
        x, y = geometry.place_of(np.array(circle.centre), self._coordinates)
        # The middle of a grid square: a case with round coordinates lies on a corner.
        x, y = (round((value // spacing + 0.5) * spacing, digits + 1) for value in (x, y))
        return x, y

    def standing(self) -> Standing:
        if self.detector is None:
            if not self._warm_up:
                return Standing("the stream has no located events yet", 1)
            return Standing(
                f"the monitor learns from the first {self._warm_up} located events and has "
                f"{self.position}",
                self._warm_up + 1,
            )
        return Standing(
            learnt={"radius": self._settings.radius, "lag": self._settings.lag},
            calibration=self._calibration.report() if self._calibration else None,
        )

    def state(self) -> State:
        scales = {"radius": self._settings.radius, "lag": self._settings.lag}
        state: State = {
            "progress": pack([self.position, self._latest, scales, self._calibration]),
            **nest("episodes", self.episodes.state()),
        }
        if self.detector is None:
            return state | {"points": self._early[0], "times": self._early[1]}
        return state | nest("detector", self.detector.state())

    def restore(self, state: State) -> None:
        self.position, self._latest, scales, calibrated = unpack(state["progress"])
        self._calibration = Calibration(*calibrated) if calibrated else None
        self.episodes.restore(part("episodes", state))
        if "points" in state:
            self._early = state["points"].copy(), state["times"].copy()
            return
        self._settings = self._settings.model_copy(update=scales)
        self.detector = self._settings.build(self._coordinates)
        self.detector.restore(part("detector", state))
