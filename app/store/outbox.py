"""The outbox: messages stored with the change they tell of, until they are delivered."""

import secrets
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import orjson
from sqlalchemy import ColumnElement, exists, insert, select, update

from app.store import moments
from app.store.database import Connection, now
from app.store.tables import deliveries, webhooks

MessageType = Literal[
    "alarm.opened",
    "alarm.updated",
    "alarm.resolved",
    "alarm.retracted",
    "source.silent",
    "monitor.failed",
]


class Message(NamedTuple):
    type: MessageType
    subject: str
    data: dict[str, Any]


class Delivery(NamedTuple):
    id: int
    public_id: str
    body: bytes
    attempts: int
    """Including the one for which it was claimed."""
    url: str
    secret: str


def add(connection: Connection, stream: str, messages: Sequence[Message]) -> set[int]:
    """Queue messages for each webhook that wants them. Returns those webhooks."""
    if not messages:
        return set()
    moment = now()
    subscribers = [
        webhook
        # The shared lock keeps a webhook from being deleted before this transaction ends.
        for webhook in connection.execute(
            select(webhooks).where(webhooks.c.enabled).with_for_update(read=True, key_share=True)
        )
        if webhook.streams is None or stream in webhook.streams
    ]
    rows: list[dict[str, Any]] = []
    for kind, subject, data in messages:
        body = orjson.dumps({"type": kind, "timestamp": moments.text(moment), "data": data})
        rows += (
            {
                "public_id": f"msg_{secrets.token_hex(12)}",
                "webhook_id": webhook.id,
                "subject": subject,
                "type": kind,
                "body": body,
                "status": "pending",
                "attempts": 0,
                "due_at": moment,
                "created_at": moment,
            }
            for webhook in subscribers
            if webhook.types is None or kind in webhook.types
        )
    if rows:
        connection.execute(insert(deliveries), rows)
    return {row["webhook_id"] for row in rows}


def _ready(moment: int) -> ColumnElement[bool]:
    """Due, with no earlier message on its subject still to be delivered."""
    earlier = deliveries.alias()
    waits = exists().where(
        earlier.c.webhook_id == deliveries.c.webhook_id,
        earlier.c.status == "pending",
        earlier.c.subject == deliveries.c.subject,
        earlier.c.id < deliveries.c.id,
    )
    return (deliveries.c.due_at <= moment) & ~waits


def webhooks_with_work(connection: Connection) -> Sequence[int]:
    return connection.scalars(select(deliveries.c.webhook_id).where(_ready(now())).distinct()).all()


def claim(connection: Connection, webhook_id: int, lease: int, limit: int) -> list[Delivery]:
    """Take ready deliveries. One that is not settled within `lease` becomes due again."""
    moment = now()
    ready = select(deliveries.c.id).where(deliveries.c.webhook_id == webhook_id, _ready(moment))
    ids = connection.scalars(ready.order_by(deliveries.c.id).limit(limit)).all()
    if not ids:
        return []
    take = (
        update(deliveries)
        .where(deliveries.c.id.in_(ids), deliveries.c.due_at <= moment)
        .values(due_at=moment + lease, attempts=deliveries.c.attempts + 1)
        .returning(
            deliveries.c.id, deliveries.c.public_id, deliveries.c.body, deliveries.c.attempts
        )
    )
    rows = connection.execute(take).all()
    endpoint = select(webhooks.c.url, webhooks.c.secret).where(webhooks.c.id == webhook_id)
    url, secret = connection.execute(endpoint).first() or ("", "")
    return sorted(Delivery(row[0], row[1], row[2], row[3], url, secret) for row in rows)


def settle(
    connection: Connection,
    delivery: Delivery,
    status: Literal["pending", "delivered", "failed"],
    outcome: str,
    due_at: int | None = None,
) -> None:
    """Record an attempt, unless a later one has been claimed since."""
    ours = (deliveries.c.id == delivery.id) & (deliveries.c.attempts == delivery.attempts)
    change = update(deliveries).where(ours, deliveries.c.status == "pending")
    connection.execute(change.values(status=status, outcome=outcome, due_at=due_at))


def disable(connection: Connection, webhook_id: int, outcome: str) -> None:
    connection.execute(update(webhooks).where(webhooks.c.id == webhook_id).values(enabled=False))
    pending = (deliveries.c.webhook_id == webhook_id) & (deliveries.c.status == "pending")
    change = update(deliveries).where(pending)
    connection.execute(change.values(status="failed", outcome=outcome, due_at=None))
