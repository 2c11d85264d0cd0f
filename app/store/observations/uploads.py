"""A file that comes in several requests, and changes nothing until its last part is there."""

from collections.abc import Iterator

from sqlalchemy import delete, func, select, tuple_

from app.store import streams
from app.store.errors import ConflictError
from app.store.observations import parts
from app.store.sql import moments
from app.store.sql.database import Connection, now
from app.store.sql.inserts import insert_rows
from app.store.sql.tables import upload_parts
from app.store.streams import Stream

KEPT = 3600 * moments.SECOND
"""After an upload's latest part. A finished one stays too, as its last request may come again."""


def add(connection: Connection, stream: Stream, upload: str, part: int, rows: parts.Rows) -> None:
    streams.lock(connection, stream)
    row = stream.id, _name(stream, upload), part, parts.packed(rows), now()
    insert_rows(connection, upload_parts, [row], replace=True)


def before(connection: Connection, stream: Stream, upload: str, part: int) -> Iterator[parts.Rows]:
    """The rows of each earlier part, as they were added. It refuses an upload that lacks one."""
    row = upload_parts.c
    ours = (row.stream_id == stream.id) & (row.upload == _name(stream, upload))
    for number in range(1, part):
        if (body := connection.scalar(select(row.body).where(ours, row.part == number))) is None:
            raise ConflictError(
                f"part {number} of the upload is not here, or the stream has changed since; "
                "nothing was stored, so begin again from its first part"
            )
        rows = parts.loaded(body)
        yield parts.as_rows(stream, rows) if isinstance(rows, list) else rows


def _name(stream: Stream, upload: str) -> str:
    """Parts that were read under other settings or another map are of no use."""
    return f"{stream.etag}/{upload}"


def prune(connection: Connection) -> None:
    key = upload_parts.c.stream_id, upload_parts.c.upload
    old = select(*key).group_by(*key).having(func.max(upload_parts.c.created_at) < now() - KEPT)
    connection.execute(delete(upload_parts).where(tuple_(*key).in_(old)))
