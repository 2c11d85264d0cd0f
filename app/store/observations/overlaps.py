"""What is stored that new rows may count a second time, under another source or stratum."""

from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import bindparam, select

from app.store.sql.database import Connection
from app.store.sql.tables import counts, events
from app.store.streams import Stream
from core.streams.calendar import DAY
from core.streams.observations import Count, Event

MOST_SOURCES = 50
IDS_PER_QUERY = 2000

_CELL = ("period", "region", "source")
_STRATA = select(*counts.c[(*_CELL, "stratum")]).where(
    counts.c.stream_id == bindparam("stream"),
    *(counts.c[name].in_(bindparam(name, expanding=True)) for name in _CELL),
    counts.c.cases > 0,
)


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


def strata_of(connection: Connection, stream: Stream, rows: Sequence[Count]) -> list[set[str]]:
    """For each of a few rows, those in which its source has cases for its region and period."""
    values = {name: [*{getattr(row, name) for row in rows}] for name in _CELL}
    strata = defaultdict(set)
    for *cell, stratum in connection.execute(_STRATA, values | {"stream": stream.id}).all():
        strata[tuple(cell)].add(stratum)
    return [strata[row[:3]] for row in rows]
