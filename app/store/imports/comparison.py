"""How a request's rows stand to what is stored."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import polars as pl
from sqlalchemy import func, literal, select

from app.store import streams
from app.store.errors import NotFoundError
from app.store.messages import statements
from app.store.observations import frames, mirror, parts, replacing, staging, writing
from app.store.observations.replacing import Scope, Vanished
from app.store.observations.writing import Action, Written
from app.store.sql.database import Connection
from app.store.streams import Stream
from core.streams.calendar import DAY

ABOUT_THEN = 14 * DAY
"""Further apart, two rows with one id may be different cases."""
_READ_WHOLE = 4
"""A stream is read whole unless it has more than so many rows for each that is looked for."""


class Sorted(NamedTuple):
    """A request's rows. Only the rest need a look at each."""

    new: pl.DataFrame
    same: pl.DataFrame
    """The key, `version` and `when` of each stored row that it repeats in every field."""
    rest: pl.DataFrame


class Comparison:
    """Each part is worked out when it is first asked for, from one state of the database.

    Frames of stored rows have the fields of a count or an event, and then `version`.
    """

    def __init__(
        self,
        connect: Callable[[], Connection],
        stream: Stream,
        rows: parts.Rows,
        action: Action,
        scope: Scope | None,
        passed_over: pl.DataFrame | None,
    ) -> None:
        self.stream, self.scope, self.rows, self.action = stream, scope, rows, action
        self._connect, self._passed_over = connect, passed_over
        self._whole: tuple[pl.DataFrame, bool] | None = None

    @cached_property
    def connection(self) -> Connection:
        return self._connect()

    @cached_property
    def as_read(self) -> Stream:
        """The stream, in that state of the database."""
        try:
            return streams.get(self.connection, self.stream.name)
        except NotFoundError:  # a split's is yet to be made
            return self.stream

    @cached_property
    def frame(self) -> pl.DataFrame:
        """The request's rows."""
        return frames.of(self.stream, self.rows)

    @property
    def stored(self) -> pl.DataFrame:
        """All the stream's rows, of every source, with the withdrawn cases."""
        self._whole = self._whole or mirror.read(self.connection, self.stream)
        return self._whole[0]

    @cached_property
    def same_keys(self) -> pl.DataFrame:
        """The stored rows that have the key of one of the request's."""
        if self._is_worth_reading(len(self.frame)):
            return self.stored.filter(~self._is_lacking(self.stored))
        return self._with_keys(self.frame)

    @cached_property
    def same_dates(self) -> pl.DataFrame:
        """The standing rows from the request's first date to its last, of every source."""
        ends = frames.ends(self.stream, self.frame)
        return self._dated(Scope(ends[0], ends[1], ())) if ends else self._nothing

    @cached_property
    def vanished(self) -> Vanished | None:
        """What the scope would withdraw. None without a scope."""

        def within(scope: Scope) -> pl.DataFrame:
            return self._withdrawable(self._dated(scope), pl.col("source").is_in([*scope.sources]))

        if self.scope is None:
            return None
        return replacing.vanished(self.connection, self.as_read, self.scope, within, self._lacking)

    @cached_property
    def left_out(self) -> pl.DataFrame:
        """The stored cases that the file still has, but that its plan now passes over."""
        if self._passed_over is None or self._passed_over.is_empty():
            return self._nothing
        key = frames.key(self.stream)
        passed = self._passed_over.select(*key, then="time")
        found = self._lacking(self._withdrawable(self._with_keys(passed))).join(passed, key)
        is_near = (pl.col("time") - pl.col("then")).abs() <= ABOUT_THEN
        return found.filter(is_near).drop("then").unique(key)

    @cached_property
    def withdrawals(self) -> parts.Rows:
        if self.scope is None and self._passed_over is None:
            return []
        gone = pl.concat([self.left_out, *([self.vanished.frame] if self.vanished else [])])
        return replacing.withdrawals(self.stream, gone.unique(frames.key(self.stream)))

    @cached_property
    def tallies(self) -> Written:
        """What storing the rows would do."""
        if self.is_large:
            new, same, rest = self.sorted
            pieces = self._in_parts(rest)
            written = writing.preview(self.connection, self.stream, pieces, self.action)
            written.created += len(new)
            written.unchanged += len(same)
            self.refuse_long_span()
        else:
            rows = [parts.as_rows(self.stream, self.rows)]
            written = writing.preview(self.connection, self.stream, rows, self.action)
        written.withdrawn = len(self.withdrawals)
        return written

    @property
    def is_large(self) -> bool:
        return len(self.rows) > staging.MOST_AT_ONCE

    @cached_property
    def sorted(self) -> Sorted:
        frame, stream = self.frame, self.stream
        if self.action != "put" or staging.has_parts(self.connection, stream):
            return Sorted(frame.clear(), frame.clear(), frame)
        stored = self.stored if self._is_worth_reading(len(frame)) else self.same_keys
        keys = self._keys
        is_plain = frame.select(frames.when(stream) >= writing.first_kept(stream)).to_series()
        is_plain = is_plain.fill_null(False)
        if keys.n_unique() < len(keys):
            is_plain &= keys.is_unique()
        is_new = is_plain & frame.select(frames.stands(stream)).to_series()
        if stored.is_empty():
            return Sorted(frame.filter(is_new), stored, frame.filter(~is_new))
        ours, theirs = (_digests(rows, frame.columns) for rows in (frame, stored))
        is_same = is_plain & ours.is_in(theirs.implode())
        others = keys.filter(~is_same).implode()
        stored_keys = self._keys_of(stored)
        is_known = stored_keys.is_in(others)
        is_new &= ~is_same & ~keys.is_in(stored_keys.filter(is_known).implode())
        named = stored.select(*frames.key(stream), "version", when=frames.when(stream))
        same = named.filter(~is_known & ~self._is_lacking(stored))
        return Sorted(frame.filter(is_new), same, frame.filter(~is_new & ~is_same))

    def refuse_long_span(self) -> None:
        ends = [*frames.ends(self.stream, self.frame), *(self.stream.extent or ())]
        streams.refuse_long_span(self.stream.config, (min(ends), max(ends)) if ends else None)

    def unspoken_versions(self, after: int) -> pl.Series | None:
        """Later ones that wrote a key which the request lacks. None if that is costly to know."""
        if not self._whole:
            return None
        is_later = writing.kind_of(self.stream).earlier.c.version > after
        earlier = frames.read(self.connection, self.stream, is_later, earlier=True)
        return pl.concat(self._lacking(rows)["version"] for rows in (self.stored, earlier)).unique()

    def new_mirror(self) -> list[bytes]:
        """If the stream has been read whole, and its copy was of little help."""
        return mirror.packed(self._whole[0]) if self._whole and self._whole[1] else []

    @property
    def _nothing(self) -> pl.DataFrame:
        return pl.DataFrame(schema={**frames.schema(self.stream), "version": pl.Int64})

    def _in_parts(self, frame: pl.DataFrame) -> Iterator[list[Any]]:
        for part in frames.in_parts(self.stream, frame, staging.PART):
            yield parts.as_rows(self.stream, part)

    def _is_worth_reading(self, sought: int) -> bool:
        if self._whole or sought <= staging.MOST_AT_ONCE:
            return bool(self._whole)
        table, most = writing.kind_of(self.stream).table, _READ_WHOLE * sought
        rows = select(literal(1)).where(table.c.stream_id == self.stream.id).limit(most)
        count = select(func.count()).select_from(rows.subquery())
        return self.connection.execute(count).scalar_one() < most

    def _with_keys(self, keys: pl.DataFrame) -> pl.DataFrame:
        is_whole = self._is_worth_reading(len(keys))
        found = self.stored if is_whole else frames.look_up(self.connection, self.stream, keys)
        return found.filter(self._keys_of(found).is_in(self._keys_of(keys).implode()))

    def _dated(self, scope: Scope) -> pl.DataFrame:
        stream, bounds = self.stream, scope.bounds(self.stream)
        if self._is_worth_reading(len(self.rows)):
            found = self.stored
        else:
            kind = writing.kind_of(stream)
            found = frames.read(self.connection, stream, kind.table.c[kind.when].between(*bounds))
        return found.filter(frames.stands(stream), frames.when(stream).is_between(*bounds))

    def _withdrawable(self, stored: pl.DataFrame, *conditions: pl.Expr) -> pl.DataFrame:
        """Hospitals withdraw their own cases, by later messages."""
        if self.stream.config.kind == "events" and statements.any_in(self.connection, self.stream):
            conditions += (~pl.col("id").str.contains(statements.ID),)
        return stored.filter(frames.is_current(self.stream), *conditions)

    @cached_property
    def _keys(self) -> pl.Series:
        return self._keys_of(self.frame)

    def _keys_of(self, rows: pl.DataFrame) -> pl.Series:
        return _digests(rows, frames.key(self.stream))

    def _is_lacking(self, stored: pl.DataFrame) -> pl.Series:
        if self._whole and stored is self.stored:
            return self._lacks_of_whole
        return ~self._keys_of(stored).is_in(self._keys.implode())

    @cached_property
    def _lacks_of_whole(self) -> pl.Series:
        return ~self._keys_of(self.stored).is_in(self._keys.implode())

    def _lacking(self, stored: pl.DataFrame) -> pl.DataFrame:
        return stored.filter(self._is_lacking(stored))


def _digests(rows: pl.DataFrame, names: list[str]) -> pl.Series:
    """Of 64 bits. Joins on these take a fraction of the time and memory of joins on the fields."""
    return rows.select(pl.struct(names).hash()).to_series()
