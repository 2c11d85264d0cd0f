"""Writing counts and events: a known key is replaced, and its earlier value kept."""

from collections import ChainMap, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from itertools import chain
from math import inf
from operator import attrgetter, itemgetter
from typing import Any, Generic, Literal, TypeVar

from sqlalchemy import Table, bindparam, select

from app.store import changes, streams
from app.store.observations import overtaken, reports, sources
from app.store.observations.marks import Mark, Trace
from app.store.sql.database import Connection, large_cache
from app.store.sql.inserts import delete_rows, insert_rows
from app.store.sql.membership import among
from app.store.sql.tables import counts, earlier_counts, earlier_events, events
from app.store.streams import Stream
from core.streams.calendar import BEFORE_ALL, DAY, midnight
from core.streams.observations import Count, Event, as_count, as_event, supersedes

Observation = TypeVar("Observation", bound=Count | Event)

MANY_ROWS = 2000
FAR_DAYS = 28
"""A post that lengthens its stream by more than this is checked for stray dates."""
AFTER_ALL = -BEFORE_ALL
"""The earliest time of a version that gives monitors nothing to do again."""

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
    withdrawn: int = 0
    import_id: int | None = None

    @property
    def rows(self) -> int:
        return self.created + self.updated + self.unchanged + self.filtered

    def include(self, later: "Written") -> None:
        for name in ("created", "updated", "unchanged", "stale", "superseded", "moved", "filtered"):
            setattr(self, name, getattr(self, name) + getattr(later, name))
        self.version, self.reaches_back = later.version, self.reaches_back or later.reaches_back


@dataclass(frozen=True, slots=True)
class _Kind(Generic[Observation]):
    table: Table
    earlier: Table
    key_length: int
    when: str
    """The field that dates a row."""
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


_COUNTS = _Kind(counts, earlier_counts, 4, "period", as_count, _stored_counts)
_EVENTS = _Kind(events, earlier_events, 2, "time", as_event, _stored_events)


_Key = tuple[Any, ...]
_Stored = dict[_Key, tuple[Any, int]]
"""Each observation, with the version that wrote it."""


@dataclass(slots=True)
class _Values:
    """What is to be stored, by key."""

    latest: dict[_Key, Any]
    passed: dict[_Key, list[Count]]
    """What a cell held at earlier report dates of the same post, oldest first."""
    overtaken: list[Any]
    """The dated reports, new or stored, that do not stand."""
    repeated: list[_Key] = field(default_factory=list)
    """Of rows that said what was there already."""
    reported: dict[_Key, list[Any]] = field(default_factory=dict)
    """As `Added.before`."""


def write(
    connection: Connection,
    stream: Stream,
    parts: Iterable[Sequence[Any]],
    written: Written | None = None,
    *,
    checked: bool = False,
    action: Action = "put",
    also_reported: Sequence[Event] = (),
    trace: Trace | None = None,
) -> Written:
    """Counts or events, as the stream holds. They are `checked` if their span is known to fit.

    Those `also_reported` replace nothing, and only tell when their cases became known.
    A write with no `trace` cannot be undone.
    """
    written = written or Written(stream.version)
    for rows in parts:
        with large_cache(connection) if len(rows) > MANY_ROWS else nullcontext():
            stream = streams.lock(connection, stream)
            written.version = stream.version
            stored = _stored(connection, stream, [*rows, *also_reported])
            if action == "withdraw":
                _withdraw(connection, stream, stored, rows, written, trace)
            else:
                values = _values(connection, stream, rows, stored, written, action)
                values.overtaken.extend(also_reported)
                _store(connection, stream, stored, values, written, checked, trace)
                sources.note(connection, stream, rows)
            if trace:
                trace.spans(stream.version, written.version)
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


def first_kept(stream: Stream) -> int:
    """The first period or time that has not expired."""
    if stream.expires_before is None:
        return BEFORE_ALL
    time = midnight(stream.expires_before)
    return stream.config.period_at(time) if stream.config.kind == "counts" else time


def is_blank(count: Count) -> bool:
    """As the value that a withdrawal leaves."""
    return all(figure is None for figure in count[4:])


def begin_version(
    connection: Connection,
    stream: Stream,
    times: Sequence[int],
    written: Written,
    checked: bool,
    steps: int = 1,
) -> None:
    """For a change to the rows of these times."""
    ends = [min(times), max(times), *(stream.extent or ())]
    first, last = min(ends), max(ends)
    if (first, last) != stream.extent and not checked:
        streams.refuse_long_span(stream.config, (first, last))
    held = stream.extent[1] - stream.extent[0] if stream.extent else 0
    written.reaches_back |= last - first - held > FAR_DAYS * DAY
    written.version = changes.record(
        connection, stream.id, ends[0], steps, first_time=first, last_time=last
    )


def kind_of(stream: Stream) -> _Kind[Any]:
    return _COUNTS if stream.config.kind == "counts" else _EVENTS


