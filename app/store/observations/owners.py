"""Whose each source is, for `write` keys that were given none.

A source belongs to whoever first sends as it. Keys of one name are one sender, so that a key can
be replaced.
"""

from collections.abc import Collection

from sqlalchemy import exists, select

from app.store.keys import Key
from app.store.sql import tables
from app.store.sql.database import Connection
from app.store.sql.inserts import insert_rows
from app.store.streams import Stream

owners = tables.source_owners


def sources_of(connection: Connection, stream: Stream, key: Key) -> set[str] | None:
    """Those whose rows it may see. None if it may see all."""
    if not key.takes_sources:
        return None if key.source is None else {key.source}
    ours = owners.c.stream_id == stream.id, owners.c.owner == key.name
    return set(connection.scalars(select(owners.c.source).where(*ours)))


def foreign(connection: Connection, stream: Stream, key: Key, sources: Collection[str]) -> set[str]:
    """Of these sources, those that it may not send as."""
    if (own := sources_of(connection, stream, key)) is None:
        return set()
    return {s for s in {*sources} - own if key.source or _is_taken(connection, stream, s)}


def add(connection: Connection, stream: Stream, key: Key, sources: Collection[str]) -> None:
    """The caller holds the stream's lock."""
    new = {*sources} - (sources_of(connection, stream, key) or set())
    insert_rows(connection, owners, [(stream.id, source, key.name) for source in new])


def _is_taken(connection: Connection, stream: Stream, source: str) -> bool:
    column = tables.keys.c
    given = select(column.streams).where(column.source == source, column.revoked_at.is_(None))
    if any(names is None or stream.name in names for names in connection.scalars(given)):
        return True
    rows = tables.counts if stream.config.kind == "counts" else tables.events
    return any(
        connection.scalar(select(exists().where(t.c.stream_id == stream.id, t.c.source == source)))
        for t in (owners, rows)
    )
