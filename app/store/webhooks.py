"""Webhook endpoints, and their delivery logs."""

import base64
import secrets
from collections.abc import Sequence
from datetime import datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import orjson
from pydantic import Field
from sqlalchemy import ColumnElement, Row, delete, exists, insert, select, update

from app.store import outbox
from app.store.errors import NotFoundError
from app.store.sql import moments
from app.store.sql.database import Connection, now
from app.store.sql.notification_tables import deliveries, webhooks
from core.config import Config
from core.results.records import TypedDict
from core.streams.settings import TimeZone


class Tested(TypedDict):
    """The webhook that is being tested."""

    id: str


class DigestTime(Config):
    """When each day's digest is sent."""

    at: str = Field("07:00", pattern=r"^([01][0-9]|2[0-3]):[0-5][0-9]$")
    timezone: TimeZone = "UTC"

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    def next_after(self, moment: int) -> int:
        today = moments.as_datetime(moment).astimezone(self.zone).date()
        days = (today + timedelta(ahead) for ahead in range(3))
        times = (datetime.combine(day, time.fromisoformat(self.at), self.zone) for day in days)
        return next(at for t in times if (at := round(t.timestamp()) * moments.SECOND) > moment)


def _new_secret() -> str:
    return "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode()


def _view(connection: Connection, row: Row[Any]) -> dict[str, Any]:
    return {
        "id": row.public_id,
        "url": row.url,
        "format": row.format or "standard",
        "digest": row.digest,
        "streams": row.streams,
        "types": row.types,
        "enabled": row.enabled,
        "trouble": _trouble(connection, row),
        "created_at": moments.text(row.created_at),
    }


def _overtaken() -> ColumnElement[bool]:
    """Whether later news on a delivery's subject has arrived."""
    later = deliveries.alias()
    return exists().where(
        later.c.webhook_id == deliveries.c.webhook_id,
        later.c.status == "delivered",
        later.c.subject == deliveries.c.subject,
        later.c.id > deliveries.c.id,
    )


def _trouble(connection: Connection, row: Row[Any]) -> str | None:
    """A success with other messages does not clear it, since an endpoint may refuse only some."""
    if not row.enabled:
        return "it answered 410, and is disabled"
    status, is_test = deliveries.c.status, deliveries.c.type == "webhook.test"
    undelivered = select(deliveries.c.log, deliveries.c.created_at).where(
        deliveries.c.webhook_id == row.id,
        status.in_(["pending", "failed"]),
        (status == "pending") | ~(is_test | _overtaken()),
    )
    oldest = connection.execute(undelivered.order_by(deliveries.c.id).limit(outbox.AT_ONCE)).all()
    if (failing := next((found for found in oldest if found.log), None)) is None:
        return None
    since = moments.as_datetime(failing.created_at)
    return f"{failing.log[-1]['outcome']}, for a message of {since:%Y-%m-%d %H:%M} UTC"


def in_trouble(connection: Connection) -> list[dict[str, Any]]:
    return [view for _, view in page(connection, 0, 1 << 30) if view["trouble"]]


def add(
    connection: Connection,
    url: str,
    streams: Sequence[str] | None,
    types: Sequence[str] | None,
    format_: str | None = None,
    digest: DigestTime | None = None,
) -> dict[str, Any]:
    """The only answer that holds the secret."""
    columns = {
        "public_id": f"whk_{secrets.token_hex(10)}",
        "url": url,
        "secret": _new_secret(),
        "streams": streams,
        "types": types,
        "format": format_,
        "digest": digest and digest.model_dump(),
        "digest_at": digest and digest.next_after(now()),
        "enabled": True,
        "created_at": now(),
    }
    row = connection.execute(insert(webhooks).returning(webhooks), columns).one()
    return _view(connection, row) | {"secret": row.secret}


def _row(connection: Connection, public_id: str) -> Row[Any]:
    row = connection.execute(select(webhooks).where(webhooks.c.public_id == public_id)).first()
    if row is None:
        raise NotFoundError("webhook", public_id)
    return row


def get(connection: Connection, public_id: str) -> dict[str, Any]:
    return _view(connection, _row(connection, public_id))


def page(connection: Connection, after: int, limit: int) -> list[tuple[int, dict[str, Any]]]:
    query = select(webhooks).where(webhooks.c.id > after).order_by(webhooks.c.id).limit(limit)
    return [(row.id, _view(connection, row)) for row in connection.execute(query)]


def remove(connection: Connection, public_id: str) -> None:
    connection.execute(delete(webhooks).where(webhooks.c.id == _row(connection, public_id).id))


def rotate(connection: Connection, public_id: str, overlap_seconds: int) -> dict[str, Any]:
    """A new secret. The old one signs too, for a while."""
    change = update(webhooks).where(webhooks.c.id == _row(connection, public_id).id)
    change = change.values(
        secret=_new_secret(),
        old_secret=webhooks.c.secret,
        old_secret_expires_at=now() + overlap_seconds * moments.SECOND,
    )
    row = connection.execute(change.returning(webhooks)).one()
    return _view(connection, row) | {"secret": row.secret}


def _delivery(row: Row[Any]) -> dict[str, Any]:
    return {
        "id": row.public_id,
        "type": row.type,
        "status": row.status,
        "attempts": row.attempts,
        "log": row.log,
        "next_attempt_at": moments.text(row.due_at),
        "created_at": moments.text(row.created_at),
        "message": orjson.loads(row.body),
    }


def delivery_page(
    connection: Connection, public_id: str, status: str | None, after: int, limit: int
) -> list[tuple[int, dict[str, Any]]]:
    query = select(deliveries).where(
        deliveries.c.webhook_id == _row(connection, public_id).id, deliveries.c.id > after
    )
    if status is not None:
        query = query.where(deliveries.c.status == status)
    rows = connection.execute(query.order_by(deliveries.c.id).limit(limit))
    return [(row.id, _delivery(row)) for row in rows]


def send_test(connection: Connection, public_id: str) -> tuple[int, dict[str, Any]]:
    """Returns the webhook's id in the queue, and the delivery."""
    webhook_id = _row(connection, public_id).id
    subject = f"test {secrets.token_hex(8)}"  # its own, so that it waits behind nothing
    row = outbox.new_row(webhook_id, outbox.Message("webhook.test", subject, Tested(id=public_id)))
    added = connection.execute(insert(deliveries).returning(deliveries), row).one()
    return webhook_id, _delivery(added)


def replay(connection: Connection, public_id: str) -> tuple[int, int]:
    """Enable it and retry its failed messages. Returns its id in the queue, and how many.

    A message stays failed if later news on its subject has arrived, which it would seem to undo.
    """
    webhook_id = _row(connection, public_id).id
    connection.execute(update(webhooks).where(webhooks.c.id == webhook_id).values(enabled=True))
    failed = (deliveries.c.webhook_id == webhook_id) & (deliveries.c.status == "failed")
    change = update(deliveries).where(failed, ~_overtaken())
    change = change.values(status="pending", due_at=now(), replayed_after=deliveries.c.attempts)
    return webhook_id, connection.execute(change).rowcount
