"""Deleting the fields that a stream no longer keeps."""

from collections.abc import Collection
from typing import Any

from sqlalchemy import ColumnElement, Text, cast, func, update
from sqlalchemy.dialects.postgresql import JSONB

from app.store.imports import traces
from app.store.sql.database import Connection
from app.store.sql.import_tables import forget_mirror
from app.store.sql.message_tables import statements
from app.store.sql.tables import events


def forget(connection: Connection, stream_id: int, names: Collection[str]) -> None:
    if not names:
        return
    traces.forget_kept(connection, stream_id, names)
    forget_mirror(connection, stream_id)
    for table in (events, statements):
        left: ColumnElement[Any] = table.c.kept
        for name in names:
            if connection.dialect.name == "sqlite":
                left = func.json_remove(left, f'$."{name}"')
            else:
                left = cast(cast(left, JSONB).op("-")(cast(name, Text)), Text)
        ours = (table.c.stream_id == stream_id) & table.c.kept.is_not(None)
        connection.execute(update(table).where(ours).values(kept=func.nullif(left, "{}")))
