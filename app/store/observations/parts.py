"""Rows as the bytes in which they wait to be stored."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from app.compression import pack, unpack
from app.store.streams import Stream
from core.streams.observations import as_count, as_event

if TYPE_CHECKING:
    import polars as pl

Rows: TypeAlias = "Sequence[Any] | pl.DataFrame"


def packed(rows: Rows) -> bytes:
    """A frame as Arrow IPC. Other rows as JSON, which is read without loading Polars."""
    if isinstance(rows, Sequence):
        return pack(rows)
    return rows.write_ipc(None, compression="zstd").getvalue()


def loaded(body: bytes) -> Any:
    """A frame, or plain lists."""
    if not body.startswith(b"ARROW1"):
        return unpack(body)
    import polars as pl

    return pl.read_ipc(body)


def as_rows(stream: Stream, rows: Rows) -> list[Any]:
    make = as_count if stream.config.kind == "counts" else as_event
    return list(map(make, rows if isinstance(rows, Sequence) else rows.rows()))
