"""Storing a large post in parts, so that it keeps no other write waiting.

One short transaction sets all its rows aside, and from then on the post is certain to be stored:
if its own process dies, a worker takes over. The stream's monitors wait until it is whole.

A stream's parts are stored oldest first. A small post does not wait for them, but leaves a copy
behind them, so that they cannot undo it.
"""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import takewhile
from typing import Any, Literal, NamedTuple

from sqlalchemy import ColumnElement, bindparam, delete, exists, func, insert, select, update
from sqlalchemy.exc import IntegrityError

from app.store import streams
from app.store.errors import ConflictError
from app.store.imports import records, reverting
from app.store.observations import parts, writing
from app.store.observations.marks import Trace
from app.store.observations.writing import Action, Written
from app.store.sql import moments, tables
from app.store.sql.database import Connection, Database, now
from app.store.sql.tables import pending_parts
from app.store.streams import Stream

PART = 10_000
"""Rows in a transaction."""
NEW_PART = 100_000
"""Rows in a transaction, if they are plainly new."""
MOST_AT_ONCE = 20_000
"""A post of no more rows needs no parts."""
LEASE = 30 * moments.SECOND
"""Parts are abandoned when none has been stored for this long."""
WAIT_SECONDS, LONGEST_WAIT_SECONDS = 0.1, 60
COPIES_AT_ONCE = 500

_HAS_PARTS = select(exists().where(pending_parts.c.stream_id == bindparam("stream")))


class OvertakenError(ConflictError):
    """Another file has changed much of the stream since this request was compared with it."""


class Part(NamedTuple):
    action: Action | Literal["create", "revert", "settle"]
    """To `create` is to put rows that were plainly new. The last two undo an import."""
    body: bytes


def has_parts(connection: Connection, stream: Stream) -> bool:
    return bool(connection.scalar(_HAS_PARTS, {"stream": stream.id}))


@contextmanager
def whole_view(database: Database, stream: Stream) -> Iterator[Connection]:
    """For reading the stream, once no post is half stored."""
    deadline = time.monotonic() + LONGEST_WAIT_SECONDS
    while time.monotonic() < deadline:
        with database.read(long=True) as connection:
            if not has_parts(connection, stream):
                yield connection
                return
        time.sleep(2 * WAIT_SECONDS)
    raise ConflictError(f"stream {stream.name} is storing a large post; send again")


def turn(connection: Connection, stream: Stream) -> int:
    """How many large posts, replacements and undoings the stream has accepted."""
    query = select(tables.streams.c.replacements).where(tables.streams.c.id == stream.id)
    return connection.scalar(query) or 0


def claim(connection: Connection, stream: Stream, seen: int | None) -> None:
    """Take the next turn of the locked stream. A request that rests on what it has `seen` is
    refused if another has come between, so that two files never leave a mix of both."""
    if seen not in (None, last := turn(connection, stream)):
        raise OvertakenError(f"another file is replacing stream {stream.name}; send again")
    change = update(tables.streams).where(tables.streams.c.id == stream.id)
    connection.execute(change.values(replacements=last + 1))


def add(
    connection: Connection,
    stream: Stream,
    new: Iterable[Part],
    import_id: int | None,
    *,
    are_copies: bool = False,
) -> set[int]:
    """Set parts aside in the locked stream. Returns their ids, for `drain`."""
    if not are_copies:
        _renew(connection, stream.id)
    values = {"stream_id": stream.id, "is_copy": are_copies, "import_id": import_id}
    one = insert(pending_parts).returning(pending_parts.c.id)
    return {connection.execute(one, values | part._asdict()).scalar_one() for part in new}


def abandoned(connection: Connection) -> list[int]:
    """The streams with parts that nobody has stored for a while."""
    query = select(tables.streams.c.id).where(_lapsed(), streams.HAS_PENDING_PARTS)
    return list(connection.scalars(query))


