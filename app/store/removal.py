"""Deleting monitors and streams. Subscribers hear of the open alarms that go with them."""

from datetime import date

from sqlalchemy import delete, update

from app import limits
from app.store import alarms, monitors, outbox, streams
from app.store.monitors import Monitor
from app.store.observations import retention
from app.store.sql import tables
from app.store.sql.database import Connection, Database
from app.store.streams import Stream
from core.streams import calendar


def remove_monitor(
    connection: Connection, stream: Stream, monitor: Monitor, *, with_stream: bool = False
) -> set[int]:
    """With its timeline and its alarms. Returns the webhooks that have deliveries to make."""
    row = tables.monitors.c
    # First its row, so that a pass which is committing has done so, and no other can.
    connection.execute(
        update(tables.monitors).where(row.id == monitor.id).values(revision=row.revision + 1)
    )
    reason = f"its {'stream' if with_stream else 'monitor'} was deleted; it may not be over"
    messages = alarms.closing_messages(connection, stream, monitor.id, reason)
    connection.execute(delete(tables.monitors).where(row.id == monitor.id))
    return outbox.add(connection, stream, messages, last=with_stream)


def remove_monitors(connection: Connection, stream: Stream) -> list[int]:
    """The first stage of deleting a stream. Returns their ids, whose state is in Redis."""
    streams.lock(connection, stream)
    found = monitors.page(connection, stream, 0, limits.MONITORS)
    for monitor in found:
        remove_monitor(connection, stream, monitor, with_stream=True)
    return [monitor.id for monitor in found]


def remove_stream(database: Database, stream: Stream) -> None:
    """The rest, a part at a time, since on SQLite every other write waits for each transaction."""
    more = True
    while more:
        with database.write() as connection:
            if (found := streams.lock_by_id(connection, stream.id)) is None:
                return
            if not (more := retention.delete_some(connection, found, calendar.midnight(date.max))):
                remove_monitors(connection, found)
                connection.execute(delete(tables.streams).where(tables.streams.c.id == stream.id))
        database.make_way()
