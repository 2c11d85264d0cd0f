"""Reading a stream's current data for its monitors."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby
from operator import itemgetter
from typing import Any

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Result,
    Row,
    Select,
    Table,
    bindparam,
    func,
    literal_column,
    null,
    select,
)

from app.store.sql.database import Connection
from app.store.sql.tables import counts, earlier_counts, earlier_events, events
from app.store.streams import Stream
from core.streams import arrivals
from core.streams.arrivals import Arrival
from core.streams.calendar import BEFORE_ALL
from core.streams.observations import Count, Event, as_count, as_event

ROWS_PER_FETCH = 5000
FEW_PERIODS = 2
"""The rows of so many of a stream's last periods are fetched at once."""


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


_STREAM = bindparam("stream", type_=BigInteger)
_SINCE = bindparam("since", type_=BigInteger)
_CELLS = (counts.c.stream_id == _STREAM) & (counts.c.period >= _SINCE)
_CASES = (events.c.stream_id == _STREAM) & (events.c.time >= _SINCE) & ~events.c.retracted


def _ends(column: ColumnElement[int], rows: ColumnElement[bool]) -> Select[*tuple[Any, ...]]:
    """Two subqueries, since each alone is one step into an index."""
    first = select(column).where(rows).limit(literal_column("1"))
    return select(*(first.order_by(order).scalar_subquery() for order in (column, column.desc())))


_ENDS = {"counts": _ends(counts.c.period, _CELLS), "events": _ends(events.c.time, _CASES)}
_NEWEST_REPORT = {
    "counts": select(func.max(counts.c.reported_at)).where(_CELLS),
    "events": select(func.max(events.c.reported_at)).where(_CASES),
}
_COUNTS = select(*counts.c[1:-1]).where(_CELLS).order_by(counts.c.period)
_EVENTS = select(*without_kept(events)[:-1]).where(_CASES).order_by(events.c.time)
_LOCATED = select(func.count()).where(_CASES, events.c.x.is_not(None))

_DATED_COUNTS = _COUNTS.where(counts.c.reported_at.is_not(None), counts.c.cases > 0)
_DATED_VALUES = (
    select(*earlier_counts.c[1:5], *earlier_counts.c["version", "reported_at", "cases"])
    .where(earlier_counts.c.stream_id == _STREAM, earlier_counts.c.period >= _SINCE)
    .where(earlier_counts.c.reported_at.is_not(None))
    .order_by(earlier_counts.c.period)
)
_FIRST_REPORT = select(func.min(earlier_events.c.reported_at)).where(
    *(earlier_events.c[name] == events.c[name] for name in ("stream_id", "source", "id")),
    ~earlier_events.c.retracted,
)
_DATED_CASES = (
    select(*events.c["time", "region", "source", "stratum", "reported_at"])
    .add_columns(_FIRST_REPORT.scalar_subquery())
    .where(_CASES, events.c.reported_at.is_not(None))
    .order_by(events.c.time)
)


class StoredFeed:
    """Of one state of the database: it remembers the extents that it has read."""

    def __init__(self, connection: Connection, stream: Stream) -> None:
        self._connection = connection
        self._stream = stream
        self._extents: dict[int, tuple[int, int] | None] = {}

    def extent(self, since: int = BEFORE_ALL) -> tuple[int, int] | None:
        if since not in self._extents:
            self._extents[since] = self._read_extent(since)
        return self._extents[since]

    def _read_extent(self, since: int) -> tuple[int, int] | None:
        config = self._stream.config
        if config.kind == "counts":
            since = config.period_at(since - 1) + 1 if since > BEFORE_ALL else 0
        first, last = self._execute(_ENDS[config.kind], since).one()
        if first is None:
            return None
        if config.kind == "counts":
            return config.time_at(first), config.time_at(last)
        return first, last

    def counts(self, since: int) -> Iterator[Count]:
        return map(as_count, self._rows(_COUNTS, since))

    def events(self, since: int) -> Iterator[Event]:
        return map(as_event, self._rows(_EVENTS, since))

    def located(self, since: int) -> int:
        return int(self._execute(_LOCATED, since).scalar_one())

    def arrivals(self, since: int) -> Iterator[Arrival]:
        is_counts = self._stream.config.kind == "counts"
        return self._arrivals_of_counts(since) if is_counts else self._arrivals_of_cases(since)

    def _arrivals_of_counts(self, since: int) -> Iterator[Arrival]:
        zone = self._stream.config.zone
        periods = groupby(self._rows(_DATED_VALUES, since), itemgetter(0))
        pending = next(periods, None)
        for period, rows in groupby(self._rows(_DATED_COUNTS, since), itemgetter(0)):
            by_cell = defaultdict(list)
            while pending and pending[0] <= period:
                for value in pending[1]:
                    by_cell[value[:4]].append(value[4:])
                pending = next(periods, None)
            for row in rows:
                others = dated_reports(by_cell[key]).items() if (key := row[:4]) in by_cell else ()
                yield from arrivals.of_count(as_count(row), others, zone)

    def _arrivals_of_cases(self, since: int) -> Iterator[Arrival]:
        config = self._stream.config
        cases = self._rows(_DATED_CASES, config.time_at(since))
        for time, region, source, stratum, latest, before in cases:
            day = arrivals.day_of(latest if before is None else min(before, latest), config.zone)
            yield Arrival(config.period_at(time), region, source, stratum, 1, day)

    def newest_report(self, since: int) -> int | None:
        config = self._stream.config
        since = since if config.kind == "counts" else config.time_at(since)
        newest: int | None = self._execute(_NEWEST_REPORT[config.kind], since).scalar()
        return newest

    def _execute(
        self, query: Select[*tuple[Any, ...]], since: int, **options: int
    ) -> Result[*tuple[Any, ...]]:
        """`since` is a period for counts, and a time for events."""
        values = {"stream": self._stream.id, "since": since}
        return self._connection.execute(query, values, execution_options=options)

    def _rows(self, query: Select[*tuple[Any, ...]], since: int) -> Iterator[Row[*tuple[Any, ...]]]:
        return chain.from_iterable(self._batches(query, since))

    def _batches(
        self, query: Select[*tuple[Any, ...]], since: int
    ) -> Iterator[Sequence[Row[*tuple[Any, ...]]]]:
        """A cursor on the server bounds the memory, but costs PostgreSQL three more round trips."""
        config, extent = self._stream.config, self._stream.extent
        recent = extent and config.period_at(extent[1]) - FEW_PERIODS
        if recent and since > (recent if config.kind == "counts" else config.time_at(recent)):
            yield self._execute(query, since).all()
            return
        with self._execute(query, since, yield_per=ROWS_PER_FETCH) as rows:
            yield from rows.partitions()
