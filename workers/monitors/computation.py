"""One pass of a stored monitor, from one view of the database. It stores nothing."""

import math
import time
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from app.store import changes, timeline
from app.store.checkpoints.cache import PieceCache
from app.store.monitors import Monitor
from app.store.sql import moments
from app.store.sql.database import Connection, now
from app.store.streams import Stream
from core.calibration.result import Calibrator
from core.monitors.passes import Pass
from core.results.episodes import Episode
from core.results.news import Occasion, recent_span
from core.results.steps import Step
from core.streams import calendar
from core.streams.calendar import BEFORE_ALL, DAY, Period
from workers.monitors.checkpoints import Checkpoints
from workers.monitors.resumption import resume

FEW_STEPS = 4
"""A pass with no more to go is finished where it is, however long it has taken."""

_OF_LATEST_STEP = ("step", "statistic", "threshold", "probability")


class TooLongError(Exception):
    """The pass has had its time, and is far from its end."""


@dataclass(slots=True)
class Computed:
    """All that a pass leaves to be stored."""

    checkpoints: Checkpoints
    pages: list[timeline.StoredPage]
    episodes: list[Episode]
    occasion: Occasion
    judged_from: int
    """It could have found nothing that ended before this time."""
    newest: int
    """A time in the newest period."""
    columns: dict[str, Any]


def compute(
    connection: Connection,
    cache: PieceCache,
    stream: Stream,
    monitor: Monitor,
    calibrator: Calibrator,
    seconds: float,
) -> Computed:
    """Raises TooLongError after so many seconds, counted from the end of its first step."""
    today = moments.day_in(stream.config, now())
    changed = changes.since(connection, stream.id, monitor.computed_version)
    resumed = resume(connection, cache, stream, monitor, today, changed.rewind_to)
    run, checkpoints = resumed.run, resumed.checkpoints
    checkpoints.plan(run)
    pages, last, deadline = [], None, math.inf
    first_judged: Step | None = None
    for page in run.pages(checkpoints.horizon, calibrator, checkpoints.due):
        if page.position >= checkpoints.floor:
            pages.append(timeline.encode(page))
        last = page.items[-1]
        judged = (item for item in page.items if item["statistic"] is not None)
        first_judged = first_judged or next(judged, None)
        if page.horizon is not None:
            checkpoints.mark(run, page.horizon)
        deadline = min(deadline, time.monotonic() + seconds)
        if time.monotonic() > deadline and checkpoints.end - run.monitor.position > FEW_STEPS:
            raise TooLongError
    if last is None and checkpoints.position:
        last = next(iter(timeline.read(connection, monitor.id, checkpoints.position - 1, 1)), None)
    columns = _status(run, last)
    columns["details"] |= {
        "seen": run.extent and [_kept_of(time, stream) for time in run.extent],
        "floor": checkpoints.floor,
        "ready_for_expiry": stream.expires_before and stream.expires_before.isoformat(),
    }
    columns |= {
        "version": stream.version,
        "computed_version": stream.version,
        "fingerprint": checkpoints.fingerprint,
        "due_at": _next_due(stream, run.unit, today),
    }
    judged_from = BEFORE_ALL
    if resumed.has_forgotten:
        judged_from = _time_of(first_judged, stream) if first_judged else -BEFORE_ALL
    occasion = _occasion(stream, monitor, run, changed.observations_from, today)
    occasion = replace(occasion, has_new_settings=checkpoints.fingerprint != monitor.fingerprint)
    episodes, newest = run.monitor.episodes.all(), _present(stream, run, today)
    return Computed(checkpoints, pages, episodes, occasion, judged_from, newest, columns)


def _kept_of(time: int, stream: Stream) -> int:
    """Of an expired case's time, only the day."""
    return time - time % DAY * stream.has_expired(time)


def _next_due(stream: Stream, unit: Period, today: date) -> int | None:
    if stream.config.clock != "wall":
        return None
    following = calendar.first_day(calendar.period_of(today, unit) + 1, unit)
    return moments.start_of_day(stream.config, following)


def _time_of(step: Step, stream: Stream) -> int:
    if "time" in step:
        return calendar.midnight(date.fromisoformat(step["time"][:10]))
    return stream.config.time_at(calendar.period_labelled(str(step["step"]), stream.config.unit))


def _present(stream: Stream, run: Pass, today: date) -> int:
    if run.extent is None or stream.config.clock == "wall":
        return calendar.midnight(today)
    return run.extent[1]


def _occasion(
    stream: Stream, monitor: Monitor, run: Pass, changed_from: int | None, today: date
) -> Occasion:
    config, seen = stream.config, monitor.details.get("seen")
    if changed_from is None or run.extent is None:
        return Occasion()
    span = recent_span(config.unit)
    present = _present(stream, run, today)
    watched_until = BEFORE_ALL
    if seen and run.extent[0] >= seen[0] - span:  # else a long history has been put before it
        watched_until = -BEFORE_ALL if config.clock == "wall" else seen[1]
    elif config.clock == "wall" and "seen" in monitor.details and run.extent[0] >= present - span:
        watched_until = -BEFORE_ALL  # it has watched an empty stream, and these are its first cases
    period = config.period_at(changed_from)
    is_late = seen is not None and period < config.period_at(seen[1])
    return Occasion(config.time_at(period), watched_until, present - span, is_late)


def _status(run: Pass, last: Step | None) -> dict[str, Any]:
    found = run.finish()
    open_alarms = len(run.monitor.episodes.open)
    status = "warming_up" if found.waiting else "alarm" if open_alarms else "quiet"
    details = {
        **{name: value for name, value in (last or {}).items() if name in _OF_LATEST_STEP},
        "open_alarms": open_alarms,
        "ready_at": found.ready_at,
        "learnt": found.learnt,
        "calibration": found.calibration,
        "record": found.record,
        "surface": found.surface,
        "warnings": run.config.warnings() + found.warnings,
        "heavy": run.has_slow_steps,
    }
    return {"status": status, "reason": found.waiting, "details": details}
