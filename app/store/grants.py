"""The streams that keys and subscriptions are limited to, as streams come and go."""

from collections.abc import Callable, Sequence

from sqlalchemy import Table, select, update

from app.store import streams
from app.store.sql import tables
from app.store.sql.database import Connection
from app.store.sql.notification_tables import webhooks
from core.config import ConfigError
from core.streams import splitting


def meant(
    connection: Connection, names: Sequence[str] | None, may_make: bool = False
) -> list[str] | None:
    """These streams, and those that `split` has made from them. Raises ConfigError for one that
    is not there, unless the holder `may_make` it."""
    if names is None:
        return None
    found = []
    for name in names:
        alike = streams.named_like(connection, name)
        if name not in alike and (not may_make or name.lower() == "all"):
            hint = "leave `streams` out for all" if name.lower() == "all" else "make it first"
            raise ConfigError("streams", f"there is no stream {name}; {hint}")
        found += [name, *(n for n, its in alike.items() if splitting.is_split(n, its.config, name))]
    return [*dict.fromkeys(found)]


def extend(connection: Connection, model: str, split: str) -> None:
    """Whatever covers a template covers each stream that is made from it."""
    for table in tables.keys, webhooks:
        _change(connection, table, model, lambda names: [*dict.fromkeys([*names, split])])


def end(connection: Connection, stream: str) -> None:
    """No key that was given this stream has a later one of its name."""
    _change(connection, tables.keys, stream, lambda names: [n for n in names if n != stream])


def _change(
    connection: Connection, table: Table, name: str, changed: Callable[[list[str]], list[str]]
) -> None:
    limited = select(table.c.id, table.c.streams).where(table.c.streams.is_not(None))
    for id_, names in connection.execute(limited.order_by(table.c.id)).all():
        if name in names:
            connection.execute(
                update(table).where(table.c.id == id_).values(streams=changed(names))
            )
