"""A monitor of single cases: one step for each located event."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import cast

import numpy as np

from core.accounts.case_memory import CaseMemory, Cases
from core.accounts.circle import Scale
from core.accounts.points import PointAccounts
from core.calibration import points as calibration
from core.calibration.result import Calibration, Calibrator
from core.detectors.protocol import Circle, PointDetector, SurfaceDetector
from core.detectors.registry import PointDetectorConfig
from core.geography import geometry
from core.monitors import scales, stand_ins
from core.monitors.alarming import Alarming
from core.numerics.arrays import Floats, Ints, State, nest, pack, part, unpack
from core.numerics.event_buffer import EventBuffer
from core.plans.monitor_config import MonitorConfig
from core.plans.threshold_config import days
from core.results import circles, surface_grid
from core.results.clusters import cluster_at, figures
from core.results.episodes import Detection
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
        self._accounts = PointAccounts(self.episodes, self._settings.history, bool(stream.map))
        self._memory = CaseMemory()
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
                self._memory.add([event.region for event in events[done:end]])
                items += self._collect(points[done:end], times[done:end])
            else:
                end = done + self._prepare(calibrator)
                self._memory.add([event.region for event in events[done:end]])
                items += self._detect(points[done:end], times[done:end])
        return items

    def finish(self, now: int | None) -> None:
        """Bring the alarms up to the newest case, and to the wall clock's time if there is one.

        Only for the end of a pass.
        """
        if self.detector is None or not self.episodes.open:
            return
        cases = self.cases()
        if now is None or now // DAY <= self._latest // DAY:
            self._accounts.recount(cases)
            return
        wait = self._resolve_after()
        # When cases stop there are no more quiet steps to count.
        if isinstance(self.config.resolve_after, int) and now - self._latest > self._two_lags():
            wait = calibration.ResolveAfter(steps=0)
        self._accounts.end_day(cases, self._scale(), now, wait)

    def _scale(self) -> Scale:
        assert self._settings.radius
        return Scale(min(self._settings.extent, self._settings.radius), self._coordinates)

    def _has_excess(self, found: Detection, cases: Cases) -> bool:
        """Since it began, or since the first day of which the detector has forgotten no case."""
        since, history = found.since, self._settings.history
        points, times = cases.points[-history:], cases.times[-history:]
        if len(times) == history:
            since = min(max(since, int(times[0]) + DAY), int(times[-1]))
        return circles.has_excess(found.cluster, since, points, times)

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
            self._calibration = calibration.calibrate(
                self._settings, *events, promise, self._resolve_after(), calibrator
            )
        return following - self.position

    def _scales(self) -> dict[str, float | None]:
        return {name: getattr(self._settings, name) for name in self._settings.scales}

    def _detect(self, points: Floats, times: Ints) -> list[Step]:
        assert self.detector is not None
        floor = self._calibration.threshold if self._calibration else self._fixed
        assert floor is not None
        first, alarming = self.position, self.alarming
        known = self.detector.remembered()
        new_days = set(np.flatnonzero(np.diff(times // DAY, prepend=self._latest // DAY)).tolist())
        result = self.detector.update(points, times, floor)
        items = self._items(times, floor)
        for item, statistic in zip(items, result.statistics.tolist(), strict=True):
            item["statistic"], item["exceeded"] = statistic, statistic >= floor
        if result.scores is not None:
            for item, score in zip(items, result.scores.tolist(), strict=True):
                item["z"] = score
        found = {n: list(group) for n, group in groupby(result.clusters, lambda c: c.event)}
        cases = None
        if found or self.episodes.open:
            cases = self._memory.cases(self.position, known, (points, times))
        # A budget is asked at every step. Without one, only the ends of the record matter.
        wait, scale = self._resolve_after(), self._scale()
        notable = {0, *found, *new_days, len(items) - 1}
        for n in range(len(items)) if alarming.has_budget else sorted(notable):
            time, position = int(times[n]), first + n
            if cases and n in new_days and self.episodes.open:
                self._accounts.end_day(cases.between(0, position), scale, time, wait)
            seen, detections = cases and n in found and cases.between(0, position + 1), []
            if seen:
                detections = [self._detection(circle, time) for circle in found[n]]
                detections = [d for d in detections if self._has_excess(d, seen)]
            over = position - 1 - wait.steps, time - wait.time
            alarms = alarming.judge(items[n], position, time, floor, detections, *over)
            if seen and alarms:
                self._accounts.exceeded(alarms, seen, scale)
        self._memory.keep(cases, self._accounts.first, self._settings.history)
        return items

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

    def cases(self) -> Cases:
        """All that it remembers."""
        known = self.detector.remembered() if self.detector else self._early
        return self._memory.cases(self.position, known)

    def begin_accounts(self) -> None:
        """For open alarms that have none."""
        if self.episodes.open:
            self._accounts.adopt(self.cases(), self._scale())

    def forget(self, since: int, until: int) -> None:
        """Put stand-ins in the place of the cases between these times, and keep no case's hour."""
        _, points, times, _, _ = self.cases()
        first, alarms = int(times.searchsorted(since)), self.episodes.open
        extent = self._scale().extent if self.detector else scales.radius(points, self._coordinates)
        told = [alarm.overall for alarm in alarms]
        points = stand_ins.places(points, first, extent / 4, self._coordinates, told)
        counted_from = min([until, *(alarm.since for alarm in alarms)]) // DAY
        times = stand_ins.days(times // DAY, first, counted_from) * DAY
        self._latest -= self._latest % DAY
        self._accounts.forget_hours()
        self.alarming.forget_hours()
        older = self._memory.replace_older(points, times)
        if self.detector is None:
            self._early = points, times
            return
        state = EventBuffer.holding(self.detector.state(), points[older:], times[older:])
        self.detector = self._settings.build(self._coordinates)
        self.detector.restore(state)

    def state(self) -> State:
        state: State = {
            "progress": pack([self.position, self._latest, self._scales(), self._calibration]),
            **nest("alarming", self.alarming.state()),
            **nest("accounts", self._accounts.state()),
            **nest("memory", self._memory.state()),
        }
        if self.detector is None:
            return state | {"points": self._early[0], "times": self._early[1]}
        return state | nest("detector", self.detector.state())

    def restore(self, state: State) -> None:
        self.position, self._latest, learnt, calibrated = unpack(state["progress"])
        self._calibration = Calibration(*calibrated) if calibrated else None
        self.alarming.restore(part("alarming", state))
        self._accounts.restore(part("accounts", state))
        self._memory.restore(part("memory", state))
        if "points" in state:
            self._early = state["points"].copy(), state["times"].copy()
            return
        self._settings = self._settings.model_copy(update=learnt)
        self.detector = self._settings.build(self._coordinates)
        self.detector.restore(part("detector", state))
