"""Writing counts and events: a known key is replaced, and its earlier value kept."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from sqlalchemy import Table, bindparam, select

from app.store import changes, streams
from app.store.observations import sources
from app.store.sql.database import Connection, insert_rows, large_cache
from app.store.sql.tables import counts, earlier_counts, earlier_events, events
from app.store.streams import Stream
from core.streams.observations import Count, Event, supersedes

Observation = TypeVar("Observation", bound=Count | Event)

KEYS_PER_QUERY = 2000


@dataclass(slots=True)
class Written:
    version: int
    created: int = 0
    updated: int = 0
    unchanged: int = 0
    stale: int = 0
    """Those of the unchanged that differ from a newer report."""


@dataclass(frozen=True, slots=True)
class _Kind(Generic[Observation]):
    table: Table
    earlier: Table
    key_length: int
    make: Callable[[Sequence[Any]], Observation]
    lookup: Callable[[Connection, Stream, Sequence[Observation]], Iterator[Sequence[Any]]]


_STORED_COUNTS = select(*counts.c[1:]).where(
    counts.c.stream_id == bindparam("stream"),
    counts.c.period == bindparam("period"),
    counts.c.source == bindparam("source"),
)
_STORED_COUNTS_OF = _STORED_COUNTS.where(counts.c.region.in_(bindparam("regions", expanding=True)))
_STORED_EVENTS = select(*events.c[1:]).where(
    events.c.stream_id == bindparam("stream"),
    events.c.source == bindparam("source"),
    events.c.id.in_(bindparam("ids", expanding=True)),
)


def _stored_counts(
    connection: Connection, stream: Stream, rows: Sequence[Count]
) -> Iterator[Sequence[Any]]:
    groups: dict[tuple[int, str], set[str]] = defaultdict(set)
    for row in rows:
        groups[row.period, row.source].add(row.region)
    for (period, source), regions in groups.items():
        values = {"stream": stream.id, "period": period, "source": source}
        # Reading the whole period is quicker than naming most of its regions.
        if len(regions) > min(max(50, len(stream.map or ()) // 2), KEYS_PER_QUERY):
            yield from connection.execute(_STORED_COUNTS, values).all()
        else:
            yield from connection.execute(_STORED_COUNTS_OF, values | {"regions": [*regions]}).all()


def _stored_events(
    connection: Connection, stream: Stream, rows: Sequence[Event]
) -> Iterator[Sequence[Any]]:
    groups: dict[str, list[str]] = defaultdict(list)
    for row in rows:
        groups[row.source].append(row.id)
    for source, ids in groups.items():
        for first in range(0, len(ids), KEYS_PER_QUERY):
            chosen = ids[first : first + KEYS_PER_QUERY]
            values = {"stream": stream.id, "source": source, "ids": chosen}
            yield from connection.execute(_STORED_EVENTS, values).all()


_COUNTS = _Kind(counts, earlier_counts, 4, Count._make, _stored_counts)
_EVENTS = _Kind(events, earlier_events, 2, Event._make, _stored_events)


def write(connection: Connection, stream: Stream, parts: Iterable[Sequence[Any]]) -> Written:
    """Counts or events, as the stream holds. Only one part is in memory at a time."""

    def periods(touched: list[Count]) -> list[int]:
        return [stream.config.time_at(period) for period in {row.period for row in touched}]

    written = Written(stream.version)
    with ExitStack() as stack:
        for number, part in enumerate(parts):
            if not number and len(part) > KEYS_PER_QUERY:
                stack.enter_context(large_cache(connection))
            if stream.config.kind == "counts":
                _write(connection, stream, part, _COUNTS, periods, written)
            else:
                _write(connection, stream, part, _EVENTS, _event_times, written)
    return written


def exchange(
    connection: Connection, stream: Stream, rows: Sequence[Event]
) -> tuple[int, list[Event | None]]:
    """Write events. Returns the stream's version, and what each row met under its key."""
    written, met = Written(stream.version), list[Event | None]()
    for first in range(0, len(rows), KEYS_PER_QUERY):
        part = rows[first : first + KEYS_PER_QUERY]
        met += _write(connection, stream, part, _EVENTS, _event_times, written)
    return written.version, met


def _event_times(touched: list[Event]) -> list[int]:
    return [row.time for row in touched if row.time is not None and not row.retracted]


def _new_version(connection: Connection, stream: Stream, times: list[int]) -> int:
    if not times:  # only withdrawals of cases that were never here, which no monitor need hear of
        return stream.version
    ends = [min(times), max(times), *(stream.extent or ())]
    first, last = min(ends), max(ends)
    if (first, last) != stream.extent:
        streams.refuse_long_span(stream.config, (first, last))
    return changes.record(connection, stream.id, ends[0], first_time=first, last_time=last)


def _write(
    connection: Connection,
    stream: Stream,
    rows: Sequence[Observation],
    kind: _Kind[Observation],
    times: Callable[[list[Observation]], list[int]],
    written: Written,
) -> list[Observation | None]:
    stream = streams.lock(connection, stream)
    written.version = stream.version
    size = kind.key_length
    stored = {
        tuple(found[:size]): (kind.make(found[:-1]), found[-1])
        for found in kind.lookup(connection, stream, rows)
    }
    latest: dict[tuple[Any, ...], Observation] = {}
    met = []
    for row in rows:
        key = row[:size]
        old = latest.get(key) or (stored[key][0] if key in stored else None)
        met.append(old)
        if old is None:
            written.created += 1
        elif not supersedes(row, old):
            written.unchanged += 1
            written.stale += row[:-1] != old[:-1]
            continue
        elif row[:-1] != old[:-1]:
            written.updated += 1
        else:
            written.unchanged += 1
            if row.reported_at in (None, old.reported_at):
                continue  # else its newer stamp must be kept, to turn away reports in between
        latest[key] = row

    # A newer stamp alone is stored under the old version, since no monitor need hear of it.
    restamped = {
        key: stored[key][1]
        for key in latest.keys() & stored.keys()
        if latest[key][:-1] == stored[key][0][:-1]
    }
    changed = [key for key in latest if key not in restamped]
    replaced = [stored[key] for key in changed if key in stored]
    if changed:
        touched = [latest[key] for key in changed] + [old for old, _ in replaced]
        written.version = _new_version(connection, stream, times(touched))
    earlier = [(stream.id, *old, version) for old, version in replaced]
    insert_rows(connection, kind.earlier, earlier)
    current = [(stream.id, *latest[k], restamped.get(k, written.version)) for k in latest]
    insert_rows(connection, kind.table, current, replace=True)
    sources.note(connection, stream, rows)
    return met
