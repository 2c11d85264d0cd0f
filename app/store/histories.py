"""Reading the histories of alarms and outbreaks, and an outbreak's notes."""

from typing import Any

from sqlalchemy import Column, Select, select

from app.store.alarm_records import Note
from app.store.sql import moments
from app.store.sql.database import Connection
from app.store.sql.triage_tables import outbreak_notes, outbreaks

PAGE = 100


def page(
    connection: Connection, owner: Column[int], owner_id: int, before: int, limit: int
) -> tuple[list[Any], str | None]:
    """The latest entries before a cursor, the oldest first, and the cursor of earlier ones."""
    column = owner.table.c
    query = select(column.id, column.entry).where(owner == owner_id).order_by(column.id.desc())
    if before:
        query = query.where(column.id < before)
    rows = connection.execute(query.limit(limit + 1)).all()
    earlier = str(rows[limit - 1].id) if len(rows) > limit else None
    return [row.entry for row in reversed(rows[:limit])], earlier


def with_note(query: Select[Any], is_shown: bool) -> Select[Any]:
    """A query of outbreaks, with each one's latest note only for those who may see it."""
    column = outbreak_notes.c
    latest = select(column.text).where(column.outbreak_id == outbreaks.c.id)
    note = latest.order_by(column.id.desc()).limit(1).scalar_subquery().label("note")
    return query.add_columns(note) if is_shown else query


def notes(connection: Connection, outbreak_id: int) -> list[Note]:
    column = outbreak_notes.c
    thread = select(outbreak_notes).where(column.outbreak_id == outbreak_id).order_by(column.id)
    return [
        {"at": moments.text(note.created_at), "by": note.author, "text": note.text}
        for note in connection.execute(thread)
    ]
