"""A copy of a large stream's rows as columns, with which the next large file is compared.

Reading a million rows from their table takes seconds. Reading the copy, and then only the rows of
later versions, takes a tenth of that. A stamp that was renewed since then may be out of date.
Whatever removes rows or fields without leaving a later version must delete the copy.
"""

from io import BytesIO

import polars as pl
from sqlalchemy import exists, func, insert, select

from app.store.observations import frames, parts, writing
from app.store.sql.database import Connection, now
from app.store.sql.import_tables import forget_mirror, mirrors
from app.store.sql.tables import earlier_counts, events
from app.store.streams import Stream

PIECE = 100_000


def read(connection: Connection, stream: Stream) -> tuple[pl.DataFrame, bool]:
    """All the stream's rows with their versions, and whether a new copy is worth making."""
    query = select(mirrors.c.version, mirrors.c.body).where(mirrors.c.stream_id == stream.id)
    found = connection.execute(query).all()
    fields = {*pl.read_ipc_schema(BytesIO(found[0].body))} - {"version"} if found else None
    if fields != {*frames.schema(stream)}:
        return frames.read(connection, stream), True
    versions, key = [piece.version for piece in found], frames.key(stream)
    is_later = writing.kind_of(stream).table.c.version > max(versions)
    if stream.config.kind == "events":  # a message that is no case makes no version
        is_later |= events.c.retracted & (events.c.version >= min(versions))
    later = frames.read(connection, stream, is_later)
    outdated = later.select(key)
    if stream.config.kind == "counts":  # a withdrawn one is only among the earlier
        is_later = earlier_counts.c.version > max(versions)
        outdated = outdated.vstack(frames.read(connection, stream, is_later, earlier=True)[key])
    pieces = []
    for version, body in found:
        piece = parts.loaded(body)
        if "version" not in piece.columns:
            piece = piece.with_columns(version=pl.lit(version, pl.Int64))
        pieces.append(piece.join(outdated, key, "anti") if len(outdated) else piece)
    return pl.concat([*pieces, later]), 10 * len(outdated) > sum(map(len, pieces))


def packed(rows: pl.DataFrame) -> list[bytes]:
    return [parts.packed(piece) for piece in rows.iter_slices(PIECE)]


def replace(connection: Connection, stream: Stream, as_read: Stream, bodies: list[bytes]) -> None:
    """Unless the locked stream has moved on since it was read."""
    if stream.version == as_read.version and not _is_expiring(as_read):
        forget_mirror(connection, stream.id)
        for body in bodies:
            _add(connection, stream, stream.version, body)


def is_complete(connection: Connection, stream: Stream) -> bool:
    """Whether the copy holds all that the locked stream does."""
    newest = select(func.max(mirrors.c.version)).where(mirrors.c.stream_id == stream.id)
    if (version := connection.scalar(newest)) is not None:
        return bool(version == stream.version)
    table = writing.kind_of(stream).table
    return not connection.scalar(select(exists().where(table.c.stream_id == stream.id)))


def extend(connection: Connection, stream: Stream, version: int, body: bytes) -> None:
    """A complete copy, by the new rows of the next version."""
    if not _is_expiring(stream):
        _add(connection, stream, version, body)


def _is_expiring(stream: Stream) -> bool:
    return stream.expires_before != stream.kept_from


def _add(connection: Connection, stream: Stream, version: int, body: bytes) -> None:
    piece = {"stream_id": stream.id, "version": version, "body": body, "created_at": now()}
    connection.execute(insert(mirrors), piece)