def finish(database: Database, stream_id: int) -> None:
    drain(database, stream_id, set(), Written(0), None)


def drain(
    database: Database, stream_id: int, ours: set[int], written: Written, more: bool | None
) -> None:
    """Store our parts, with the abandoned ones and the copies that lie before or right behind.

    `more` says whether the monitors are to wait for further rows. None leaves that as it is.
    """
    in_bulk = True
    while True:
        try:
            with database.write() as connection:
                pause = _step(connection, stream_id, ours, written, more, in_bulk)
        except IntegrityError:  # a key that was new has been taken since
            if not in_bulk:
                raise
            in_bulk = False
            continue
        if pause is None:
            return
        in_bulk = True
        time.sleep(pause)
        database.make_way()


def _step(
    connection: Connection,
    stream_id: int,
    ours: set[int],
    written: Written,
    more: bool | None,
    in_bulk: bool,
) -> float | None:
    """Returns the seconds to wait before the next, or None if it was the last."""
    if (stream := streams.lock_by_id(connection, stream_id)) is None:
        return None
    waiting = select(pending_parts.c.id, pending_parts.c.is_copy)
    waiting = waiting.where(pending_parts.c.stream_id == stream_id).order_by(pending_parts.c.id)
    oldest = connection.execute(waiting.limit(COPIES_AT_ONCE)).all()
    if more is not None:
        streams.hold(connection, stream_id, more)
    if not oldest:
        return None
    first, rows = oldest[0].id, 0
    if copies := [part.id for part in takewhile(lambda part: part.is_copy, oldest)]:
        while copies and rows < PART:
            rows += _store(connection, stream, copies.pop(0), in_bulk).rows
    elif first in ours:
        written.include(_store(connection, stream, first, in_bulk))
        _renew(connection, stream_id)
    elif connection.scalar(select(_lapsed()).where(tables.streams.c.id == stream_id)):
        _store(connection, stream, first, in_bulk)
    else:
        return WAIT_SECONDS if first < max(ours, default=0) else None
    return 0


def _store(connection: Connection, stream: Stream, part_id: int, in_bulk: bool) -> Written:
    take = delete(pending_parts).where(pending_parts.c.id == part_id).returning(pending_parts)
    part = connection.execute(take).one()
    written, trace = Written(stream.version), Trace()
    if part.action in ("revert", "settle"):
        step = reverting.revert if part.action == "revert" else reverting.settle
        step(connection, stream, parts.loaded(part.body))
        return written
    if part.action == "create":
        from app.store.observations import bulk

        is_first = not records.get(connection, part.import_id).facts.get("created")
        if not (in_bulk and bulk.create(connection, stream, part.body, written, trace, is_first)):
            _divide(connection, stream, part, written, trace)
    else:
        rows = parts.as_rows(stream, parts.loaded(part.body))
        action: Action = part.action or "put"
        writing.write(connection, stream, [rows], written, checked=True, action=action, trace=trace)
    if part.import_id:
        records.extend(connection, part.import_id, trace, None if part.is_copy else written)
    return written


def _divide(
    connection: Connection, stream: Stream, part: Any, written: Written, trace: Trace
) -> None:
    """Put a transaction's worth of its rows one by one, and leave the rest in its place."""
    frame = parts.loaded(part.body)
    rows = parts.as_rows(stream, frame[:PART])
    writing.write(connection, stream, [rows], written, checked=True, trace=trace)
    if len(frame) > PART:
        rest = part._asdict() | {"body": parts.packed(frame[PART:])}
        connection.execute(insert(pending_parts), rest)


def _renew(connection: Connection, stream_id: int) -> None:
    change = update(tables.streams).where(tables.streams.c.id == stream_id)
    connection.execute(change.values(storing_until=now() + LEASE))


def _lapsed() -> ColumnElement[bool]:
    return func.coalesce(tables.streams.c.storing_until, 0) <= now()
