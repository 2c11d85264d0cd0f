"""The audit trail: who changed what. An entry commits with its change, and holds no secret."""

from typing import Any

from sqlalchemy import insert, select

from app.store.keys import Key
from app.store.sql import moments
from app.store.sql.database import Connection, now
from app.store.sql.tables import audit


def record(
    connection: Connection, key: Key, action: str, target: str, detail: dict[str, Any]
) -> None:
    entry = {"key": key.id, "key_name": key.name, "action": action, "target": target}
    connection.execute(insert(audit), entry | {"detail": detail, "created_at": now()})


def page(connection: Connection, after: int, limit: int) -> list[tuple[int, dict[str, Any]]]:
    rows = connection.execute(
        select(audit).where(audit.c.id > after).order_by(audit.c.id).limit(limit)
    )
    return [(row.id, row._asdict() | {"at": moments.text(row.created_at)}) for row in rows]
