"""Counts and events as the columns of a frame."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from app.store.streams import Stream
from core.streams.observations import Count, Event, as_count, as_event

Rows = Sequence[Any] | pl.DataFrame

_TEXT, _WHOLE, _REAL = pl.String, pl.Int64, pl.Float64
_TYPES = {
    "counts": (_WHOLE, _TEXT, _TEXT, _TEXT, _WHOLE, _REAL, _REAL, _WHOLE),
    "events": (_TEXT, _TEXT, _WHOLE, _REAL, _REAL, _TEXT, _TEXT, pl.Boolean, _TEXT, _WHOLE),
}


def schema(stream: Stream) -> pl.Schema:
    fields = Count._fields if stream.config.kind == "counts" else Event._fields
    return pl.Schema(zip(fields, _TYPES[stream.config.kind], strict=True))


def key(stream: Stream) -> list[str]:
    return [*(Count._fields[:4] if stream.config.kind == "counts" else Event._fields[:2])]


def of(stream: Stream, rows: Rows) -> pl.DataFrame:
    if isinstance(rows, pl.DataFrame):
        return rows
    return pl.DataFrame(list(rows), schema(stream), orient="row")


def rows_of(stream: Stream, rows: Rows) -> Sequence[Any]:
    if not isinstance(rows, pl.DataFrame):
        return rows
    return list(map(as_count if stream.config.kind == "counts" else as_event, rows.rows()))
