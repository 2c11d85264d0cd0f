"""Catching one monitor up with its stream."""

import time
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import structlog

from app.store import alarms, calibrations, changes, monitors, outbox, streams, timeline
from app.store.checkpoints.cache import PieceCache
from app.store.monitors import Monitor
from app.store.observations.feed import StoredFeed
from app.store.sql import moments
from app.store.sql.database import UNAVAILABLE, Connection, Database, now
from app.store.streams import Stream
from core.monitors.passes import Pass, begin
from core.plans.monitor_config import MonitorConfig
from core.results.alarms import Change, TrackedAlarm, reconcile
from core.results.episodes import Episode
from core.results.status import MonitorStatus
from core.results.steps import Step
from core.streams import calendar
from workers.failure import reason_for
from workers.monitors.checkpoints import Checkpoints

log = structlog.get_logger(__name__)

RETRY_FAILED_AFTER = 60 * moments.SECOND


@dataclass(slots=True)
class Followup:
    """The work that a catch-up leaves for other tasks."""

    calibrate: bool = False
    webhooks: set[int] = field(default_factory=set)


@dataclass(slots=True)
class _Result:
    trail: Checkpoints
    pages: list[timeline.StoredPage]
    episodes: list[Episode]
    columns: dict[str, Any]


class Advancer:
    """Runs a monitor over what has changed, and stores the result."""

    def __init__(
        self, database: Database, cache: PieceCache, public_url: str | None = None
    ) -> None:
        self._database = database
        self._cache = cache
        self._public_url = public_url

    def catch_up(self, monitor_id: int, may_calibrate: bool) -> Followup:
        """Compute from one consistent view of the data, then store all of the result or none."""
        started = time.perf_counter()
        with ExitStack() as reading:
            connection = reading.enter_context(self._database.read(long=True))
            monitor = monitors.by_id(connection, monitor_id)
            if monitor is None:
                return Followup()
            stream = streams.by_id(connection, monitor.stream_id)
            if monitor.has_processed(stream.version):
                return Followup()
            if monitor.status == "calibrating" and not may_calibrate:
                return Followup(calibrate=True)
            try:
                result = self._compute(connection, stream, monitor, may_calibrate)
                reading.close()
                steps = sum(page.size for page in result.pages)
                seconds = monitor.seconds + time.perf_counter() - started
                result.columns |= {"steps": monitor.steps + steps, "seconds": seconds}
                followup = self._commit(stream, monitor, result)
            except calibrations.CalibrationNeededError:
                return self._hand_over(monitor)
            except UNAVAILABLE:
                raise
            except Exception as error:
                log.exception("monitor failed", stream=stream.name, monitor=monitor.name)
                return self._fail(stream, monitor, error)
        log.debug(
            "monitor advanced",
            stream=stream.name,
            monitor=monitor.name,
            version=stream.version,
            resumed_at=result.trail.position,
            steps=steps,
            seconds=round(time.perf_counter() - started, 4),
        )
        return followup

    def _compute(
        self, connection: Connection, stream: Stream, monitor: Monitor, may_calibrate: bool
    ) -> _Result:
        calibrator = calibrations.calibrator(self._database, may_calibrate)
        today = moments.day_in(stream.config, now())
        config = MonitorConfig.model_validate(monitor.config)
        run = begin(config, stream.config, stream.map, StoredFeed(connection, stream), today)
        trail = Checkpoints(self._cache, stream, monitor)
        earliest = changes.earliest_since(connection, stream.id, monitor.computed_version)
        trail.resume(connection, run, earliest)

        pages, last = [], None
        for page in run.pages(trail.horizon, calibrator, trail.due):
            pages.append(timeline.encode(page))
            last = page.items[-1]
            if page.horizon is not None:
                trail.mark(run, page.horizon)
        if last is None and trail.position:
            [last] = timeline.read(connection, monitor.id, trail.position - 1, 1)
        due_at = None
        if stream.config.clock == "wall":
            # Alarms of points age by the day, and a period ends at its last midnight.
            unit = stream.config.unit if config.zones else "day"
            following = calendar.first_day(calendar.period_of(today, unit) + 1, unit)
            due_at = moments.start_of_day(stream.config, following)
        columns = _status(run, run.finish(), config, last)
        columns["details"]["kept_from"] = stream.kept_from and stream.kept_from.isoformat()
        columns |= {
            "version": stream.version,
            "computed_version": stream.version,
            "fingerprint": trail.fingerprint,
            "due_at": due_at,
        }
        return _Result(trail, pages, run.monitor.episodes.all(), columns)

    def _commit(self, stream: Stream, monitor: Monitor, result: _Result) -> Followup:
        position, episodes = result.trail.position, result.episodes
        with self._database.write() as connection:
            if not monitors.claim(connection, monitor, **result.columns):
                return Followup()
            timeline.replace_from(connection, monitor.id, position, result.pages)
            result.trail.store(connection)
            since = min((episode.since for episode in episodes), default=None)
            known = alarms.affected(connection, monitor.id, position, since)
            changed = reconcile(known, episodes, alarms.new_id)
            if result.columns["details"]["kept_from"] != monitor.details.get("kept_from"):
                changed = _without_expired(connection, known, changed)
            webhooks = alarms.apply(connection, stream, monitor.id, changed, self._public_url)
        result.trail.share()
        return Followup(webhooks=webhooks)

    def _hand_over(self, monitor: Monitor) -> Followup:
        reason = "simulating the monitor without outbreaks, to find its threshold"
        with self._database.write() as connection:
            monitors.claim(connection, monitor, status="calibrating", reason=reason)
        return Followup(calibrate=True)

    def _fail(self, stream: Stream, monitor: Monitor, error: Exception) -> Followup:
        """Its last results stand, and it is tried again with new data or after a while."""
        reason = reason_for(error)
        with self._database.write() as connection:
            claimed = monitors.claim(
                connection,
                monitor,
                status="failed",
                reason=reason,
                version=stream.version,
                details=monitor.details | {"failing": True},
                due_at=now() + RETRY_FAILED_AFTER,
            )
            if not claimed or monitor.details.get("failing"):
                return Followup()
            data = monitors.MonitorFailure(stream=stream.name, monitor=monitor.name, reason=reason)
            message = outbox.Message("monitor.failed", f"monitor {monitor.id}", data)
            return Followup(webhooks=outbox.add(connection, stream, [message]))


def _without_expired(
    connection: Connection, known: list[TrackedAlarm], changed: list[Change]
) -> list[Change]:
    """A past alarm that rested on expired observations was not wrong, so it is not retracted."""
    past = {alarm.id for alarm in known if alarm.state == "resolved"}
    gone = [c.alarm.id for c in changed if c.alarm.state == "retracted" and c.alarm.id in past]
    alarms.forget(connection, gone)
    return [change for change in changed if change.alarm.id not in gone]


def _status(
    run: Pass, standing: MonitorStatus, config: MonitorConfig, last: Step | None
) -> dict[str, Any]:
    open_alarms = len(run.monitor.episodes.open)
    status = "warming_up" if standing.waiting else "alarm" if open_alarms else "quiet"
    details = {
        **{k: v for k, v in (last or {}).items() if k in ("step", "statistic", "threshold")},
        "open_alarms": open_alarms,
        "ready_at": standing.ready_at,
        "learnt": standing.learnt,
        "calibration": standing.calibration,
        "record": standing.record,
        "surface": standing.surface,
        "warnings": config.warnings() + standing.warnings,
    }
    return {"status": status, "reason": standing.waiting, "details": details}
