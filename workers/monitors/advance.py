"""Catching one monitor up with its stream."""

import math
import resource
import sys
import time
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import date
from functools import partial

import structlog

from app.store import alarms, calibrations, monitors, outbox, streams, timeline
from app.store.checkpoints.cache import PieceCache
from app.store.monitors import Monitor
from app.store.sql import moments
from app.store.sql.database import UNAVAILABLE, Connection, Database, now
from app.store.streams import Stream
from app.store.triage import announcing, doubts
from core.results.reconciliation import Change, reconcile
from core.streams import calendar
from workers.failure import KILLED, reason_for
from workers.monitors.computation import Computed, TooLongError, compute

log = structlog.get_logger(__name__)

RETRY_FAILED_AFTER = 60 * moments.SECOND
RETRY_KILLED_AFTER = 6 * 3600 * moments.SECOND
LIVE_SECONDS = 1.0
"""A pass that takes longer is handed over, so that it keeps no live step waiting."""
HEAVY_BYTES = 500 << 20
"""A monitor whose pass took this much memory never runs in the worker's own process."""
CALIBRATING = "simulating the monitor without outbreaks, to find its threshold"


@dataclass(slots=True)
class Followup:
    """The work that a catch-up leaves for other tasks."""

    is_long: bool = False
    """Whether the pass is still to be made, as long work."""
    webhooks: set[int] = field(default_factory=set)