def _stored(connection: Connection, stream: Stream, rows: Sequence[Any]) -> _Stored:
    kind = kind_of(stream)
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
    values.reported = added.before
    written.created += added.created
    written.updated += added.updated
    written.unchanged += len(dated) - added.created - added.updated
    for *passed, last in added.histories:
        values.latest[last[:4]] = last
        values.passed.update({last[:4]: passed} if passed else {})
    return values


def _compare(stream: Stream, rows: Sequence[Any], stored: _Stored, written: Written) -> _Values:
    size = kind_of(stream).key_length
    if not (stored or stream.expires_before):  # a new period or a first load, with no look at each
        new = dict(zip(map(itemgetter(slice(size)), rows), rows, strict=True))
        if len(new) == len(rows):
            written.created += len(new)
            return _Values(new, {}, [])
    values = _Values({}, {}, [])
    latest, passed, behind = values.latest, values.passed, values.overtaken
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
            values.repeated += [key] * (row[:-1] == old[:-1])
            continue
        elif row[:-1] != old[:-1]:
            written.updated += 1
            written.superseded += (row.reported_at or 0) > (old.reported_at or inf)
            written.moved += size == 2 and _is_another_case(row, old)
        else:
            written.unchanged += 1
            if row.reported_at in (None, old.reported_at):
                values.repeated.append(key)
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
    connection: Connection,
    stream: Stream,
    stored: _Stored,
    rows: Sequence[Any],
    written: Written,
    trace: Trace | None,
) -> None:
    """A case stays, as withdrawn. A count goes, and leaves one of no value among the earlier."""
    kind = kind_of(stream)
    keys = ((row[: kind.key_length], row) for row in rows)
    gone = {key: row for key, row in keys if key in stored}
    if kind is _EVENTS:
        _store(connection, stream, stored, _Values(gone, {}, []), written, True, trace)
    elif gone:
        written.version = changes.record(
            connection, stream.id, min(times_of(stream, gone.values()))
        )
        values = [
            *map(stored.__getitem__, gone),
            *((row, written.version) for row in gone.values()),
        ]
        insert_rows(connection, earlier_counts, [(stream.id, *row, v) for row, v in values])
        delete_rows(connection, counts, [(stream.id, *key) for key in gone])
        if trace:
            trace.marks += _displaced(map(stored.__getitem__, gone))


def _displaced(replaced: Iterable[tuple[Any, int]]) -> Iterator[Mark]:
    for old, version in replaced:
        if isinstance(old, Count) and is_blank(old):
            yield Mark("displaced", old[:4], version, old.period)
        elif isinstance(old, Event) and old.kept:
            # A withdrawn case may have no time, and its fields must still expire.
            yield Mark("displaced", old[:2], version, old.time or BEFORE_ALL, old.kept)


def _store(
    connection: Connection,
    stream: Stream,
    stored: _Stored,
    values: _Values,
    written: Written,
    checked: bool,
    trace: Trace | None,
) -> None:
    kind, latest, passed = kind_of(stream), values.latest, values.passed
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
    late = [(key, row) for key, row in kept if key not in stored or row != stored[key][0]]
    redated = [standing[key] for key, _ in late]
    redated += overtaken.redating(stream, ((stored[key][0], latest[key]) for key in restamped))
    # With no times, they only withdraw cases that were never here.
    if times := times_of(stream, [*changed.values(), *olds, *redated]):
        steps = 1 + max(map(len, passed.values()), default=0)
        begin_version(connection, stream, times, written, checked, steps)
    elif changed and trace:  # an import's values are known by their versions
        written.version = changes.record(connection, stream.id, AFTER_ALL)
    if trace:
        when, marks = attrgetter(kind.when), trace.marks
        marks += _displaced(replaced)
        for key in {*values.repeated} & stored.keys() - latest.keys():
            marks.append(Mark("repeated", key, stored[key][1], when(stored[key][0])))
        for key, version in restamped.items():
            stamps = stored[key][0].reported_at, latest[key].reported_at
            marks.append(Mark("restamped", key, version, when(latest[key]), stamps))
        for key, row in late:
            marks.append(Mark("overtaken", key, overtaken.version_of(row.reported_at), when(row)))
        for key, dates in values.reported.items():
            marks.append(Mark("reported", key, stream.version, key[0], (written.version, dates)))
    if stream.config.keep:
        replaced = [(old._replace(kept=None), version) for old, version in replaced]
    earlier = [(stream.id, *old, version) for old, version in replaced]
    for history in passed.values():
        numbered = enumerate(history, written.version - len(history))
        earlier += [(stream.id, *count, version) for version, count in numbered]
    insert_rows(connection, kind.earlier, earlier)
    owner, newest = (stream.id,), (written.version,)
    current = [owner + row + newest for row in changed.values()]
    current += [(stream.id, *latest[key], old) for key, old in restamped.items()]
    insert_rows(connection, kind.table, current, replace=True)
