"""A stream's versions, and how far back in time each one reached."""

import secrets

from sqlalchemy import bindparam, func, select, update

from app.store.sql.database import Connection, insert_rows, now
from app.store.sql.tables import changes, streams
from core.streams.calendar import BEFORE_ALL

_NEXT_VERSION = (
    update(streams)
    .where(streams.c.id == bindparam("stream"))
    .values(version=streams.c.version + 1)
    .returning(streams.c.version)
)


def record(connection: Connection, stream_id: int, earliest: int, **columns: int) -> int:
    """Begin a new version. Its lock on the stream's row makes versions commit in order."""
    version: int = connection.execute(_NEXT_VERSION, {"stream": stream_id} | columns).scalar_one()
    insert_rows(connection, changes, [(stream_id, version, earliest, now())])
    return version


def retag(connection: Connection, stream_id: int) -> None:
    """Outdate what has been read of the stream's settings."""
    etag = secrets.token_hex(12)
    connection.execute(update(streams).where(streams.c.id == stream_id).values(etag=etag))


def restart_monitors(connection: Connection, stream_id: int) -> None:
    """After a change to the stream's settings or its map."""
    retag(connection, stream_id)
    record(connection, stream_id, BEFORE_ALL)


def earliest_since(connection: Connection, stream_id: int, version: int) -> int | None:
    """The earliest time touched by the versions after this one."""
    query = select(func.min(changes.c.earliest))
    earliest: int | None = connection.scalar(
        query.where(changes.c.stream_id == stream_id, changes.c.version > version)
    )
    return earliest
