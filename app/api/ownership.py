"""Keeping each sender to its own sources."""

from collections.abc import Collection

from app.intake.problems import ForeignSourceError
from app.store import streams
from app.store.keys import Key
from app.store.observations import owners
from app.store.sql.database import Connection, Database
from app.store.streams import Stream


def require(connection: Connection, stream: Stream, key: Key, sources: Collection[str]) -> None:
    """That each is its own, or nobody's yet."""
    if not (foreign := owners.foreign(connection, stream, key, sources)):
        return
    if key.source:
        raise ForeignSourceError(f"this key is only for the source {key.source}")
    what = f"the source {min(foreign)} is" if min(foreign) else "the rows with no source are"
    raise ForeignSourceError(
        f"in stream {stream.name}, {what} another sender's; send as a source of your own, or ask "
        "for a key with that `source` or with `all_sources`"
    )


def claim(
    database: Database, stream: Stream, key: Key, sources: Collection[str], dry_run: bool
) -> set[str] | None:
    """Before it sends as these sources. Returns all that it has taken, if it takes any."""
    if not key.takes_sources:
        return None
    with database.read() as connection:
        own = owners.sources_of(connection, stream, key) or set()
        if new := {*sources} - own:
            require(connection, stream, key, new)
    if new and not dry_run:
        with database.write() as connection:
            streams.lock_by_id(connection, stream.id)
            require(connection, stream, key, sources)
            owners.add(connection, stream, key, sources)
    return own | new
