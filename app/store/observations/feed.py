"""Reading a stream's current data for its monitors."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import ColumnElement, Table, func, null, select

from app.store.sql.database import Connection
from app.store.sql.tables import counts, events
from app.store.streams import Stream
from core.streams.calendar import BEFORE_ALL
from core.streams.observations import Count, Event

ROWS_PER_FETCH = 5000


def without_kept(table: Table) -> list[ColumnElement[Any]]:
    """The fields of its observations and then their version, with null for what a case keeps."""
    return [null() if column.name == "kept" else column for column in table.c[1:]]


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
        query = select(*counts.c[1:-1]).order_by(counts.c.period)
        query = query.where(counts.c.stream_id == self._stream.id, counts.c.period >= since)
        with self._connection.execute(query.execution_options(yield_per=ROWS_PER_FETCH)) as rows:
            for batch in rows.partitions():
                yield from map(Count._make, batch)

    def events(self, since: int) -> Iterator[Event]:
        query = (
            select(*without_kept(events)[:-1]).where(self._standing(since)).order_by(events.c.time)
        )
        with self._connection.execute(query.execution_options(yield_per=ROWS_PER_FETCH)) as rows:
            for batch in rows.partitions():
                yield from map(Event._make, batch)

    def located(self, since: int) -> int:
        query = select(func.count()).where(self._standing(since), events.c.x.is_not(None))
        return self._connection.execute(query).scalar_one()

    def _standing(self, since: int) -> ColumnElement[bool]:
        ours = events.c.stream_id == self._stream.id
        return ours & (events.c.time >= since) & ~events.c.retracted
