"""Storing a large post in parts, so that it keeps no other write waiting.

One short transaction sets all its rows aside, and from then on the post is certain to be stored:
if its own process dies, a worker takes over. The stream's monitors wait until it is whole.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import orjson
import zstandard
from sqlalchemy import delete, func, insert, select

from app.store import streams
from app.store.observations import writing
from app.store.observations.writing import Written
from app.store.sql import tables
from app.store.sql.database import Connection, Database, now
from app.store.sql.tables import pending_parts
from app.store.streams import Stream
from core.streams.observations import Count, Event

PART = 5000
"""Rows in a transaction."""
MOST_AT_ONCE = 20_000
"""A post of no more rows needs no parts."""


def write(
    database: Database, stream: Stream, parts: Iterable[Sequence[Any]], more: bool
) -> Written:
    """With `more`, the monitors go on waiting afterwards."""
    bodies, ends, rows = [], [*(stream.extent or ())], 0
    for part in parts:
        bodies.append(bytes(memoryview(zstandard.compress(orjson.dumps([*map(tuple, part)]), 1))))
        times = [time for time in writing.times_of(stream, part) if not stream.has_expired(time)]
        ends, rows = ends + ([min(times), max(times)] if times else []), rows + len(part)
    streams.refuse_long_span(stream.config, (min(ends), max(ends)) if ends else None)
    with database.write() as connection:
        streams.lock(connection, stream)
        streams.hold(connection, stream.id, True)
        add = insert(pending_parts).returning(pending_parts.c.id)
        ids = [connection.scalar(add, {"stream_id": stream.id, "body": body}) for body in bodies]
    del bodies
    written = Written(stream.version)
    for number in ids:
        assert number is not None
        _store(database, stream.id, number, written, more or number != ids[-1])
    # Only after a long stall can a worker have stored some, and how they fared is not known.
    written.unchanged += rows - written.rows
    return written


def abandoned(connection: Connection) -> list[int]:
    """The streams with parts that nobody has stored for a while."""
    lapsed = func.coalesce(tables.streams.c.held_until, 0) <= now()
    return list(
        connection.scalars(select(tables.streams.c.id).where(lapsed, streams.HAS_PENDING_PARTS))
    )


def finish(database: Database, stream_id: int) -> None:
    with database.read() as connection:
        query = select(pending_parts.c.id).where(pending_parts.c.stream_id == stream_id)
        ids = connection.scalars(query.order_by(pending_parts.c.id)).all()
    for number in ids:
        _store(database, stream_id, number, Written(0), number != ids[-1])


def _store(database: Database, stream_id: int, number: int, written: Written, more: bool) -> None:
    with database.write() as connection:
        if (stream := streams.lock_by_id(connection, stream_id)) is None:
            return
        take = delete(pending_parts).where(pending_parts.c.id == number)
        if (body := connection.scalar(take.returning(pending_parts.c.body))) is not None:
            make = Count._make if stream.config.kind == "counts" else Event._make
            rows: list[Any] = [*map(make, orjson.loads(zstandard.decompress(body)))]
            writing.write(connection, stream, [rows], written, checked=True)
        streams.hold(connection, stream_id, more)
    database.make_way()
