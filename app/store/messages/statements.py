"""The statements that hospitals have made to a stream, and the events that follow from them."""

from collections.abc import Iterable, Iterator
from typing import Any

import orjson
from sqlalchemy import Row, bindparam, delete, exists, func, select

from app.store.imports import records
from app.store.imports.records import About
from app.store.messages import uninterpreted
from app.store.observations import writing
from app.store.observations.marks import Trace
from app.store.sql.database import Connection, now
from app.store.sql.inserts import insert_rows
from app.store.sql.message_tables import statement_names, statements
from app.store.sql.tables import events
from app.store.streams import Stream
from core.streams.calendar import DAY
from core.streams.observations import Event
from core.streams.report_identity import Identity, Traits
from core.streams.report_versions import Version
from core.streams.statement import MERGED, Statement
from core.streams.statement_ledger import Ledger

AT_ONCE = 2000

ID = "^[0-9a-f]{32}$"
"""The form of a statement's id."""

_NUMBERED = select(statements).where(
    statements.c.stream_id == bindparam("stream"),
    statements.c.number.in_(bindparam("names", expanding=True)),
)
_NAMED = select(statement_names.c.number).where(
    statement_names.c.stream_id == bindparam("stream"),
    statement_names.c.name.in_(bindparam("names", expanding=True)),
)


def _parts(names: Iterable[str], stream: Stream) -> Iterator[dict[str, object]]:
    listed = sorted(names)
    for first in range(0, len(listed), AT_ONCE):
        yield {"stream": stream.id, "names": listed[first : first + AT_ONCE]}


def any_in(connection: Connection, stream: Stream) -> bool:
    return bool(connection.scalar(select(exists().where(statements.c.stream_id == stream.id))))


def _numbered(connection: Connection, stream: Stream, numbers: Iterable[str]) -> list[Statement]:
    found = (connection.execute(_NUMBERED, part).all() for part in _parts(numbers, stream))
    return [_statement(row) for rows in found for row in rows]


def around(connection: Connection, stream: Stream, names: Iterable[str]) -> list[Statement]:
    """Those that go by one of these names, and all that share a name with any that is found."""
    found: list[Statement] = []
    asked, read, waiting = set[str](), set[str](), set(names)
    while waiting:
        asked |= waiting
        named = (connection.scalars(_NAMED, part).all() for part in _parts(waiting, stream))
        numbers = {name for name in waiting if not name.startswith(MERGED)}.union(*named) - read
        read |= numbers
        found += (new := _numbered(connection, stream, numbers))
        waiting = {name for statement in new for name in statement.sought} - asked
    return found


def _statement(row: Row[*tuple[Any, ...]]) -> Statement:
    place = row.time, row.x, row.y, row.region
    event = Event(row.source, row.id, *place, "", row.time is None, row.kept, row.reported_at)
    aliases, traits, resource, visits, signs, day, stays, is_merge, lacks = row.identity
    named = row.number, tuple(aliases), _traits(traits), resource, tuple(visits)
    identity = Identity(*named, _traits(signs), day, tuple(stays), is_merge)
    version = Version(row.stage, *row.version)
    return Statement(event, identity, version, tuple(lacks), row.known_at, row.arrival)


def _traits(stored: dict[str, list[str]]) -> Traits:
    return {name: tuple(values) for name, values in stored.items()}


def ledger(
    connection: Connection, stream: Stream, new: Iterable[Statement], own: set[str] | None = None
) -> Ledger:
    """With all that is stored and bears on the new statements, of their sender's `own` sources if
    it is limited to some. It only reads."""
    stored = around(connection, stream, {name for statement in new for name in statement.sought})
    return Ledger([one for one in stored if own is None or one.event.source in own], now())


def commit(connection: Connection, stream: Stream, entered: Ledger, about: About) -> int:
    """The caller has held the stream's lock since it read the ledger. Returns the version."""
    _put(connection, stream.id, [*entered.entered.values()])
    changed, reported = [*entered.events.values()], entered.reported
    parts = [changed] if changed or reported else []
    written = writing.write(connection, stream, parts, also_reported=reported)
    if written.version != stream.version:  # most messages are no case, in most streams
        entry = records.Entry.of(about)._replace(kind="messages")
        records.add(connection, stream, entry, written, Trace([], [[stream.version] * 2]))
    return written.version


def _put(connection: Connection, stream_id: int, new: list[Statement]) -> None:
    rows, names = [], set()
    for statement in new:
        event, own = statement.event, statement.identity
        named = own.aliases, own.traits, own.resource, own.visits, own.signs, own.day, own.stays
        identity = orjson.dumps([*named, own.is_merge, statement.lacks]).decode()
        place = event.time, event.x, event.y, event.region, event.kept
        order = event.reported_at, statement.version.stage, statement.arrival
        dated = orjson.dumps(statement.version[1:]).decode(), statement.known_at
        rows.append((stream_id, own.number, *statement.key, *place, *order, identity, *dated))
        names |= {(stream_id, name, own.number) for name in statement.names}
    insert_rows(connection, statements, sorted(rows, key=lambda row: row[:4]), replace=True)
    if names:
        marks = ", ".join(["?" if connection.dialect.name == "sqlite" else "%s"] * 3)
        insert = f"INSERT INTO statement_names VALUES ({marks}) ON CONFLICT DO NOTHING"
        connection.exec_driver_sql(insert, sorted(names))


def expire(connection: Connection, stream: Stream, time: int) -> None:
    """Delete all that is kept of messages about the days before this time."""
    column, names = statements.c, statement_names.c
    # One that is no case has no time, and can only be about the days up to its stamp.
    about = func.coalesce(column.time, column.reported_at + DAY, column.arrival + DAY)
    # A later version may have moved its case to a day that is kept.
    its_event = (events.c[name] == column[name] for name in ("stream_id", "source", "id"))
    stands = exists().where(*its_event, events.c.time >= time)
    ours = column.stream_id == stream.id
    connection.execute(delete(statements).where(ours, about < time, ~stands))
    kept = exists().where(column.stream_id == names.stream_id, column.number == names.number)
    connection.execute(delete(statement_names).where(names.stream_id == stream.id, ~kept))
    uninterpreted.clear(connection, stream, before=time)
