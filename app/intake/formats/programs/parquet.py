"""A program: a Parquet file on standard input, and its columns as JSON Lines.

Runs and dictionaries let a few kilobytes stand for gigabytes, so rows come a few at a time.
"""

import re
from typing import Any

import orjson
import polars as pl

from app.intake.formats.programs.runtime import CELLS_AT_ONCE, MEMORY, plain, run, write


def _dump(data: bytes) -> None:
    geo = orjson.loads(pl.read_parquet_metadata(data).get("geo", "{}"))
    described = geo.get("columns", {}).get(geometry := geo.get("primary_column"), {})
    if described.get("encoding") != "WKB":
        geometry = None
    table = pl.scan_parquet(data, low_memory=True)
    names = [name for name in table.collect_schema() if name != geometry]
    rows, crs = table.select(pl.len()).collect().item(), _crs(described.get("crs", "OGC:CRS84"))
    write({"columns": names, "rows": rows, "spatial": bool(geometry), "crs": crs})
    footer = data[-8 - int.from_bytes(data[-8:-4], "little") :]
    in_utc = {name for name in names if _is_int96(name, footer)}
    for batch in table.collect_batches(chunk_size=CELLS_AT_ONCE // (len(names) + 1) + 1):
        shapes = _shapes(batch.get_column(geometry)) if geometry else []
        write([[_cells(batch.get_column(name), name in in_utc) for name in names], shapes])


def _crs(described: Any) -> str | None:
    """GeoParquet gives PROJJSON, of which only the code is used."""
    if not isinstance(described, dict):
        return str(described) if described else None
    named = described.get("id") or {}
    return f"{named.get('authority')}:{named.get('code')}"


def _is_int96(name: str, footer: bytes) -> bool:
    """Spark's timestamps, which are in UTC. Polars does not tell them from those with no zone, so
    this looks for the Thrift fields of the schema: type 3, any length, repetition and name."""
    element = rb"\x15\x06(\x15.)?[\x15\x25][\0\2]\x18%b"
    size = len(spelt := name.encode())
    length = bytes([size] if size < 128 else [size & 127 | 128, size >> 7 & 127])
    return bool(re.search(element % re.escape(length + spelt), footer, re.DOTALL))


def _shapes(column: pl.Series) -> list[str | None]:
    from app.intake.formats.programs import wkb

    return list(map(wkb.flat, column.to_list()))


def _cells(column: pl.Series, in_utc: bool) -> list[object]:
    if column.dtype in (pl.String, pl.Binary, pl.Categorical, pl.Enum):
        text = column if column.dtype == pl.Binary else column.cast(pl.String).cast(pl.Binary)
        if text.bin.size().cast(pl.Int64).sum() > MEMORY // 4:  # it is shared until it is copied
            raise MemoryError
    elif isinstance(column.dtype, pl.Datetime):
        if in_utc and not column.dtype.time_zone:
            column = column.dt.replace_time_zone("UTC")
    elif isinstance(column.dtype, pl.Decimal):
        column = column.cast(pl.String).cast(pl.Float64 if column.dtype.scale else pl.String)
    if column.dtype == pl.Float32:  # which has no more digits than it shows
        column = column.cast(pl.String).cast(pl.Float64)
    if column.dtype == pl.Binary:
        return [cell and cell.decode(errors="replace") for cell in column]
    return list(map(plain, column.to_list())) if column.dtype.is_float() else column.to_list()


if __name__ == "__main__":
    run(_dump)
