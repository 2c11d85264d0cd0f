"""A file that is all that its sources have for some dates: finding what has vanished from it."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlalchemy import Select, func, select, update

from app.store import streams
from app.store.errors import ConflictError
from app.store.messages import statements
from app.store.observations import staging
from app.store.sql import tables
from app.store.sql.database import Connection
from app.store.sql.tables import counts, events
from app.store.streams import Stream
from core.streams import calendar
from core.streams.observations import Count, Event

MANY = 20
"""Fewer rows than this can be most of a span by chance."""
_SOON = 62 * calendar.DAY


class OvertakenError(ConflictError):
    """Another file has replaced some of the stream since this one was compared with it."""


@dataclass(frozen=True, slots=True)
class Scope:
    first: int
    last: int
    """Times. They stand for their whole days, or for counts their periods."""
    sources: Collection[str]


@dataclass(slots=True)
class Vanished:
    """Rows of counts with no cases are withdrawn too, but are left out of the comparisons."""

    bodies: list[bytes]
    """The withdrawals, as `staging` packs them."""
    rows: int = 0
    with_cases: int = 0
    in_scope: int = 0
    in_stream: int = 0
    cases: int = 0
    """In the withdrawn rows."""
    cases_in_stream: int = 0
    later: int = 0
    """Rows of the file's sources that it lacks, and that stay since they are after its dates."""
    replacements: int = 0
    """How many the stream had seen."""

    @property
    def is_most(self) -> bool:
        most_of_scope = self.with_cases >= MANY and 2 * self.with_cases > self.in_scope
        return most_of_scope or 2 * self.with_cases > self.in_stream

    @property
    def is_most_cases(self) -> bool:
        return self.cases >= MANY and 2 * self.cases > self.cases_in_stream


def vanished(
    connection: Connection, stream: Stream, scope: Scope, rows: Iterable[Any]
) -> Vanished | None:
    """What is stored in the scope but not among the rows. None while parts wait to be stored."""
    ours = tables.streams.c.id == stream.id
    state = select(tables.streams.c.replacements, streams.HAS_PENDING_PARTS).where(ours)
    seen, pending = connection.execute(state).first() or (0, False)  # a split's is yet to be made
    if pending:
        return None
    is_counts = stream.config.kind == "counts"
    size = 4 if is_counts else 2
    known = np.sort(np.fromiter((hash(row[:size]) for row in rows), np.int64))
    # Hospitals withdraw their own cases, by later messages.
    has_messages = not is_counts and statements.any_in(connection, stream)
    found, gone = Vanished([], replacements=seen or 0), list[Any]()

    def compared(within: Scope) -> Iterator[tuple[list[Any], list[Any]]]:
        """The stored rows in parts, each with those of them that the file lacks."""
        query = _within(stream, within).execution_options(yield_per=staging.PART)
        with connection.execute(query) as result:
            for part in result.partitions():
                keys = [tuple(row) for row in part if row.source in scope.sources]
                if has_messages:
                    keys = [key for key in keys if not statements.may_be_of_one(key[1])]
                hashes = np.array([hash(key[:size]) for key in keys], np.int64)
                absent = np.searchsorted(known, hashes) == np.searchsorted(known, hashes, "right")
                yield keys, [keys[place] for place in np.flatnonzero(absent)]

    for keys, lost in compared(scope):
        found.rows += len(lost)
        found.with_cases += sum(bool(key[-1]) for key in lost)
        found.cases += sum(key[-1] or 0 for key in lost)
        found.in_scope += sum(bool(key[-1]) for key in keys)
        gone += [_withdrawal(key[:size]) for key in lost]
        if len(gone) >= staging.PART:
            found.bodies.append(staging.packed(gone))
            gone = []
    found.bodies += [staging.packed(gone)] if gone else []
    if rest := _after(stream, scope):
        found.later = sum(bool(key[-1]) for _, lost in compared(rest) for key in lost)
    if found.with_cases:
        table, stands = (counts, counts.c.cases > 0) if is_counts else (events, ~events.c.retracted)
        cases = func.sum(counts.c.cases) if is_counts else func.count()
        total = select(func.count(), cases).where(table.c.stream_id == stream.id, stands)
        in_stream, cases_in_stream = connection.execute(total).one()
        found.in_stream, found.cases_in_stream = in_stream, int(cases_in_stream or 0)
    return found


def _after(stream: Stream, scope: Scope) -> Scope | None:
    """The stream's dates after the scope's, unless those are many: the file is then an old part."""
    config = stream.config
    if config.kind == "counts":
        first = config.time_at(config.period_at(scope.last) + 1)
    else:
        first = scope.last - scope.last % calendar.DAY + calendar.DAY
    if not stream.extent or not 0 <= stream.extent[1] - first <= _SOON:
        return None
    return Scope(first, stream.extent[1], scope.sources)


def claim(connection: Connection, stream: Stream, found: Vanished) -> None:
    """In the transaction that accepts the file, so that two files never leave a mix of both."""
    row = tables.streams.c
    same = (row.id == stream.id) & (func.coalesce(row.replacements, 0) == found.replacements)
    change = update(tables.streams).where(same).values(replacements=found.replacements + 1)
    streams.lock(connection, stream)
    if connection.execute(change).rowcount != 1:
        raise OvertakenError(f"another file is replacing stream {stream.name}; send again")


def _within(stream: Stream, scope: Scope) -> Select[*tuple[Any, ...]]:
    """Each row's key, and whether it has cases."""
    config, first = stream.config, scope.first
    if stream.expires_before:
        first = max(first, calendar.midnight(stream.expires_before))
    if config.kind == "counts":
        periods = counts.c.period.between(config.period_at(first), config.period_at(scope.last))
        return select(*counts.c[1:5], counts.c.cases).where(
            counts.c.stream_id == stream.id, periods
        )
    start, end = (time - time % calendar.DAY for time in (first, scope.last + calendar.DAY))
    times = events.c.time.between(start, end - 1)
    query = select(events.c.source, events.c.id, ~events.c.retracted)
    return query.where(events.c.stream_id == stream.id, times, ~events.c.retracted)


def _withdrawal(key: tuple[Any, ...]) -> Count | Event:
    if len(key) == 2:
        return Event(key[0], key[1], None, retracted=True)
    return Count(key[0], key[1], key[2], key[3], None)
