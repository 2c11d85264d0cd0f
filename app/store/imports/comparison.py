"""How a request's rows stand to what is stored."""

from functools import cached_property

import polars as pl
from sqlalchemy import select

from app.store.observations import frames, replacing, writing
from app.store.observations.replacing import Scope, Vanished
from app.store.observations.writing import Action, Written
from app.store.sql import tables
from app.store.sql.database import Connection
from app.store.streams import Stream


class Comparison:
    """Each part is worked out when it is first asked for, from one state of the database."""

    def __init__(
        self,
        connection: Connection,
        stream: Stream,
        rows: frames.Rows,
        action: Action,
        scope: Scope | None,
    ) -> None:
        self.connection, self.stream, self.scope = connection, stream, scope
        self._rows, self._action = rows, action

    @cached_property
    def frame(self) -> pl.DataFrame:
        """The request's rows."""
        return frames.of(self.stream, self._rows)

    @cached_property
    def tallies(self) -> Written:
        """What storing the rows would do."""
        rows = frames.rows_of(self.stream, self._rows)
        return writing.preview(self.connection, self.stream, [rows], self._action)

    @cached_property
    def vanished(self) -> Vanished | None:
        """What the scope would withdraw; `.frame` has those rows. None without a scope."""
        rows = frames.rows_of(self.stream, self._rows)
        return self.scope and replacing.vanished(self.connection, self.stream, self.scope, rows)

    @cached_property
    def stored(self) -> pl.DataFrame:
        """All the stream's rows, of every source, with the withdrawn cases."""
        table = tables.counts if self.stream.config.kind == "counts" else tables.events
        query = select(*table.c[1:-1]).where(table.c.stream_id == self.stream.id)
        return frames.of(self.stream, [*map(tuple, self.connection.execute(query))])

    @cached_property
    def same_keys(self) -> pl.DataFrame:
        """The stored rows that have the key of one of the request's."""
        return self.stored.join(self.frame, frames.key(self.stream), "semi")

    @cached_property
    def same_dates(self) -> pl.DataFrame:
        """The standing rows from the request's first date to its last, of every source."""
        when = "period" if self.stream.config.kind == "counts" else "time"
        return self.stored.filter(
            pl.col(when).is_between(self.frame[when].min(), self.frame[when].max())
        )
