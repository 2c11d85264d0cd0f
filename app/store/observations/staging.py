"""Storing a large post in parts, so that it keeps no other write waiting.

One short transaction sets all its rows aside, and from then on the post is certain to be stored:
if its own process dies, a worker takes over. The stream's monitors wait until it is whole.

A stream's parts are stored oldest first. A small post does not wait for them, but leaves a copy
behind them, so that they cannot undo it.
"""

import time
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby, takewhile
from typing import Any

import orjson
import zstandard
from sqlalchemy import ColumnElement, bindparam, delete, exists, func, insert, select, update

from app.compression import compressed
from app.store import streams
from app.store.observations import writing
from app.store.observations.writing import Action, Written
from app.store.sql import moments, tables
from app.store.sql.database import Connection, Database, now
from app.store.sql.tables import pending_parts
from app.store.streams import Stream
from core.streams.observations import as_count, as_event

PART = 10_000
"""Rows in a transaction."""
MOST_AT_ONCE = 20_000
"""A post of no more rows needs no parts."""
LEASE = 30 * moments.SECOND
"""Parts are abandoned when none has been stored for this long."""
WAIT_SECONDS = 0.1
COPIES_AT_ONCE = 500

_HAS_PARTS = select(exists().where(pending_parts.c.stream_id == bindparam("stream")))


def write_small(
    connection: Connection,
    stream: Stream,
    rows: Sequence[Any],
    more: bool | None,
    action: Action = "put",
    withdrawals: Sequence[bytes] = (),
) -> Written:
    """`more` says whether the monitors are to wait for further rows. None leaves that as it is."""
    written = writing.write(connection, stream, [rows] if rows else [], action=action)
    gone = (unpacked(stream, body) for body in withdrawals)
    writing.write(connection, stream, gone, written, action="withdraw")
    if (rows or withdrawals) and connection.scalar(_HAS_PARTS, {"stream": stream.id}):
        _add(connection, stream, packed(rows), action, is_copy=True)
        for body in withdrawals:
            _add(connection, stream, body, "withdraw", is_copy=True)
    if more is not None:
        streams.hold(connection, stream.id, more)
    return written


def write(
    database: Database,
    stream: Stream,
    parts: Iterable[Sequence[Any]],
    more: bool | None,
    action: Action = "put",
    withdrawals: Sequence[bytes] = (),
    claim: Callable[[Connection], None] | None = None,
) -> Written:
    """`withdrawals` are packed rows. `claim` can refuse the post as it is being set aside."""
    bodies, ends, rows = [], [*(stream.extent or ())], 0
    for part in parts:
        bodies.append(packed(part))
        times = writing.times_of(stream, part)
        if stream.expires_before:
            times = [time for time in times if not stream.has_expired(time)]
        ends, rows = ends + ([min(times), max(times)] if times else []), rows + len(part)
    streams.refuse_long_span(stream.config, (min(ends), max(ends)) if ends else None)
    with database.write() as connection:
        streams.lock(connection, stream)
        _renew(connection, stream.id)
        if claim:
            claim(connection)
        ids = {_add(connection, stream, body, action, is_copy=False) for body in bodies}
        ids |= {_add(connection, stream, body, "withdraw", is_copy=False) for body in withdrawals}
    del bodies
    written = Written(stream.version)
    _drain(database, stream.id, ids, written, more)
    # Only after a long stall can a worker have stored some, and how they fared is not known.
    written.unchanged += rows - written.rows
    return written


def abandoned(connection: Connection) -> list[int]:
    """The streams with parts that nobody has stored for a while."""
    query = select(tables.streams.c.id).where(_lapsed(), streams.HAS_PENDING_PARTS)
    return list(connection.scalars(query))


def finish(database: Database, stream_id: int) -> None:
    _drain(database, stream_id, set(), Written(0), None)


def _drain(
    database: Database, stream_id: int, ours: set[int], written: Written, more: bool | None
) -> None:
    """Store our parts, with the abandoned ones and the copies that lie before or right behind."""
    waiting = select(pending_parts.c.id, pending_parts.c.is_copy)
    waiting = waiting.where(pending_parts.c.stream_id == stream_id).order_by(pending_parts.c.id)
    lapsed = select(_lapsed()).where(tables.streams.c.id == stream_id)
    while True:
        with database.write() as connection:
            if (stream := streams.lock_by_id(connection, stream_id)) is None:
                return
            oldest = connection.execute(waiting.limit(COPIES_AT_ONCE)).all()
            if more is not None:
                streams.hold(connection, stream_id, more)
            if not oldest:
                return
            first, pause = oldest[0].id, 0.0
            if copies := [part.id for part in takewhile(lambda part: part.is_copy, oldest)]:
                _store(connection, stream, copies, Written(0))
            elif first in ours:
                _store(connection, stream, [first], written)
                _renew(connection, stream_id)
            elif connection.scalar(lapsed):
                _store(connection, stream, [first], Written(0))
            elif first < max(ours, default=0):
                pause = WAIT_SECONDS
            else:
                return
        time.sleep(pause)
        database.make_way()


def _store(connection: Connection, stream: Stream, ids: list[int], written: Written) -> None:
    """The first of these parts, and as many more as make a transaction's worth of rows."""
    taken: list[tuple[Action, list[Any]]] = []
    for number in ids:
        take = delete(pending_parts).where(pending_parts.c.id == number)
        part = connection.execute(
            take.returning(pending_parts.c.action, pending_parts.c.body)
        ).one()
        taken.append((part.action or "put", unpacked(stream, part.body)))
        if sum(len(rows) for _, rows in taken) >= PART:
            break
    for action, alike in groupby(taken, lambda part: part[0]):
        parts = [rows for _, rows in alike]
        parts = [[row for rows in parts for row in rows]] if action == "put" else parts
        writing.write(connection, stream, parts, written, checked=True, action=action)


def packed(rows: Sequence[Any]) -> bytes:
    return compressed(orjson.dumps([*map(tuple, rows)]))


def unpacked(stream: Stream, body: bytes) -> list[Any]:
    make = as_count if stream.config.kind == "counts" else as_event
    return list(map(make, orjson.loads(zstandard.decompress(body))))


def _add(
    connection: Connection, stream: Stream, body: bytes, action: Action, *, is_copy: bool
) -> int:
    values = {"stream_id": stream.id, "is_copy": is_copy, "body": body, "action": action}
    add = insert(pending_parts).returning(pending_parts.c.id)
    return int(connection.execute(add, values).scalar_one())


def _renew(connection: Connection, stream_id: int) -> None:
    change = update(tables.streams).where(tables.streams.c.id == stream_id)
    connection.execute(change.values(storing_until=now() + LEASE))


def _lapsed() -> ColumnElement[bool]:
    return func.coalesce(tables.streams.c.storing_until, 0) <= now()
