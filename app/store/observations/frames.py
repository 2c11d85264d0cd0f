"""Counts and events as the columns of a frame."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import polars as pl
from sqlalchemy import ColumnElement, select

from app.store.observations import writing
from app.store.observations.parts import Rows, as_rows
from app.store.sql.database import Connection
from app.store.streams import Stream
from core.streams.calendar import DAY
from core.streams.reporting_cadence import KEPT
from core.streams.schemas import KEYS, SCHEMAS

AT_ONCE = 10_000
"""Rows that are held as tuples."""


def schema(stream: Stream) -> pl.Schema:
    return SCHEMAS[stream.config.kind]


def key(stream: Stream) -> list[str]:
    return [*KEYS[stream.config.kind]]


def when(stream: Stream) -> pl.Expr:
    """A count's period, or a case's time."""
    return pl.col(writing.kind_of(stream).when)


def stands(stream: Stream) -> pl.Expr:
    """All but withdrawn cases."""
    return pl.repeat(True, pl.len()) if stream.config.kind == "counts" else ~pl.col("retracted")


def is_current(stream: Stream) -> pl.Expr:
    """Whether a row stands, and has not expired."""
    return (stands(stream) & (when(stream) >= writing.first_kept(stream))).fill_null(False)


def ends(stream: Stream, frame: pl.DataFrame) -> list[int]:
    """The first and the last time of its current rows, if it has any."""
    times = frame.select(when(stream).filter(is_current(stream))).to_series()
    found: list[Any] = [times.min(), times.max()] if len(times) else []
    return [*map(stream.config.time_at, found)] if stream.config.kind == "counts" else found


def of(stream: Stream, rows: Rows) -> pl.DataFrame:
    if isinstance(rows, pl.DataFrame):
        return rows
    return pl.DataFrame(list(rows), schema(stream), orient="row")


def read(
    connection: Connection, stream: Stream, *conditions: ColumnElement[bool], earlier: bool = False
) -> pl.DataFrame:
    """Stored rows, or their `earlier` values, each with its `version`."""
    kind = writing.kind_of(stream)
    table = kind.earlier if earlier else kind.table
    query = select(*table.c[1:]).where(table.c.stream_id == stream.id, *conditions)
    with connection.execute(query.execution_options(yield_per=AT_ONCE)) as result:
        return _stored(stream, result.partitions())


def look_up(connection: Connection, stream: Stream, keys: pl.DataFrame) -> pl.DataFrame:
    """As `read`, for these keys, and perhaps for more."""
    pieces = keys.select(key(stream)).unique().sort(key(stream)).iter_slices(AT_ONCE)
    lookup = writing.kind_of(stream).lookup
    found = _stored(stream, ([*lookup(connection, stream, as_rows(stream, p))] for p in pieces))
    return found.unique(key(stream))


def _stored(stream: Stream, batches: Iterable[Sequence[Sequence[Any]]]) -> pl.DataFrame:
    columns = pl.Schema([*schema(stream).items(), ("version", pl.Int64())])
    filled = (list(zip(*rows, strict=True)) for rows in batches if rows)
    found = (pl.DataFrame(values, columns, orient="col") for values in filled)
    return pl.concat([pl.DataFrame(schema=columns), *found])


def in_parts(stream: Stream, frame: pl.DataFrame, size: int) -> Iterator[pl.DataFrame]:
    """In the order of their keys, which is the quickest to store. No key's rows are divided."""
    if frame.is_empty():
        return
    names = [name for name in key(stream) if (frame[name] != frame[name][0]).any()] or key(stream)
    order = frame.select(pl.arg_sort_by([*names, pl.int_range(pl.len()).alias("at")])).to_series()
    keys, start = frame.select(names), 0
    while start < len(frame):
        end = start + size
        while end < len(frame) and keys.row(order[end]) == keys.row(order[end - 1]):
            end += 1
        yield frame[order[start:end]]
        start = end


def latest_days(stream: Stream, frame: pl.DataFrame) -> list[Any]:
    """A few of the rows, which show the latest days of each source just as all would."""
    stamp, unit = pl.col("reported_at"), 1 if stream.config.kind == "counts" else DAY
    day = pl.coalesce(stamp // DAY, when(stream) // unit).alias("day")
    rows = frame.lazy().with_row_index().group_by("source", day, stamp.is_null().alias("bare"))
    # A day in UTC can lie in two of the stream's.
    places = (pl.col("index").get(at.fill_null(0)) for at in (stamp.arg_min(), stamp.arg_max()))
    days = rows.agg(first=next(places), last=next(places))
    newest = pl.col("day").rank("ordinal", descending=True).over("source", "bare") <= KEPT + 1
    found = days.filter(newest).collect()
    return as_rows(stream, frame[pl.concat([found["first"], found["last"]]).unique()])
