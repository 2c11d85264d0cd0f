"""A file that comes in several requests, and changes nothing until its last part is there."""

from collections.abc import Iterator

from sqlalchemy import ColumnElement, delete, func, select, tuple_

from app.store import streams
from app.store.errors import ConflictError
from app.store.sql import moments
from app.store.sql.database import Connection, now
from app.store.sql.inserts import insert_rows
from app.store.sql.tables import upload_parts
from app.store.streams import Stream

KEPT = 3600 * moments.SECOND
"""After an upload's latest part. A finished one stays too, as its last request may come again."""


def add(connection: Connection, stream: Stream, upload: str, part: int, body: bytes) -> None:
    streams.lock(connection, stream)
    row = stream.id, _name(stream, upload), part, body, now()
    insert_rows(connection, upload_parts, [row], replace=True)


def bodies(connection: Connection, stream: Stream, upload: str, last: int) -> Iterator[bytes]:
    """From the first. It refuses an upload that lacks one."""
    row, ours = upload_parts.c, _ours(stream, upload)
    for number in range(1, last + 1):
        if (body := connection.scalar(select(row.body).where(ours, row.part == number))) is None:
            raise ConflictError(
                f"part {number} of the upload is not here, or the stream has changed since; "
                "nothing was stored, so begin again from its first part"
            )
        yield body


def size(connection: Connection, stream: Stream, upload: str) -> int:
    """In bytes."""
    total = select(func.sum(func.length(upload_parts.c.body))).where(_ours(stream, upload))
    return int(connection.scalar(total) or 0)


def _ours(stream: Stream, upload: str) -> ColumnElement[bool]:
    row = upload_parts.c
    return (row.stream_id == stream.id) & (row.upload == _name(stream, upload))


def _name(stream: Stream, upload: str) -> str:
    """Parts that were read under other settings or another map are of no use."""
    return f"arrow/{stream.etag}/{upload}"


def prune(connection: Connection) -> None:
    key = upload_parts.c.stream_id, upload_parts.c.upload
    old = select(*key).group_by(*key).having(func.max(upload_parts.c.created_at) < now() - KEPT)
    connection.execute(delete(upload_parts).where(tuple_(*key).in_(old)))
