"""Reading a stream's current data for its monitors."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any

from sqlalchemy import ColumnElement, Row, Select, Table, func, null, select

from app.store.sql.database import Connection
from app.store.sql.tables import counts, earlier_counts, earlier_events, events
from app.store.streams import Stream
from core.streams import arrivals
from core.streams.arrivals import Arrival
from core.streams.calendar import BEFORE_ALL
from core.streams.observations import Count, Event

ROWS_PER_FETCH = 5000


def without_kept(table: Table) -> list[ColumnElement[Any]]:
    """The fields of its observations and then their version, with null for what a case keeps."""
    return [null() if column.name == "kept" else column for column in table.c[1:]]


def dated_reports(values: Iterable[tuple[int, int, int | None]]) -> dict[int, int]:
    """The cases under each report date, from the version, date and cases of a key's values.

    Of one date's values the last stands, unless a higher one was kept as overtaken.
    """
    found: dict[int, int] = {}
    for version, stamp, cases in sorted(values, key=lambda value: (value[0] < 0, value[0])):
        found[stamp] = max(cases or 0, found.get(stamp, 0) if version < 0 else 0)
    return found


class StoredFeed:
    def __init__(self, connection: Connection, stream: Stream) -> None:
        self._connection = connection
        self._stream = stream

    def extent(self, since: int = BEFORE_ALL) -> tuple[int, int] | None:
        config = self._stream.config
        if config.kind == "counts":
            column, rows = counts.c.period, counts.c.stream_id == self._stream.id
            if since > BEFORE_ALL:
                rows &= column > config.period_at(since - 1)
        else:
            column, rows = events.c.time, self._standing(since)
        # Two subqueries, since each alone is one step into an index.
        ends = (
            select(column).where(rows).order_by(order).limit(1).scalar_subquery()
            for order in (column.asc(), column.desc())
        )
        first, last = self._connection.execute(select(*ends)).one()
        if first is None:
            return None
        if config.kind == "counts":
            return config.time_at(first), config.time_at(last)
        return first, last

    def counts(self, since: int) -> Iterator[Count]:
        query = select(*counts.c[1:-1]).where(self._cells(since)).order_by(counts.c.period)
        yield from map(Count._make, self._rows(query))

    def events(self, since: int) -> Iterator[Event]:
        query = (
            select(*without_kept(events)[:-1]).where(self._standing(since)).order_by(events.c.time)
        )
        yield from map(Event._make, self._rows(query))

    def located(self, since: int) -> int:
        query = select(func.count()).where(self._standing(since), events.c.x.is_not(None))
        return self._connection.execute(query).scalar_one()

    def arrivals(self, since: int) -> Iterator[Arrival]:
        is_counts = self._stream.config.kind == "counts"
        return self._arrivals_of_counts(since) if is_counts else self._arrivals_of_cases(since)

    def _arrivals_of_counts(self, since: int) -> Iterator[Arrival]:
        earlier, zone = earlier_counts.c, self._stream.config.zone
        dated = counts.c.reported_at.is_not(None) & (counts.c.cases > 0)
        query = select(*counts.c[1:-1]).where(self._cells(since), dated).order_by(counts.c.period)
        values = select(*earlier[1:5], earlier.version, earlier.reported_at, earlier.cases)
        values = values.where(earlier.stream_id == self._stream.id, earlier.period >= since)
        values = values.where(earlier.reported_at.is_not(None)).order_by(earlier.period)
        periods = groupby(self._rows(values), itemgetter(0))
        pending = next(periods, None)
        for period, rows in groupby(self._rows(query), itemgetter(0)):
            by_cell = defaultdict(list)
            while pending and pending[0] <= period:
                for value in pending[1]:
                    by_cell[value[:4]].append(value[4:])
                pending = next(periods, None)
            for row in rows:
                others = dated_reports(by_cell[key]).items() if (key := row[:4]) in by_cell else ()
                yield from arrivals.of_count(Count._make(row), others, zone)

    def _arrivals_of_cases(self, since: int) -> Iterator[Arrival]:
        config, case, earlier = self._stream.config, events.c, earlier_events.c
        same = (earlier[name] == case[name] for name in ("stream_id", "source", "id"))
        first = select(func.min(earlier.reported_at)).where(*same, ~earlier.retracted)
        query = select(case.time, case.region, case.source, case.stratum, case.reported_at)
        query = query.add_columns(first.scalar_subquery()).order_by(case.time)
        query = query.where(self._standing(config.time_at(since)), case.reported_at.is_not(None))
        for time, region, source, stratum, latest, before in self._rows(query):
            day = arrivals.day_of(latest if before is None else min(before, latest), config.zone)
            yield Arrival(config.period_at(time), region, source, stratum, 1, day)

    def newest_report(self, since: int) -> int | None:
        config = self._stream.config
        if config.kind == "counts":
            query = select(func.max(counts.c.reported_at)).where(self._cells(since))
        else:
            query = select(func.max(events.c.reported_at))
            query = query.where(self._standing(config.time_at(since)))
        newest: int | None = self._connection.scalar(query)
        return newest

    def _rows(self, query: Select[*tuple[Any, ...]]) -> Iterator[Row[*tuple[Any, ...]]]:
        with self._connection.execute(query.execution_options(yield_per=ROWS_PER_FETCH)) as rows:
            for batch in rows.partitions():
                yield from batch

    def _cells(self, since: int) -> ColumnElement[bool]:
        return (counts.c.stream_id == self._stream.id) & (counts.c.period >= since)

    def _standing(self, since: int) -> ColumnElement[bool]:
        ours = events.c.stream_id == self._stream.id
        return ours & (events.c.time >= since) & ~events.c.retracted
