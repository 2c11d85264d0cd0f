"""Whether a file has been stored before."""

from sqlalchemy import select

from app.store.sql.database import Connection
from app.store.sql.import_tables import imports
from app.store.streams import Stream


def is_imported(connection: Connection, stream: Stream, digest: str, source: str | None) -> bool:
    row = imports.c
    same = (row.facts["digest"].as_string() == digest) & (row.facts["source"].as_string() == source)
    query = select(row.id).where(row.stream_id == stream.id, row.undone_at.is_(None), same)
    return connection.scalar(query.limit(1)) is not None
