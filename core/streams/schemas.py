"""The columns of a frame of counts or of events."""

import polars as pl

from core.streams.observations import Count, Event

_TEXT, _WHOLE, _REAL = pl.String, pl.Int64, pl.Float64
_COUNT = _WHOLE, _TEXT, _TEXT, _TEXT, _WHOLE, _REAL, _REAL, _WHOLE
_EVENT = _TEXT, _TEXT, _WHOLE, _REAL, _REAL, _TEXT, _TEXT, pl.Boolean, _TEXT, _WHOLE

SCHEMAS = {
    "counts": pl.Schema(zip(Count._fields, _COUNT, strict=True)),
    "events": pl.Schema(zip(Event._fields, _EVENT, strict=True)),
}
KEYS = {"counts": Count._fields[:4], "events": Event._fields[:2]}
