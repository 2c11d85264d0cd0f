"""Dated reports that were overtaken by a newer one, and still tell when cases became known.

Such a report came out of order, or had its date renewed by a repeat. It is kept among its key's
earlier values, under a negative version that stands for its date.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from sqlalchemy import ColumnElement, Row, Table, bindparam, literal, select

from app.store.observations.feed import dated_reports
from app.store.sql.database import Connection
from app.store.sql.inserts import insert_rows
from app.store.sql.membership import among
from app.store.sql.tables import earlier_counts, earlier_events
from app.store.streams import Stream
from core.streams import arrivals, calendar
from core.streams.arrivals import LONGEST_DELAY, cases_in
from core.streams.observations import Count, Event

_BELOW_ZERO = -(1 << 62)

Key = tuple[Any, ...]


def once_stood(table: Table) -> ColumnElement[bool]:
    """Of the earlier values, all but those that are kept only for their date."""
    return table.c.version >= 0


def version_of(stamp: int | None) -> int:
    return _BELOW_ZERO + (stamp or 0)


def key_of(row: Count | Event) -> Key:
    return row[:4] if isinstance(row, Count) else row[:2]


def keep(
    connection: Connection,
    stream: Stream,
    reports: Sequence[Count | Event],
    replaced: Iterable[Count | Event],
    standing: Mapping[Key, Count | Event],
) -> list[tuple[Key, Count | Event]]:
    """Store those that tell more than their key's other values. Returns them, with their keys.

    The caller is about to add the `replaced` to the earlier values, and to store the `standing`.
    """
    if not reports:
        return []
    later: dict[Key, list[Count | Event]] = defaultdict(list)
    for row in replaced:
        later[key_of(row)].append(row)
    waiting: dict[Key, list[Count | Event]] = defaultdict(list)
    for report in reports:
        if (key := key_of(report)) in standing and _can_tell(stream, report):
            known = {row.reported_at: cases_in(row) for row in (*later[key], standing[key])}
            if known.get(report.reported_at, 0) < cases_in(report):
                waiting[key].append(report)
    values: dict[Key, list[tuple[int, int, int]]] = defaultdict(list)
    for *parts, version, stamp, cases in _earlier(connection, stream, waiting):
        values[tuple(parts)].append((version, stamp, cases))
    kept = []
    for key, its in waiting.items():
        for version, row in enumerate((*later[key], standing[key]), -_BELOW_ZERO):
            if row.reported_at is not None and (isinstance(row, Count) or not row.retracted):
                values[key].append((version, row.reported_at, cases_in(row)))
        dated = dated_reports(values[key])
        for report in sorted(its, key=lambda row: (row.reported_at, -cases_in(row))):
            if arrivals.is_news(report, dated):
                dated[report.reported_at or 0] = cases_in(report)
                kept.append((key, report))
    table = earlier_counts if stream.config.kind == "counts" else earlier_events
    bare = (row._replace(kept=None) if isinstance(row, Event) else row for _, row in kept)
    rows = [(stream.id, *row, version_of(row.reported_at)) for row in bare]
    insert_rows(connection, table, rows, replace=True)
    return kept


def redating(stream: Stream, repeats: Iterable[tuple[Any, Any]]) -> list[Count | Event]:
    """Of pairs of a stored row and its repeat under a newer date, the repeats that monitors must
    hear of: those that give a row a date or take it away, or may move the `data` clock."""
    config, zone = stream.config, stream.config.zone
    recent = math.inf
    if config.clock == "data" and stream.extent:
        recent = arrivals.first_unsettled(config.period_at(stream.extent[1]), config.unit)

    def is_news(old: Any, new: Any) -> bool:
        if None in (old.reported_at, new.reported_at):
            return bool(old.reported_at != new.reported_at)
        period = new.period if isinstance(new, Count) else config.period_at(new.time or 0)
        days = (arrivals.day_of(row.reported_at, zone) for row in (old, new))
        return period >= recent and len(set(days)) > 1

    return [new for old, new in repeats if is_news(old, new)]


def _can_tell(stream: Stream, report: Count | Event) -> bool:
    if report.reported_at is None or not cases_in(report):
        return False
    config = stream.config
    if isinstance(report, Event):
        return not stream.has_expired(report.time or 0)
    first, _ = calendar.days_of(report.period, config.unit)
    return arrivals.day_of(report.reported_at, config.zone) - first <= LONGEST_DELAY[config.unit]


def _earlier(connection: Connection, stream: Stream, keys: Iterable[Key]) -> Iterator[Row[*Key]]:
    """Each key's dated values: its parts, the version, the date and the cases."""
    is_counts = stream.config.kind == "counts"
    table = earlier_counts if is_counts else earlier_events
    column = table.c
    parts, cases = (column[1:5], column.cases) if is_counts else (column[1:3], literal(1))
    only = [column.reported_at.is_not(None), *([] if is_counts else [~column.retracted])]
    wanted = *parts, column.version, column.reported_at, cases
    return values_of(connection, stream, table, keys, *wanted, only=only)


def values_of(
    connection: Connection,
    stream: Stream,
    table: Table,
    keys: Iterable[Key],
    *columns: ColumnElement[Any],
    only: Sequence[ColumnElement[bool]] = (),
) -> Iterator[Row[*Key]]:
    """The rows of a table that share the first two parts of one of these keys."""
    named = table.c[1] == bindparam("first"), among(table.c[2], "seconds")
    query = select(*columns).where(table.c.stream_id == stream.id, *named, *only)
    groups: dict[object, set[str]] = defaultdict(set)
    for key in keys:
        groups[key[0]].add(key[1])
    for first, seconds in groups.items():
        yield from connection.execute(query, {"first": first, "seconds": sorted(seconds)}).all()
