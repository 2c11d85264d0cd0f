"""Writing many rows whose keys were new when their file was compared with the stream."""

import polars as pl

from app.store.observations import frames, mirror, parts, writing
from app.store.observations.marks import Trace
from app.store.observations.writing import Written
from app.store.sql.database import Connection, large_cache
from app.store.sql.inserts import insert_frame, note_growth
from app.store.streams import Stream


def create(
    connection: Connection,
    stream: Stream,
    body: bytes,
    written: Written,
    trace: Trace,
    is_first: bool,
) -> bool:
    """Into the locked stream. False, with nothing done, if a row has expired since.

    A key that has been taken since raises `IntegrityError`, which spoils the transaction. Within
    a savepoint, SQLite would take many times as long.
    """
    frame: pl.DataFrame = parts.loaded(body)
    if not frame.select(frames.is_current(stream).all()).item():
        return False
    is_mirrored = mirror.is_complete(connection, stream)
    owned = frame.select(pl.lit(stream.id).alias("stream_id"), pl.all(), version=stream.version + 1)
    with large_cache(connection):
        insert_frame(connection, writing.kind_of(stream).table, owned)
    if is_first:
        note_growth(connection, writing.kind_of(stream).table)
    writing.begin_version(connection, stream, frames.ends(stream, frame), written, checked=True)
    written.created += len(frame)
    trace.spans(stream.version, written.version)
    if is_mirrored:
        mirror.extend(connection, stream, written.version, body)
    return True
