"""Stored results and cases, as charts read them."""

from collections.abc import Iterator, Sequence

from sqlalchemy import select

from app.store import timeline
from app.store.sql.database import Connection
from app.store.sql.tables import events
from app.store.streams import Stream
from core.charts.results import LocatedCases, Results
from core.results.steps import Step
from core.results.tables import Tables

MOST_CASES = 100_000


class StoredResults(Results):
    def __init__(self, connection: Connection, monitor_id: int) -> None:
        self._connection, self._monitor_id = connection, monitor_id
        self.first = timeline.first(connection, monitor_id)
        self._length = timeline.length(connection, monitor_id)

    def __len__(self) -> int:
        return self._length

    def items(self, first: int, count: int) -> Sequence[Step]:
        return timeline.read(self._connection, self._monitor_id, first, count)

    def tables(self, first: int, count: int) -> Iterator[tuple[Step, Sequence[Tables]]]:
        return timeline.tables(self._connection, self._monitor_id, first, count)


def cases_before(connection: Connection, stream: Stream, time: int) -> LocatedCases:
    """The newest of the located events before this time."""
    columns = events.c
    query = select(columns.x, columns.y, columns.time).where(
        columns.stream_id == stream.id, columns.time < time, columns.x.is_not(None)
    )
    query = query.where(~columns.retracted).order_by(columns.time.desc()).limit(MOST_CASES)
    return LocatedCases.of(connection.execute(query).all())
