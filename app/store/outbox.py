"""The outbox: messages stored with the change they tell of, until they are delivered."""

import secrets
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import orjson
from sqlalchemy import bindparam, exists, insert, select, update

from app.store.sql import moments
from app.store.sql.database import Connection, now
from app.store.sql.notification_tables import deliveries, webhooks
from app.store.streams import Stream

MessageType = Literal[
    "alarm.opened",
    "alarm.updated",
    "alarm.resolved",
    "alarm.retracted",
    "source.silent",
    "monitor.failed",
]
Audience = Literal["people", "programs"]
"""People are those who get e-mail and chat."""
DeliveryStatus = Literal["pending", "delivered", "failed"]

ATTEMPTS_LOGGED = 20
AT_ONCE = 8
"""Messages that are on their way to one endpoint."""


class Message(NamedTuple):
    type: MessageType | Literal["webhook.test", "digest"]
    subject: str
    data: Mapping[str, object]
    only_for: Audience | None = None


class Delivery(NamedTuple):
    id: int
    public_id: str
    body: bytes
    attempts: int
    """Including the one for which it was claimed."""
    replayed_after: int
    log: list[dict[str, Any]]
    url: str
    format: str | None
    secrets: list[str]


# The shared lock keeps a webhook from being deleted before the transaction ends.
_ENABLED = select(webhooks).where(webhooks.c.enabled).with_for_update(read=True, key_share=True)
_WEBHOOK = select(webhooks).where(webhooks.c.id == bindparam("webhook"))

_EARLIER = deliveries.alias()
_IS_DUE = deliveries.c.due_at <= bindparam("now")
_IS_READY = _IS_DUE & ~exists().where(
    _EARLIER.c.webhook_id == deliveries.c.webhook_id,
    _EARLIER.c.status == "pending",
    _EARLIER.c.subject == deliveries.c.subject,
    _EARLIER.c.id < deliveries.c.id,
)
"""Due, with no earlier message on its subject still to be delivered."""
_WITH_WORK = select(deliveries.c.webhook_id).where(_IS_READY).distinct()
_NEXT = (
    select(deliveries.c.id)
    .where(deliveries.c.webhook_id == bindparam("webhook"), _IS_READY)
    .order_by(deliveries.c.id)
    .limit(bindparam("most"))
)
_TAKE = (
    update(deliveries)
    .where(deliveries.c.id.in_(bindparam("ids", expanding=True)), _IS_DUE)
    .values(attempts=deliveries.c.attempts + 1)
    .returning(*(deliveries.c[name] for name in Delivery._fields[:-3]))
)


def add(
    connection: Connection, stream: Stream, messages: Sequence[Message], *, last: bool = False
) -> set[int]:
    """Queue messages for each webhook that wants them. Returns those webhooks.

    A stream's messages are deleted with it, except the `last`, which tell of that.
    """
    if not messages:
        return set()
    rows: list[dict[str, Any]] = [
        new_row(webhook.id, message) | {"stream_id": None if last else stream.id}
        for webhook in connection.execute(_ENABLED)
        if (webhook.streams is None or stream.name in webhook.streams) and not webhook.digest
        for message in messages
        if webhook.types is None or message.type in webhook.types
        if message.only_for in (None, "people" if webhook.format else "programs")
    ]
    if rows:
        connection.execute(insert(deliveries), rows)
    return {row["webhook_id"] for row in rows}


def new_row(webhook_id: int, message: Message) -> dict[str, Any]:
    moment = now()
    body = {"type": message.type, "timestamp": moments.text(moment), "data": message.data}
    return {
        "public_id": f"msg_{secrets.token_hex(12)}",
        "webhook_id": webhook_id,
        "subject": message.subject,
        "type": message.type,
        "body": orjson.dumps(body),
        "status": "pending",
        "attempts": 0,
        "replayed_after": 0,
        "log": [],
        "due_at": moment,
        "created_at": moment,
    }


def webhooks_with_work(connection: Connection) -> Sequence[int]:
    return connection.scalars(_WITH_WORK, {"now": now()}).all()


def claim(connection: Connection, webhook_id: int, lease: int, limit: int) -> list[Delivery]:
    """Take ready deliveries. One that is not settled within `lease` becomes due again."""
    moment = now()
    ids = connection.scalars(_NEXT, {"webhook": webhook_id, "now": moment, "most": limit}).all()
    if not ids:
        return []
    rows = connection.execute(_TAKE, {"ids": ids, "now": moment, "due_at": moment + lease}).all()
    webhook = connection.execute(_WEBHOOK, {"webhook": webhook_id}).first()
    if webhook is None:
        return []
    valid = [webhook.secret]
    if webhook.old_secret and webhook.old_secret_expires_at > moment:
        valid.append(webhook.old_secret)
    return [Delivery._make((*row, webhook.url, webhook.format, valid)) for row in sorted(rows)]


def settle(
    connection: Connection,
    delivery: Delivery,
    status: DeliveryStatus,
    outcome: str,
    due_at: int | None = None,
    reached: Sequence[str] = (),
) -> None:
    """Record an attempt, unless a later one has been claimed since."""
    attempt: dict[str, Any] = {"at": moments.text(now()), "outcome": outcome}
    log = [*delivery.log, attempt | ({"reached": reached} if reached else {})][-ATTEMPTS_LOGGED:]
    ours = (deliveries.c.id == delivery.id) & (deliveries.c.attempts == delivery.attempts)
    # A success counts even if another message's 410 has just failed all that was pending.
    change = update(deliveries).where(ours, (deliveries.c.status == "pending") | (due_at is None))
    connection.execute(change.values(status=status, log=log, due_at=due_at))


def disable(connection: Connection, webhook_id: int) -> None:
    connection.execute(update(webhooks).where(webhooks.c.id == webhook_id).values(enabled=False))
    pending = (deliveries.c.webhook_id == webhook_id) & (deliveries.c.status == "pending")
    connection.execute(update(deliveries).where(pending).values(status="failed", due_at=None))
