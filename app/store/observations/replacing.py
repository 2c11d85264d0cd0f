"""A file that is all that its sources have for some dates: finding what has vanished from it."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import polars as pl
from sqlalchemy import func, select

from app.store.observations import frames, writing
from app.store.sql.database import Connection
from app.store.sql.tables import counts, events
from app.store.streams import Stream
from core.streams import calendar

MANY = 20
"""Fewer rows than this can be most of a span by chance."""
_SOON = 62 * calendar.DAY


@dataclass(frozen=True, slots=True)
class Scope:
    first: int
    last: int
    """Times. They stand for their whole days, or for counts their periods."""
    sources: Collection[str]

    def bounds(self, stream: Stream) -> tuple[int, int]:
        """Its first and last period or time, of those that have not expired."""
        if stream.config.kind == "counts":
            first, last = map(stream.config.period_at, (self.first, self.last))
        else:
            first, last = (time - time % calendar.DAY for time in (self.first, self.last))
            last += calendar.DAY - 1
        return max(first, writing.first_kept(stream)), last


@dataclass(slots=True)
class Vanished:
    """Rows of counts with no cases are withdrawn too, but are left out of the comparisons."""

    frame: pl.DataFrame
    """The rows, as they are stored."""
    with_cases: int = 0
    in_scope: int = 0
    in_stream: int = 0
    cases: int = 0
    """In the withdrawn rows."""
    cases_in_stream: int = 0
    later: int = 0
    """Rows of the file's sources that it lacks, and that stay since they are after its dates."""

    @property
    def rows(self) -> int:
        return len(self.frame)

    @property
    def is_most(self) -> bool:
        most_of_scope = self.with_cases >= MANY and 2 * self.with_cases > self.in_scope
        return most_of_scope or 2 * self.with_cases > self.in_stream

    @property
    def is_most_cases(self) -> bool:
        return self.cases >= MANY and 2 * self.cases > self.cases_in_stream


def vanished(
    connection: Connection,
    stream: Stream,
    scope: Scope,
    within: Callable[[Scope], pl.DataFrame],
    lacking: Callable[[pl.DataFrame], pl.DataFrame],
) -> Vanished:
    """`within` gives a scope's stored rows, and `lacking` those of them that the file lacks."""
    is_counts = stream.config.kind == "counts"

    def with_cases(rows: pl.DataFrame) -> int:
        return int((rows["cases"] > 0).sum()) if is_counts else len(rows)

    stored = within(scope)
    lost = lacking(stored)
    found = Vanished(lost, with_cases(lost), with_cases(stored))
    found.cases = int(lost["cases"].sum()) if is_counts else len(lost)
    if rest := _after(stream, scope):
        found.later = with_cases(lacking(within(rest)))
    if found.with_cases:
        table, stands = (counts, counts.c.cases > 0) if is_counts else (events, ~events.c.retracted)
        cases = func.sum(counts.c.cases) if is_counts else func.count()
        total = select(func.count(), cases).where(table.c.stream_id == stream.id, stands)
        in_stream, cases_in_stream = connection.execute(total).one()
        found.in_stream, found.cases_in_stream = in_stream, int(cases_in_stream or 0)
    return found


def _after(stream: Stream, scope: Scope) -> Scope | None:
    """The stream's dates after the scope's, unless those are many: the file is then an old part."""
    first = scope.bounds(stream)[1] + 1
    first = stream.config.time_at(first) if stream.config.kind == "counts" else first
    if not stream.extent or not 0 <= stream.extent[1] - first <= _SOON:
        return None
    return Scope(first, stream.extent[1], scope.sources)


def withdrawals(stream: Stream, rows: pl.DataFrame) -> pl.DataFrame:
    """For the keys of these rows."""
    blank = {name: pl.lit(None, kind) for name, kind in frames.schema(stream).items()}
    if stream.config.kind == "events":
        blank |= {"stratum": pl.lit(""), "retracted": pl.lit(True)}
    return rows.select(**blank | {name: pl.col(name) for name in frames.key(stream)})
