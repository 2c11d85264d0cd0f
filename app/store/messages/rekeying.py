"""Events that were stored under a digest with no key get the keyed digest of that digest.

A report's number is digested in the same two steps, so it still meets them.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Any

from sqlalchemy import and_, bindparam, delete, select, update

from app.store import changes, streams
from app.store.messages import digests, statements
from app.store.messages.digests import Digest
from app.store.sql.database import Connection, Database, now
from app.store.sql.message_tables import unkeyed_events
from app.store.sql.tables import analyses, earlier_events, events
from app.store.streams import Stream
from core.streams.linkage import Identity, Statement
from core.streams.observations import Event, as_event

AT_ONCE = 5000

_DIGEST = re.compile(r"[0-9a-f]{32}")
_ID = attrgetter("id")
_KEY = ("stream_id", "source", "id")


def next_stream(connection: Connection) -> int | None:
    """One that still has such events."""
    found: int | None = connection.scalar(select(unkeyed_events.c.stream_id).limit(1))
    return found


def key_some(connection: Connection, stream_id: int, digest: Digest) -> None:
    """Each becomes a statement of which only the number is known, and keeps its earlier values."""
    if (stream := streams.lock_by_id(connection, stream_id)) is None:
        return
    listed = unkeyed_events.c
    waiting = select(listed.source, listed.id).where(listed.stream_id == stream_id)
    joined = waiting.add_columns(*events.c[3:-1]).outerjoin(
        events, and_(*(events.c[name] == listed[name] for name in _KEY))
    )
    found = [*map(as_event, connection.execute(joined.limit(AT_ONCE)))]
    if not found:
        return
    values = [{"of": e.source, "old": e.id, "new": digest(e.id)} for e in found]
    for table in (events, earlier_events, unkeyed_events):
        named = table.c.source == bindparam("of"), table.c.id == bindparam("old")
        change = (
            delete(table) if table is unkeyed_events else update(table).values(id=bindparam("new"))
        )
        connection.execute(change.where(table.c.stream_id == stream_id, *named), values)
    kept = [e._replace(id=digest(e.id)) for e in found if e.retracted is not None]  # else expired
    statements.put(connection, stream_id, [Statement(e, Identity(e.id), 0, now()) for e in kept])
    if connection.execute(waiting.limit(1)).first() is None:
        _key_analyses(connection, stream, digest)
        # Point monitors take the cases of one moment in the order of their ids.
        changes.restart_monitors(connection, stream_id)


def _key_analyses(connection: Connection, stream: Stream, digest: Digest) -> None:
    """A local Knox test names its cases."""
    ours = analyses.c.stream_id == stream.id
    for id_ in connection.scalars(select(analyses.c.id).where(ours)).all():
        result = connection.scalar(select(analyses.c.result).where(analyses.c.id == id_))
        if result and isinstance(local := result.get("local"), list):
            named = [Event(case["source"], case["id"], None) for case in local]
            keyed = _renamed(connection, stream, named, digest)
            result["local"] = [c | {"id": e.id} for c, e in zip(local, keyed, strict=True)]
            connection.execute(update(analyses).where(analyses.c.id == id_).values(result=result))


def may_be_keyed(id_: str) -> bool:
    return bool(_DIGEST.fullmatch(id_))


def under_present_ids(
    database: Database, keys: Sequence[str], stream: Stream, parts: Iterable[list[Any]]
) -> Iterator[list[Any]]:
    """Posted rows, of which some may name a case by the id that it had before it was keyed."""
    for part in parts:
        if stream.config.kind == "events" and any(map(_DIGEST.fullmatch, map(_ID, part))):
            with database.read() as connection:
                if statements.any_in(connection, stream) and (
                    secret := digests.stored(connection, keys)
                ):
                    part = _renamed(connection, stream, part, secret.digest)
        yield part


def _renamed(
    connection: Connection, stream: Stream, rows: Sequence[Event], digest: Digest
) -> list[Event]:
    keyed = {row.id: digest(row.id) for row in rows if may_be_keyed(row.id)}
    known = {found.key for found in statements.numbered(connection, stream, keyed.values())}
    return [
        row._replace(id=keyed[row.id]) if (row.source, keyed.get(row.id)) in known else row
        for row in rows
    ]
