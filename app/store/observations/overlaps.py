"""What is stored that new rows may count a second time, under another source or stratum."""

from collections.abc import Sequence

from sqlalchemy import select

from app.store.sql.database import Connection
from app.store.sql.tables import counts, events
from app.store.streams import Stream
from core.streams.calendar import DAY
from core.streams.observations import Count, Event

MOST_SOURCES = 50
IDS_PER_QUERY = 2000


def under_other_sources(
    connection: Connection, stream: Stream, rows: Sequence[Event], sources: Sequence[str]
) -> int:
    """How many new cases have the id and the day of one that another of these sources has sent."""
    found = 0
    for start in range(0, len(rows), IDS_PER_QUERY):
        part = [row for row in rows[start : start + IDS_PER_QUERY] if row.time is not None]
        query = select(events.c.source, events.c.id, events.c.time).where(
            events.c.stream_id == stream.id,
            events.c.source.in_(sources[:MOST_SOURCES]),
            events.c.id.in_([row.id for row in part]),
        )
        stored = connection.execute(query).all()
        keys = {(source, id_) for source, id_, _ in stored}
        days = {(id_, time // DAY) for _, id_, time in stored if time is not None}
        found += sum(
            row[:2] not in keys and (row.id, (row.time or 0) // DAY) in days for row in part
        )
    return found


def strata_of(connection: Connection, stream: Stream, row: Count) -> set[str]:
    """Those in which the row's source has cases for its region and period."""
    same = (counts.c[name] == getattr(row, name) for name in ("period", "region", "source"))
    query = select(counts.c.stratum).where(counts.c.stream_id == stream.id, *same)
    return set(connection.scalars(query.where(counts.c.cases > 0)))
