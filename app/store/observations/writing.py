"""Writing counts and events: a known key is replaced, and its earlier value kept."""

from collections import ChainMap, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import chain
from math import inf
from operator import itemgetter
from typing import Any, Generic, Literal, NamedTuple, TypeVar

from sqlalchemy import Table, bindparam, delete, select

from app.store import changes, streams
from app.store.observations import overtaken, reports, sources
from app.store.sql.database import Connection, large_cache
from app.store.sql.inserts import insert_rows
from app.store.sql.membership import among
from app.store.sql.tables import counts, earlier_counts, earlier_events, events
from app.store.streams import Stream
from core.streams.calendar import DAY
from core.streams.observations import Count, Event, as_count, as_event, supersedes

Observation = TypeVar("Observation", bound=Count | Event)

MANY_ROWS = 2000
FAR_DAYS = 28
"""A post that lengthens its stream by more than this is checked for stray dates."""

Action = Literal["put", "add", "restate", "withdraw"]
"""What rows do to their keys. Counts `add` new cases to a cell, by report date; to `restate` a
cell, they are all the reports that it has."""


@dataclass(slots=True)
class Written:
    version: int
    created: int = 0
    updated: int = 0
    unchanged: int = 0
    stale: int = 0
    """Those of the unchanged that differ from a newer report."""
    superseded: int = 0
    """Those of the updated that have a later stamp than what they replace."""
    moved: int = 0
    """Those of the updated that look like another case than the one they replace."""
    filtered: int = 0
    """Older than the stream keeps."""
    reaches_back: bool = False
    """Whether the rows have widened the stream by so much that its first may be stray."""

    @property
    def rows(self) -> int:
        return self.created + self.updated + self.unchanged + self.filtered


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
_STORED_COUNTS_OF = _STORED_COUNTS.where(among(counts.c.region, "regions"))
_STORED_EVENTS = select(*events.c[1:]).where(
    events.c.stream_id == bindparam("stream"),
    events.c.source == bindparam("source"),
    among(events.c.id, "ids"),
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
        if len(regions) > max(50, len(stream.map or ()) // 2):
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
        values = {"stream": stream.id, "source": source, "ids": ids}
        yield from connection.execute(_STORED_EVENTS, values).all()


_COUNTS = _Kind(counts, earlier_counts, 4, as_count, _stored_counts)
_EVENTS = _Kind(events, earlier_events, 2, as_event, _stored_events)


_Key = tuple[Any, ...]
_Stored = dict[_Key, tuple[Any, int]]
"""Each observation, with the version that wrote it."""


class _Values(NamedTuple):
    """What is to be stored, by key."""

    latest: dict[_Key, Any]
    passed: dict[_Key, list[Count]]
    """What a cell held at earlier report dates of the same post, oldest first."""
    overtaken: list[Any]
    """The dated reports, new or stored, that do not stand."""


def write(
    connection: Connection,
    stream: Stream,
    parts: Iterable[Sequence[Any]],
    written: Written | None = None,
    *,
    checked: bool = False,
    action: Action = "put",
    also_reported: Sequence[Event] = (),
) -> Written:
    """Counts or events, as the stream holds. They are `checked` if their span is known to fit.

    Those `also_reported` replace nothing, and only tell when their cases became known.
    """
    written, kind = written or Written(stream.version), _kind_of(stream)
    for rows in parts:
        with large_cache(connection) if len(rows) > MANY_ROWS else nullcontext():
            stream = streams.lock(connection, stream)
            written.version = stream.version
            stored = _stored(connection, stream, [*rows, *also_reported])
            if action == "withdraw":
                _withdraw(connection, stream, stored, rows, written)
                continue
            values = _values(connection, stream, rows, stored, written, action)
            values.overtaken.extend(also_reported)
            _store(connection, stream, kind, stored, values, written, checked)
            sources.note(connection, stream, rows)
    return written


def preview(
    connection: Connection, stream: Stream, parts: Iterable[Sequence[Any]], action: Action = "put"
) -> Written:
    """What `write` would do, by reading alone. Rows with one key lie in neighbouring parts."""
    written, ends, before = Written(stream.version), [*(stream.extent or ())], _Stored()
    for rows in parts:
        stored = _stored(connection, stream, rows) | before
        latest = _values(connection, stream, rows, stored, written, action).latest
        before = {key: (row, 0) for key, row in latest.items()}
        if times := times_of(stream, latest.values()):
            ends = [min(*times, *ends, times[0]), max(*times, *ends, times[0])]
    if ends and tuple(ends) != stream.extent:
        streams.refuse_long_span(stream.config, (ends[0], ends[1]))
    return written


def times_of(stream: Stream, rows: Iterable[Any]) -> list[int]:
    if stream.config.kind == "counts":
        return [stream.config.time_at(period) for period in {row.period for row in rows}]
    return [row.time for row in rows if row.time is not None and not row.retracted]


def _kind_of(stream: Stream) -> _Kind[Any]:
    return _COUNTS if stream.config.kind == "counts" else _EVENTS


def _stored(connection: Connection, stream: Stream, rows: Sequence[Any]) -> _Stored:
    kind = _kind_of(stream)
    return {
        tuple(found[: kind.key_length]): (kind.make(found[:-1]), found[-1])
        for found in kind.lookup(connection, stream, rows)
    }


def _values(
    connection: Connection,
    stream: Stream,
    rows: Sequence[Any],
    stored: _Stored,
    written: Written,
    action: Action,
) -> _Values:
    """Tally the rows, and work out what they leave."""
    if action == "put":
        return _compare(stream, rows, stored, written)
    plain, dated = list[Count](), list[Count]()
    for row in rows:
        is_plain = row.reported_at is None or stream.has_expired(stream.config.time_at(row.period))
        (plain if is_plain else dated).append(row)
    values = _compare(stream, plain, stored, written)
    current = (stored[key][0] for key in {row[:4] for row in dated} & stored.keys())
    added = reports.added(connection, stream, dated, current, alone=action == "restate")
    written.created += added.created
    written.updated += added.updated
    written.unchanged += len(dated) - added.created - added.updated
    for *passed, last in added.histories:
        values.latest[last[:4]] = last
        values.passed.update({last[:4]: passed} if passed else {})
    return values


def _compare(stream: Stream, rows: Sequence[Any], stored: _Stored, written: Written) -> _Values:
    size = _kind_of(stream).key_length
    if not (stored or stream.expires_before):  # a new period or a first load, with no look at each
        new = dict(zip(map(itemgetter(slice(size)), rows), rows, strict=True))
        if len(new) == len(rows):
            written.created += len(new)
            return _Values(new, {}, [])
    latest, passed, behind = values = _Values({}, {}, [])
    for row in rows:
        key = row[:size]
        old = latest.get(key) or (stored[key][0] if key in stored else None)
        if stream.expires_before and any(map(stream.has_expired, times_of(stream, [row]))):
            if not (old and times_of(stream, [old])) or stream.has_expired(
                *times_of(stream, [old])
            ):
                written.filtered += 1
                continue
            # Its date has been corrected to one that has expired, so it leaves the window.
            row = Event(row.source, row.id, None, retracted=True, reported_at=row.reported_at)
        if old is None:
            written.created += 1
        elif not supersedes(row, old, stream.config.zone):
            written.unchanged += 1
            written.stale += row[:-1] != old[:-1]
            behind.append(row)
            continue
        elif row[:-1] != old[:-1]:
            written.updated += 1
            written.superseded += (row.reported_at or 0) > (old.reported_at or inf)
            written.moved += size == 2 and _is_another_case(row, old)
        else:
            written.unchanged += 1
            if row.reported_at in (None, old.reported_at):
                continue  # else its newer stamp must be kept, to turn away reports in between
        if size == 4 and key in latest and latest[key].reported_at not in (None, row.reported_at):
            passed.setdefault(key, []).append(latest[key])
        elif old and old.reported_at is not None:
            behind.append(old)
        latest[key] = row
    return values


def _is_another_case(new: Event, old: Event) -> bool:
    """A correction seldom changes both the day and the place, or the day by weeks."""
    if new.time is None or old.time is None:
        return False
    days = abs(new.time - old.time) // DAY
    return days > 14 or (days > 0 and (new.x, new.y, new.region) != (old.x, old.y, old.region))


def _withdraw(
    connection: Connection, stream: Stream, stored: _Stored, rows: Sequence[Any], written: Written
) -> None:
    """A case stays, as withdrawn. A count goes, and leaves one of no value among the earlier."""
    kind = _kind_of(stream)
    keys = ((row[: kind.key_length], row) for row in rows)
    gone = {key: row for key, row in keys if key in stored}
    if kind is _EVENTS:
        _store(connection, stream, kind, stored, _Values(gone, {}, []), written, checked=True)
    elif gone:
        written.version = changes.record(
            connection, stream.id, min(times_of(stream, gone.values()))
        )
        values = [
            *map(stored.__getitem__, gone),
            *((row, written.version) for row in gone.values()),
        ]
        insert_rows(connection, earlier_counts, [(stream.id, *row, v) for row, v in values])
        named = [counts.c[name] == bindparam(f"its_{name}") for name in Count._fields[:4]]
        connection.execute(
            delete(counts).where(counts.c.stream_id == stream.id, *named),
            [
                {f"its_{n}": part for n, part in zip(Count._fields, key, strict=False)}
                for key in gone
            ],
        )


def _store(
    connection: Connection,
    stream: Stream,
    kind: _Kind[Any],
    stored: _Stored,
    values: _Values,
    written: Written,
    checked: bool,
) -> None:
    latest, passed, _ = values
    # A newer stamp alone is stored under the old version.
    restamped = {
        key: stored[key][1]
        for key in latest.keys() & stored.keys()
        if latest[key][:-1] == stored[key][0][:-1] and key not in passed
    }
    changed = {k: row for k, row in latest.items() if k not in restamped} if restamped else latest
    replaced = [stored[key] for key in changed if key in stored] if stored else []
    olds = [old for old, _ in replaced]
    standing = ChainMap(
        latest, {key: row for key, (row, _) in stored.items()} if values.overtaken else {}
    )
    among_earlier = chain(olds, *passed.values())
    kept = overtaken.keep(connection, stream, values.overtaken, among_earlier, standing)
    # Monitors learn from report dates, but a repeat of what they know tells them nothing.
    redated = [standing[key] for key, row in kept if key not in stored or row != stored[key][0]]
    redated += overtaken.redating(stream, ((stored[key][0], latest[key]) for key in restamped))
    # With no times, they only withdraw cases that were never here.
    if times := times_of(stream, [*changed.values(), *olds, *redated]):
        ends = [min(times), max(times), *(stream.extent or ())]
        first, last = min(ends), max(ends)
        if (first, last) != stream.extent and not checked:
            streams.refuse_long_span(stream.config, (first, last))
        held = stream.extent[1] - stream.extent[0] if stream.extent else 0
        written.reaches_back |= last - first - held > FAR_DAYS * DAY
        steps = 1 + max(map(len, passed.values()), default=0)
        written.version = changes.record(
            connection, stream.id, ends[0], steps, first_time=first, last_time=last
        )
    if stream.config.keep:
        replaced = [(old._replace(kept=None), version) for old, version in replaced]
    earlier = [(stream.id, *old, version) for old, version in replaced]
    for history in passed.values():
        numbered = enumerate(history, written.version - len(history))
        earlier += [(stream.id, *count, version) for version, count in numbered]
    insert_rows(connection, kind.earlier, earlier)
    owner, version = (stream.id,), (written.version,)
    current = [owner + row + version for row in changed.values()]
    current += [(stream.id, *latest[key], old) for key, old in restamped.items()]
    insert_rows(connection, kind.table, current, replace=True)
