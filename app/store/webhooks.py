"""Webhook endpoints."""

import base64
import secrets
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Row, delete, insert, select

from app.store import moments
from app.store.database import Connection, now
from app.store.errors import NotFoundError
from app.store.tables import webhooks


def _view(row: Row[Any]) -> dict[str, Any]:
    return {
        "id": row.public_id,
        "url": row.url,
        "streams": row.streams,
        "types": row.types,
        "enabled": row.enabled,
        "created_at": moments.text(row.created_at),
    }


def add(
    connection: Connection, url: str, streams: Sequence[str] | None, types: Sequence[str] | None
) -> dict[str, Any]:
    """The only answer that holds the secret."""
    columns = {
        "public_id": f"whk_{secrets.token_hex(10)}",
        "url": url,
        "secret": "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode(),
        "streams": streams,
        "types": types,
        "enabled": True,
        "created_at": now(),
    }
    row = connection.execute(insert(webhooks).returning(webhooks), columns).one()
    return _view(row) | {"secret": row.secret}


def _row(connection: Connection, public_id: str) -> Row[Any]:
    row = connection.execute(select(webhooks).where(webhooks.c.public_id == public_id)).first()
    if row is None:
        raise NotFoundError("webhook", public_id)
    return row


def get(connection: Connection, public_id: str) -> dict[str, Any]:
    return _view(_row(connection, public_id))


def page(connection: Connection, after: int, limit: int) -> list[tuple[int, dict[str, Any]]]:
    query = select(webhooks).where(webhooks.c.id > after).order_by(webhooks.c.id).limit(limit)
    return [(row.id, _view(row)) for row in connection.execute(query)]


def remove(connection: Connection, public_id: str) -> None:
    connection.execute(delete(webhooks).where(webhooks.c.id == _row(connection, public_id).id))
