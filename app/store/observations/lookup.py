"""What is stored under one key, and what it replaced."""

from typing import NamedTuple

from sqlalchemy import select

from app.store.messages import statements
from app.store.observations.feed import without_kept
from app.store.observations.overtaken import once_stood
from app.store.sql import tables
from app.store.sql.database import Connection
from app.store.streams import Stream
from core.streams import linkage
from core.streams.observations import Count, Event, as_count, as_event

MOST = 1000


class Stored(NamedTuple):
    """A value, with the stream's version that wrote it."""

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
    make = as_count if is_counts else as_event
    found = []
    for table in pair:
        given = (table.c[name] == value for name, value in key.items() if value is not None)
        query = select(*without_kept(table)).where(table.c.stream_id == stream.id, *given)
        query = query.where(once_stood(table))
        rows = connection.execute(query.order_by(table.c.version.desc()).limit(MOST))
        found += [Stored(make(row[:-1]), row[-1], table is pair[0]) for row in rows]
    return found


def named(
    connection: Connection, stream: Stream, names: set[str], source: str | None
) -> list[Stored]:
    """Of the reports with one of these numbers. First come the cases that they are part of."""
    around = statements.around(connection, stream, names)
    ours = {s.key for s in around if names & {s.identity.number, *s.identity.aliases}}
    groups = linkage.cases(around)
    leads = sorted(group[0].key for group in groups if any(s.key in ours for s in group))
    keys = [key for key in dict.fromkeys([*leads, *sorted(ours)]) if source in (None, key[0])]
    found = [row for of, id_ in keys[:MOST] for row in find(connection, stream, source=of, id=id_)]
    return sorted(found, key=lambda row: not row.current)
