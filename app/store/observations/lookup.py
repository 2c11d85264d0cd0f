"""What is stored under one key, and what it replaced."""

from typing import NamedTuple

from sqlalchemy import select

from app.store.sql import tables
from app.store.sql.database import Connection
from app.store.streams import Stream
from core.streams.observations import Count, Event

MOST = 1000


class Stored(NamedTuple):
    observation: Count | Event
    version: int
    current: bool


def find(connection: Connection, stream: Stream, **key: str | int | None) -> list[Stored]:
    """Newest first. Parts of the key that are None match anything."""
    is_counts = stream.config.kind == "counts"
    pair = (
        (tables.counts, tables.earlier_counts)
        if is_counts
        else (tables.events, tables.earlier_events)
    )
    make = Count._make if is_counts else Event._make
    found = []
    for table in pair:
        given = (table.c[name] == value for name, value in key.items() if value is not None)
        query = select(*table.c[1:]).where(table.c.stream_id == stream.id, *given)
        rows = connection.execute(query.order_by(table.c.version.desc()).limit(MOST))
        found += [Stored(make(row[:-1]), row[-1], table is pair[0]) for row in rows]
    return found
