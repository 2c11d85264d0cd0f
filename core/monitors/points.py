"""A monitor of single cases: one step for each located event."""

import math
from collections.abc import Sequence
from datetime import date
from itertools import groupby
from typing import cast

import numpy as np

from core.calibration import points as calibration
from core.calibration.result import Calibration, Calibrator
from core.detectors.protocol import Circle, PointDetector, SurfaceDetector
from core.detectors.registry import PointDetectorConfig
from core.geography import geometry
from core.monitors import scales
from core.monitors.alarming import Alarming
from core.numerics.arrays import Floats, Ints, State, nest, pack, part, unpack
from core.plans.monitor_config import MonitorConfig
from core.plans.threshold_config import days
from core.results import circles, surface_grid
from core.results.clusters import Cluster, cluster_at, figures
from core.results.episodes import Detection, Episode
from core.results.status import MonitorStatus
from core.results.steps import Step
from core.streams import calendar
from core.streams.calendar import DAY
from core.streams.observations import Event
from core.streams.settings import StreamConfig

WARM_UP = 50


class PointMonitor:
    """Learns its scales from the first cases, then steps a detector and follows its alarms."""

    def __init__(self, config: MonitorConfig, stream: StreamConfig) -> None:
        assert isinstance(config.detector, PointDetectorConfig) and stream.coordinates
        self.config = config
        self.stream = stream
        self.alarming = Alarming(config, 0, accumulates=config.detector.restarts)
        self.episodes = self.alarming.episodes
        self.position = 0
        """The number of steps taken."""
        self.detector: PointDetector | None = None
        self._coordinates = stream.coordinates
        self._settings: PointDetectorConfig = config.detector
        self._fixed = config.fixed_threshold()
        self._calibration: Calibration | None = None
        self._early: tuple[Floats, Ints] = np.zeros((0, 3)), np.zeros(0, dtype=np.int64)
        self._latest = 0
        self._unknown = [name for name in self._settings.scales if self._scales()[name] is None]
        # Only a statistic that restarts has a formula for its run length, to begin with.
        has_threshold = self._fixed is not None or self._settings.restarts
        self._warm_up = WARM_UP if self._unknown or not has_threshold else 0
        if self._fixed is None and config.threshold.published:
            self._warm_up = self._settings.permuted_events

    def advance(self, events: Sequence[Event], calibrator: Calibrator) -> list[Step]:
        """Take the next events, which are `in_order`."""
        places = np.array([(event.x, event.y) for event in events], dtype=np.float64)
        points = geometry.embed(places.reshape(-1, 2), self._coordinates)
        times = np.array([event.time for event in events], dtype=np.int64)
        items: list[Step] = []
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

    def recount_open_alarms(self) -> None:
        """Add the cases that have come since their last clusters. Only for the end of a pass."""
        if self.detector and self.episodes.open:
            remembered = self.detector.remembered()
            self._resolve_spent(self.position, *remembered)
            for episode in self.episodes.open:
                self._recount(episode, *remembered)

    def _excess(self, found: Episode | Detection, points: Floats, times: Ints) -> Cluster | None:
        """Since it began, or since the first day of which no case is forgotten."""
        since = found.since
        if len(times) == self._settings.history:
            since = min(max(since, int(times[0]) + DAY), int(times[-1]))
        return circles.recounted(found.cluster, since, points, times)

    def _recount(self, episode: Episode, points: Floats, times: Ints) -> None:
        is_peak = episode.peak == episode.cluster
        start = calendar.midnight(date.fromisoformat(episode.cluster["start"]))
        episode.since = min(episode.since, start)
        episode.cluster = self._excess(episode, points, times) or episode.cluster
        if is_peak:
            episode.peak = episode.cluster

    def _resolve_spent(self, position: int, points: Floats, times: Ints) -> None:
        """Close the alarms whose circles no longer hold more than their share of the cases."""
        self.episodes.close(position, lambda episode: not self._excess(episode, points, times))

    def _collect(self, points: Floats, times: Ints) -> list[Step]:
        self._early = np.vstack([self._early[0], points]), np.append(self._early[1], times)
        return self._items(times, self._fixed)

    def _prepare(self, calibrator: Calibrator) -> int:
        """Get ready for the next step, and say for how many steps that will hold."""
        if self.detector is None:
            learnt = {n: scales.learn(n, *self._early, self._coordinates) for n in self._unknown}
            self._settings = self._settings.model_copy(update=learnt)
            self.detector = self._settings.build(self._coordinates)
            self.detector.update(*self._early, math.inf)
            if self._fixed is None and (alpha := self.config.threshold.published):
                self._calibration = calibration.permute_first(
                    self._settings, self._coordinates, *self._early, alpha, calibrator
                )
        promise = self.config.threshold.promise()
        if promise is None:
            return 1 << 62
        if self.position < WARM_UP:
            times = self.detector.remembered()[1]
            self._calibration = calibration.by_formula(self._settings, promise, times)
            return 1
        last, following = calibration.schedule(self.position, WARM_UP, self._settings.history)
        if self.position == last:
            events = self._coordinates, *self.detector.remembered()
            by_budget = self.config.threshold.false_alarm_every is None
            self._calibration = calibration.calibrate(
                self._settings, *events, promise, self._resolve_after(), calibrator, by_budget
            )
        return following - self.position

    def _scales(self) -> dict[str, float | None]:
        return {name: getattr(self._settings, name) for name in self._settings.scales}

    def _detect(self, points: Floats, times: Ints) -> list[Step]:
        assert self.detector is not None
        floor = self._calibration.threshold if self._calibration else self._fixed
        assert floor is not None
        first, alarming = self.position, self.alarming
        known_points, known_times = self.detector.remembered()
        new_days = set(np.flatnonzero(np.diff(times // DAY, prepend=self._latest // DAY)).tolist())
        result = self.detector.update(points, times, floor)
        items = self._items(times, floor)
        for item, statistic in zip(items, result.statistics.tolist(), strict=True):
            item["statistic"], item["exceeded"] = statistic, statistic >= floor
        if result.scores is not None:
            for item, score in zip(items, result.scores.tolist(), strict=True):
                item["z"] = score
        found = {n: list(group) for n, group in groupby(result.clusters, lambda c: c.event)}
        if found or self.episodes.open:
            known_points = np.vstack([known_points, points])
            known_times = np.append(known_times, times)

        def remembered_before(n: int) -> tuple[Floats, Ints]:
            end = len(known_times) - len(times) + n
            seen = slice(max(0, end - self._settings.history), end)
            return known_points[seen], known_times[seen]

        # A budget is asked at every step. Without one, only the ends of the record matter.
        steps, wait = self._resolve_after()
        notable = {0, *found, *new_days, len(items) - 1}
        for n in range(len(items)) if alarming.has_budget else sorted(notable):
            time = int(times[n])
            if n in new_days and self.episodes.open:
                self._resolve(first + n, first + n - 1, time)
                self._resolve_spent(first + n, *remembered_before(n))
            seen = remembered_before(n + 1)
            detections = [self._detection(circle, time) for circle in found.get(n, ())]
            if detections := [d for d in detections if self._excess(d, *seen)]:
                self._resolve(first + n, first + n - 1, time)
            over = first + n - 1 - steps, time - wait
            alarms = alarming.judge(items[n], first + n, time, floor, detections, *over)
            for episode in alarms:
                self._recount(episode, *seen)
        self._resolve(self.position - 1, self.position - 1, int(times[-1]))
        return items

    def _resolve(self, position: int, last_quiet: int, now: int) -> None:
        steps, time = self._resolve_after()
        self.episodes.resolve(position, last=last_quiet - steps, until=now - time)

    def _resolve_after(self) -> calibration.ResolveAfter:
        wait = self.config.resolve_after
        if isinstance(wait, int):
            return calibration.ResolveAfter(steps=wait)
        return calibration.ResolveAfter(time=days(wait) * DAY if wait else self._two_lags())

    def _two_lags(self) -> float:
        lag = self._settings.lag
        if lag is None:  # a detector that uses none resolves by steps, until the cases stop
            assert self.detector is not None
            lag = scales.lag(self.detector.remembered()[1])
        return max(2 * lag, 1) * DAY

    def _items(self, times: Ints, threshold: float | None) -> list[Step]:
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

    def _detection(self, circle: Circle, time: int) -> Detection:
        # Two digits, so that an alarm's footprint does not gain a new circle at every step.
        radius = float(f"{circle.radius:.2g}") if circle.ellipse else circle.radius
        spacing = self._settings.extent / 4
        start, end = (calendar.day_of(moment).isoformat() for moment in (circle.start, time))
        cluster = cluster_at(
            circles.place(np.array(circle.centre), radius, spacing, self._coordinates),
            figures(start, end, circle.observed, circle.expected, circle.statistic),
        )
        if circle.ellipse:
            cluster["ellipse"] = {
                "semi_major": radius,
                "semi_minor": float(f"{circle.ellipse.semi_minor:.2g}"),
                "angle": round(math.degrees(circle.ellipse.angle)) % 180,
            }
        footprint = circles.footprint(cluster)
        return Detection(cluster, circle.start, footprint, footprint)

    def status(self) -> MonitorStatus:
        if self.detector is None:
            if not self._warm_up:
                return MonitorStatus("the stream has no located events yet", 1)
            return MonitorStatus(
                f"the monitor learns from the first {self._warm_up} located events and has "
                f"{self.position}",
                self._warm_up + 1,
            )
        promise = self.config.threshold.promise()
        status = MonitorStatus(learnt=self._scales(), record=self.alarming.summary())
        status.warnings += self.alarming.warnings(
            days(promise) if isinstance(promise, str) else None
        )
        if self._calibration and promise:
            status.calibration = self._calibration.summary()
        if self._settings.has_surface and (bandwidth := status.learnt["bandwidth"]):
            summed = cast(SurfaceDetector, self.detector).summed()
            status.surface = surface_grid.by_square(*summed, bandwidth, self._coordinates)
        return status

    def state(self) -> State:
        state: State = {
            "progress": pack([self.position, self._latest, self._scales(), self._calibration]),
            **nest("alarming", self.alarming.state()),
        }
        if self.detector is None:
            return state | {"points": self._early[0], "times": self._early[1]}
        return state | nest("detector", self.detector.state())

    def restore(self, state: State) -> None:
        self.position, self._latest, learnt, calibrated = unpack(state["progress"])
        self._calibration = Calibration(*calibrated) if calibrated else None
        self.alarming.restore(part("alarming", state))
        if "points" in state:
            self._early = state["points"].copy(), state["times"].copy()
            return
        self._settings = self._settings.model_copy(update=learnt)
        self.detector = self._settings.build(self._coordinates)
        self.detector.restore(part("detector", state))
