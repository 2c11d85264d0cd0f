"""Deleting what has grown old.

Expired observations leave the stream as if they had never been sent, and its monitors start again
from those that remain, so their results still equal one pass over the stream's data. The boundary
moves once a month, which keeps the cost of that small.
"""

from datetime import date, timedelta

from sqlalchemy import delete, exists, func, select, update

from app.store import changes, streams
from app.store.observations.feed import StoredFeed
from app.store.sql import moments, tables
from app.store.sql.database import Connection, now
from app.store.streams import Stream
from core.streams import calendar
from core.streams.calendar import DAY

LOG_DAYS = 30
"""For which finished deliveries are kept."""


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


def expire(connection: Connection, stream_id: int) -> None:
    row = tables.streams.c
    claim = update(tables.streams).where(row.id == stream_id, row.expire_at <= now())
    if not connection.execute(claim.values(expire_at=now() + DAY // 24)).rowcount:
        return
    stream = streams.by_id(connection, stream_id)
    first = boundary(stream)
    if first is None or (stream.kept_from and stream.kept_from >= first):
        return
    time = calendar.midnight(first)
    _delete_observations(connection, stream, time)
    extent = StoredFeed(connection, stream).extent() or (None, None)
    columns = {"kept_from": first.toordinal(), "first_time": extent[0], "last_time": extent[1]}
    config = stream.config
    if config.start and config.start < first:  # else the deleted periods would count as zeros
        config = config.model_copy(update={"start": first})
    change = update(tables.streams).where(row.id == stream_id)
    connection.execute(change.values(config=config.model_dump(mode="json"), **columns))
    if config.start != stream.config.start or (stream.extent and stream.extent[0] < time):
        changes.restart_monitors(connection, stream_id)
    else:
        changes.retag(connection, stream_id)


def _delete_observations(connection: Connection, stream: Stream, time: int) -> None:
    events, earlier = tables.events, tables.earlier_events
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
        connection.execute(delete(table).where(table.c.stream_id == stream.id, table.c.time < time))
    period = stream.config.period_at(time)
    for table in (tables.counts, tables.earlier_counts):
        old = table.c.period < period
        connection.execute(delete(table).where(table.c.stream_id == stream.id, old))
    alarms = tables.alarms
    ours = select(tables.monitors.c.id).where(tables.monitors.c.stream_id == stream.id)
    over = (alarms.c.state != "open") & (alarms.c.until < time)
    connection.execute(delete(alarms).where(alarms.c.monitor_id.in_(ours), over))


def prune_logs(connection: Connection) -> None:
    """Finished deliveries, and versions that no monitor can still need."""
    old = now() - LOG_DAYS * DAY
    deliveries, versions, monitors = tables.deliveries, tables.changes, tables.monitors
    connection.execute(
        delete(deliveries).where(deliveries.c.status != "pending", deliveries.c.created_at < old)
    )
    needed_after = select(func.min(monitors.c.computed_version)).where(
        monitors.c.stream_id == versions.c.stream_id
    )
    processed = versions.c.version <= func.coalesce(needed_after.scalar_subquery(), 1 << 62)
    connection.execute(delete(versions).where(versions.c.received_at < old, processed))
