"""A program: a Parquet file on standard input, and its columns and rows as JSON Lines.

Runs and dictionaries let a few kilobytes stand for gigabytes, so rows come a few at a time.
"""

import math
from collections.abc import Iterable
from itertools import repeat
from typing import Any

import orjson
import pyarrow as pa
from pyarrow import parquet

from app.intake.formats.programs import wkb
from app.intake.formats.programs.runtime import plain, run, write

CELLS_AT_ONCE = 100_000


def _dump(data: bytes) -> None:
    file = parquet.ParquetFile(pa.BufferReader(data), pre_buffer=False)
    geo = orjson.loads((file.metadata.metadata or {}).get(b"geo", b"{}"))
    described = geo.get("columns", {}).get(geometry := geo.get("primary_column"), {})
    if described.get("encoding") != "WKB":
        geometry = None
    fields = file.schema_arrow.names
    kept = [number for number, name in enumerate(fields) if name != geometry]
    write(
        {
            "columns": [fields[number] for number in kept],
            "rows": file.metadata.num_rows,
            "spatial": bool(geometry),
            "crs": _crs(described.get("crs", "OGC:CRS84")),
        }
    )
    for batch in file.iter_batches(CELLS_AT_ONCE // len(fields) + 1, use_threads=False):
        shapes: Iterable[str | None] = repeat(None)
        if geometry:
            shapes = map(wkb.flat, batch[geometry].to_pylist())
        rows = zip(*(_cells(batch.column(number)) for number in kept), strict=True)
        for row in zip(rows, shapes, strict=False):
            write(row)


def _crs(described: Any) -> str | None:
    """GeoParquet gives PROJJSON, of which only the code is used."""
    if not isinstance(described, dict):
        return str(described) if described else None
    named = described.get("id") or {}
    return f"{named.get('authority')}:{named.get('code')}"


def _cells(column: Any) -> list[object]:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_timestamp(column.type):  # Python's times have no nanoseconds
        column = column.cast(pa.timestamp("us", column.type.tz), safe=False)
    elif pa.types.is_temporal(column.type) and not pa.types.is_interval(column.type):
        column = column.cast(pa.string())
    elif pa.types.is_decimal(column.type) and column.type.scale > 0:
        column = column.cast(pa.string()).cast(pa.float64())
    return [cell if type(cell) in (str, int) else _cell(cell) for cell in column.to_pylist()]


def _cell(value: object) -> object:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float) and math.isinf(value):
        return str(value)  # JSON would make it a blank
    return value.decode(errors="replace") if isinstance(value, bytes) else plain(value)


if __name__ == "__main__":
    run(_dump)