class Advancer:
    """Runs a monitor over what has changed, and stores the result."""

    def __init__(
        self, database: Database, cache: PieceCache, public_url: str | None = None
    ) -> None:
        self._database = database
        self._cache = cache
        self._public_url = public_url

    def catch_up(self, monitor_id: int, may_be_long: bool, suspect: bool = False) -> Followup:
        """Compute from one consistent view of the data, then store all of the result or none.

        It is `suspect` if a worker has died in its last pass, and so it may be what killed it.
        """
        started, memory = time.perf_counter(), _peak_memory()
        with ExitStack() as reading:
            connection = reading.enter_context(self._database.read(long=True))
            monitor = monitors.by_id(connection, monitor_id)
            if monitor is None:
                return Followup()
            stream = streams.by_id(connection, monitor.stream_id)
            if monitor.has_processed(stream.version) or stream.is_held:
                return Followup()
            if monitor.details.get("killed") and (monitor.due_at or 0) > now():
                return self._pass_over(stream, monitor)
            if not may_be_long and monitor.long_attempts is not None:
                return Followup(is_long=True)
            if not may_be_long and (suspect or monitor.details.get("heavy")):
                return self._hand_over(monitor)
            try:
                result = self._compute(connection, stream, monitor, may_be_long)
                reading.close()
                steps = result.checkpoints.end - result.checkpoints.position
                seconds = monitor.seconds + time.perf_counter() - started
                result.columns |= {"steps": monitor.steps + steps, "seconds": seconds}
                if may_be_long and _peak_memory() - memory > HEAVY_BYTES:
                    result.columns["details"]["heavy"] = True
                followup = self._commit(stream, monitor, result)
            except calibrations.CalibrationNeededError:
                return self._hand_over(monitor, status="calibrating", reason=CALIBRATING)
            except TooLongError:
                return self._hand_over(monitor)
            except UNAVAILABLE:
                raise
            except Exception as error:
                log.exception("monitor failed", stream=stream.name, monitor=monitor.name)
                return self._fail(stream, monitor, reason_for(error))
        log.debug(
            "monitor advanced",
            stream=stream.name,
            monitor=monitor.name,
            version=stream.version,
            resumed_at=result.checkpoints.position,
            steps=steps,
            seconds=round(time.perf_counter() - started, 4),
        )
        return followup

    def give_up(self, monitor: Monitor, reason: str) -> Followup:
        """For a pass that could not say itself that it has failed."""
        with self._database.read() as connection:
            if monitors.by_id(connection, monitor.id) is None:
                return Followup()
            stream = streams.by_id(connection, monitor.stream_id)
        return self._fail(stream, monitor, reason)

    def _compute(
        self, connection: Connection, stream: Stream, monitor: Monitor, may_be_long: bool
    ) -> Computed:
        def simulating() -> None:
            if not may_be_long:
                raise calibrations.CalibrationNeededError
            with self._database.write() as writing:
                monitors.note(writing, monitor, status="calibrating", reason=CALIBRATING)

        calibrator = calibrations.calibrator(self._database, simulating)
        seconds = math.inf if may_be_long else LIVE_SECONDS
        return compute(connection, self._cache, stream, monitor, calibrator, seconds)

    def _commit(self, stream: Stream, monitor: Monitor, result: Computed) -> Followup:
        checkpoints = result.checkpoints
        with self._database.write() as connection:
            if not monitors.claim(connection, monitor, long_attempts=None, **result.columns):
                return Followup()
            timeline.replace_from(connection, monitor.id, checkpoints.position, result.pages)
            if checkpoints.floor != monitor.details.get("floor", 0):
                timeline.delete_before(connection, monitor.id, checkpoints.floor)
            checkpoints.store(connection)
            announcing.lock(connection, stream)
            changed = _changed_alarms(connection, stream, monitor, result)
            announcer = announcing.Announcer(connection, stream, self._public_url)
            messages = announcer.apply(monitor.id, changed, result.occasion)
            webhooks = outbox.add(connection, stream, messages)
        checkpoints.share()
        return Followup(webhooks=webhooks)

    def _hand_over(self, monitor: Monitor, **columns: str) -> Followup:
        with self._database.write() as connection:
            monitors.claim(connection, monitor, long_attempts=0, **columns)
        return Followup(is_long=True)

    def _pass_over(self, stream: Stream, monitor: Monitor) -> Followup:
        with self._database.write() as connection:
            monitors.claim(connection, monitor, version=stream.version)
        return Followup()

    def _fail(self, stream: Stream, monitor: Monitor, reason: str) -> Followup:
        """Its last results stand. It is tried again after a while, and with new data unless it
        used up the memory, which puts all else on the machine at risk."""
        killed = reason == KILLED
        marks = {"failing": True, "killed": killed} | ({"heavy": True} if killed else {})
        with self._database.write() as connection:
            claimed = monitors.claim(
                connection,
                monitor,
                status="failed",
                reason=reason,
                version=stream.version,
                details=monitor.details | marks,
                due_at=now() + (RETRY_KILLED_AFTER if killed else RETRY_FAILED_AFTER),
                long_attempts=None,
            )
            if not claimed or monitor.details.get("failing"):
                return Followup()
            data = monitors.MonitorFailure(stream=stream.name, monitor=monitor.name, reason=reason)
            message = outbox.Message("monitor.failed", f"monitor {monitor.id}", data)
            return Followup(webhooks=outbox.add(connection, stream, [message]))


def _changed_alarms(
    connection: Connection, stream: Stream, monitor: Monitor, result: Computed
) -> list[Change]:
    position, episodes = result.checkpoints.position, result.episodes
    since = min((episode.since for episode in episodes), default=None)
    # An alarm that rested on observations that have expired was not wrong.
    alarms.make_final(connection, monitor.id, result.judged_from)
    known = alarms.affected(connection, monitor.id, position, since)
    ids, deleted = {alarm.id for alarm in known}, stream.deleted_before or date.min
    may_come_back = partial(doubts.may_come_back, connection, stream, monitor.id, result.newest)
    found = reconcile(monitor.name, known, episodes, result.occasion, alarms.new_id, may_come_back)
    return [
        change
        for change in found
        if change.alarm.id in ids
        or change.alarm.state == "open"
        or change.alarm.episode.until >= calendar.midnight(deleted)  # else it has expired itself
    ]


def _peak_memory() -> int:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else peak << 10
