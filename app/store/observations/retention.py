"""Deleting what has grown old, while monitors keep what they have learnt from it.

The boundary moves once a month, in three stages. First it is announced: older rows are no longer
taken, and each monitor saves its state at the boundary. When all have, the observations are
deleted, a part at a time. Last, the stream shows the boundary as `kept_from`.
"""

from datetime import date, timedelta

from sqlalchemy import Column, Table, delete, exists, func, select, update

from app import limits
from app.store import analyses, changes, monitors, streams
from app.store.checkpoints import catalogue
from app.store.imports import records, traces
from app.store.messages import statements
from app.store.observations import writing
from app.store.observations.feed import StoredFeed
from app.store.sql import moments, notification_tables, tables
from app.store.sql.database import Connection, now
from app.store.sql.import_tables import forget_mirror
from app.store.streams import Stream
from app.store.triage import announcing, outbreaks
from core.streams import calendar
from core.streams.calendar import DAY

LOG_DAYS = 30
"""For which finished deliveries are kept."""
LONGEST_WAIT = DAY
"""For a monitor that has failed or is stuck. It then starts again from what is left."""
ROWS_AT_ONCE = 10_000


def boundary(stream: Stream) -> date | None:
    """The first day to keep: that of the period in which the oldest retained month begins."""
    config = stream.config
    if config.retain_days is None:
        return None
    month = (moments.day_in(config, now()) - timedelta(config.retain_days)).replace(day=1)
    return calendar.first_day(calendar.period_of(month, config.unit), config.unit)


def due(connection: Connection) -> list[int]:
    query = select(tables.streams.c.id).where(tables.streams.c.expire_at <= now())
    return list(connection.scalars(query))


def expire(connection: Connection, stream_id: int) -> bool:
    """Take the next short step. Returns whether observations have been deleted."""
    if (stream := streams.lock_by_id(connection, stream_id)) is None:
        return False
    change = update(tables.streams).where(tables.streams.c.id == stream_id)
    first = stream.expires_before
    if first is None or first == stream.kept_from:
        if (moved := boundary(stream)) and (first is None or moved > first):
            connection.execute(change.values(expires_before=moved.toordinal(), announced_at=now()))
            changes.record(connection, stream_id, calendar.BEFORE_ALL)
        else:
            connection.execute(change.values(expire_at=moved and now() + DAY // 24))
        return False
    if stream.announced_at is not None:
        found = monitors.page(connection, stream, 0, limits.MONITORS)
        ready = all(_is_ready(monitor, first) for monitor in found)
        if not ready and now() < stream.announced_at + LONGEST_WAIT:
            return False
        connection.execute(change.values(announced_at=None))
    time = calendar.midnight(first)
    forget_mirror(connection, stream_id)
    if not (
        delete_some(connection, stream, time)
        or records.expire_some(connection, stream, time)
        or traces.expire_some(connection, stream_id, writing.first_kept(stream))
    ):
        _delete_the_rest(connection, stream, first)
        extent = StoredFeed(connection, stream).extent() or (None, None)
        connection.execute(
            change.values(kept_from=first.toordinal(), first_time=extent[0], last_time=extent[1])
        )
    return True


def _is_ready(monitor: monitors.Monitor, first: date) -> bool:
    """Whether its checkpoints hold no case from before this day."""
    return monitor.details.get("ready_for_expiry") == first.isoformat()


def delete_some(connection: Connection, stream: Stream, time: int) -> bool:
    """The oldest of the observations before this time. Returns whether more may be left."""
    table: Table = tables.counts if stream.config.kind == "counts" else tables.events
    when: Column[int] = table.c.period if stream.config.kind == "counts" else table.c.time
    end = stream.config.period_at(time) if stream.config.kind == "counts" else time
    old = (table.c.stream_id == stream.id) & (when < end)
    last = connection.scalar(select(when).where(old).order_by(when).offset(ROWS_AT_ONCE).limit(1))
    connection.execute(delete(table).where(old if last is None else old & (when <= last)))
    return last is not None


def _delete_the_rest(connection: Connection, stream: Stream, first: date) -> None:
    events, earlier, time = tables.events, tables.earlier_events, calendar.midnight(first)
    # A withdrawal has no time of its own, and goes with the case that it withdrew.
    withdrew = exists().where(
        *(earlier.c[name] == events.c[name] for name in ("stream_id", "source", "id")),
        earlier.c.time < time,
    )
    connection.execute(
        delete(events).where(events.c.stream_id == stream.id, events.c.time.is_(None), withdrew)
    )
    for table in (events, earlier):
        # Each hospital message that was no case has left one. It can only be about earlier days.
        stale = table.c.time.is_(None) & (table.c.reported_at < time - DAY)
        connection.execute(delete(table).where(table.c.stream_id == stream.id, stale))
    connection.execute(
        delete(earlier).where(earlier.c.stream_id == stream.id, earlier.c.time < time)
    )
    counts = tables.earlier_counts
    old = counts.c.period < stream.config.period_at(time)
    connection.execute(delete(counts).where(counts.c.stream_id == stream.id, old))
    statements.expire(connection, stream, time)
    earliest = tables.changes.c.earliest  # the time of a case
    dated = (tables.changes.c.stream_id == stream.id) & (earliest > calendar.BEFORE_ALL)
    connection.execute(update(tables.changes).where(dated, earliest < time).values(earliest=time))
    for monitor in monitors.page(connection, stream, 0, limits.MONITORS):
        if not _is_ready(monitor, first) and monitors.claim(connection, monitor):
            catalogue.replace(connection, monitor.id, [], [], {})
    if stream.extent and stream.extent[0] < time:
        analyses.forget_cases(connection, stream, first)
    announcing.lock(connection, stream)
    outbreaks.expire(connection, stream, time)


def prune_logs(connection: Connection) -> None:
    """Finished deliveries, and versions that no monitor can still need."""
    old = now() - LOG_DAYS * DAY
    deliveries, versions, watchers = notification_tables.deliveries, tables.changes, tables.monitors
    connection.execute(
        delete(deliveries).where(deliveries.c.status != "pending", deliveries.c.created_at < old)
    )
    needed_after = select(func.min(watchers.c.computed_version)).where(
        watchers.c.stream_id == versions.c.stream_id
    )
    processed = versions.c.version <= func.coalesce(needed_after.scalar_subquery(), 1 << 62)
    connection.execute(delete(versions).where(versions.c.received_at < old, processed))
