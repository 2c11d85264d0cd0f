"""A stream's versions, and how far back in time each one reached."""

import secrets
from typing import NamedTuple

from sqlalchemy import BigInteger, bindparam, func, literal, select, update

from app.store.sql.database import Connection, now
from app.store.sql.inserts import insert_rows
from app.store.sql.tables import changes, streams
from core.streams.calendar import BEFORE_ALL

_NEXT_VERSION = (
    update(streams)
    .where(streams.c.id == bindparam("stream"))
    .values(version=streams.c.version + bindparam("steps"))
    .returning(streams.c.version)
)
_EARLIEST = select(
    func.min(changes.c.earliest),
    func.min(func.nullif(changes.c.earliest, literal(BEFORE_ALL, BigInteger))),
).where(changes.c.stream_id == bindparam("stream"), changes.c.version > bindparam("version"))


def record(
    connection: Connection, stream_id: int, earliest: int, steps: int = 1, **columns: int
) -> int:
    """Begin a new version. Its lock on the stream's row makes versions commit in order.

    With more `steps`, the numbers that it passes over are free for values that it has replaced.
    """
    values = {"stream": stream_id, "steps": steps} | columns
    version: int = connection.execute(_NEXT_VERSION, values).scalar_one()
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


class Changed(NamedTuple):
    """The earliest times that some versions touched. None if they touched none."""

    rewind_to: int | None
    observations_from: int | None
    """Leaving out changes of settings."""


def since(connection: Connection, stream_id: int, version: int) -> Changed:
    """Of the versions after this one."""
    values = {"stream": stream_id, "version": version}
    return Changed(*connection.execute(_EARLIEST, values).one())
