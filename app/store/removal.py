"""Deleting monitors and streams. Subscribers hear of the open alarms that go with them."""

from datetime import date

from sqlalchemy import delete, update

from app import limits
from app.store import grants, monitors, outbox, streams
from app.store.imports import records
from app.store.monitors import Monitor
from app.store.observations import retention
from app.store.sql import tables
from app.store.sql.database import Connection, Database
from app.store.streams import Stream
from app.store.triage import announcing
from core.streams import calendar


def remove_monitor(connection: Connection, stream: Stream, monitor: Monitor) -> set[int]:
    """With its timeline and its alarms, but not their outbreaks. Returns the webhooks that
    have deliveries to make."""
    return outbox.add(connection, stream, _remove(connection, stream, [monitor.id], "monitor"))


def remove_monitors(connection: Connection, stream: Stream) -> list[int]:
    """The first stage of deleting a stream. Returns their ids, whose state is in Redis."""
    streams.lock(connection, stream)
    ids = [monitor.id for monitor in monitors.page(connection, stream, 0, limits.MONITORS)]
    outbox.add(connection, stream, _remove(connection, stream, ids, "stream"), last=True)
    return ids


def _remove(
    connection: Connection, stream: Stream, ids: list[int], what: str
) -> list[outbox.Message]:
    row = tables.monitors.c
    # First their rows, so that a pass which is committing has done so, and no other can.
    connection.execute(
        update(tables.monitors).where(row.id.in_(ids)).values(revision=row.revision + 1)
    )
    announcing.lock(connection, stream)
    announcer = announcing.Announcer(connection, stream)
    messages = announcer.part_with(ids, f"its {what} was deleted")
    connection.execute(delete(tables.monitors).where(row.id.in_(ids)))
    return messages


def remove_stream(database: Database, stream: Stream) -> None:
    """The rest, a part at a time, since on SQLite every other write waits for each transaction."""
    more = True
    while more:
        with database.write(alone=True) as connection:
            if (found := streams.lock_by_id(connection, stream.id)) is None:
                return
            end = calendar.midnight(date.max)
            more = retention.delete_some(connection, found, end)
            if not (more := more or records.expire_some(connection, found, end)):
                remove_monitors(connection, found)
                grants.end(connection, found.name)
                connection.execute(delete(tables.streams).where(tables.streams.c.id == stream.id))
        database.make_way()
