"""The values that a stream's case definition could not settle, counted for the operator."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import delete, select

from app.store.sql import moments
from app.store.sql.database import Connection, now
from app.store.sql.inserts import insert_rows
from app.store.sql.message_tables import uninterpreted
from app.store.sql.tables import streams
from app.store.streams import Stream
from core.streams.uninterpreted import Kind, Uninterpreted

MOST = 200
"""Different values for one stream. Any further ones are counted together."""
OTHERS = "(others)"


@dataclass(frozen=True, slots=True)
class UninterpretedValue:
    """How often one source has sent one value."""

    stream: str
    source: str
    kind: Kind
    code: str
    value: str
    reports: int
    first_received_at: datetime
    last_received_at: datetime
    summary: str


def add(
    connection: Connection, stream: Stream, seen: Mapping[tuple[str, Uninterpreted], int]
) -> None:
    """How many reports of each source had each value. The caller holds the stream's lock."""
    if not seen:
        return
    rows = connection.execute(select(uninterpreted).where(uninterpreted.c.stream_id == stream.id))
    known = {tuple(row[1:5]): (row.reports, row.first_at) for row in rows}
    moment, added = now(), Counter[tuple[str, ...]]()
    for (source, value), reports in seen.items():
        key: tuple[str, ...] = (source, *value)
        if key not in known and len(known) >= MOST:
            key = (OTHERS, value.kind, OTHERS, OTHERS)
        known.setdefault(key, (0, moment))
        added[key] += reports
    changed = [(stream.id, *k, known[k][0] + n, known[k][1], moment) for k, n in added.items()]
    insert_rows(connection, uninterpreted, changed, replace=True)


def by_stream(
    connection: Connection, only: list[str] | None = None
) -> dict[str, list[UninterpretedValue]]:
    """For each of these streams that has any, the most frequent first."""
    query = select(streams.c.name, *uninterpreted.c[1:]).join_from(uninterpreted, streams)
    query = query if only is None else query.where(streams.c.name.in_(only))
    found: dict[str, list[UninterpretedValue]] = {}
    for row in sorted(connection.execute(query), key=lambda row: (-row.reports, row[:5])):
        value = Uninterpreted(row.kind, row.code, row.value)
        first, last = moments.as_datetime(row.first_at), moments.as_datetime(row.last_at)
        found.setdefault(row.name, []).append(
            UninterpretedValue(
                row.name, row.source, *value, row.reports, first, last, value.sentence()
            )
        )
    return found


def clear(connection: Connection, stream: Stream, before: int | None = None) -> None:
    """All, or those that were last seen before this time."""
    ours = delete(uninterpreted).where(uninterpreted.c.stream_id == stream.id)
    connection.execute(ours if before is None else ours.where(uninterpreted.c.last_at < before))
