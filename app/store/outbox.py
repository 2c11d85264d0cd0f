"""The outbox: messages stored with the change they tell of, until they are delivered."""

import secrets
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeVar

import orjson
from sqlalchemy import Row, bindparam, exists, func, insert, select

from app.store import subscribers
from app.store.sql import moments
from app.store.sql.database import Connection, now
from app.store.sql.notification_tables import deliveries, webhooks
from app.store.streams import Stream
from app.store.subscribers import PROGRAMS, Recipient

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
Data = TypeVar("Data", bound=Mapping[str, object])


class Message(NamedTuple):
    type: MessageType | Literal["webhook.test", "digest"]
    subject: str
    data: Mapping[str, object]
    only_for: Audience | None = None


# The shared lock keeps a webhook from being deleted before the transaction ends.
_AT_ONCE = (
    select(webhooks)
    .where(webhooks.c.enabled, webhooks.c.digest.is_(None))
    .order_by(webhooks.c.id)
    .with_for_update(read=True, key_share=True)
)

_ROW, _EARLIER = deliveries.c, deliveries.alias().c
IS_DUE = (_ROW.due_at <= bindparam("now")) & (
    func.coalesce(_ROW.leased_until, 0) <= bindparam("now")
)
IS_READY = IS_DUE & ~exists().where(
    _EARLIER.subject == _ROW.subject,
    _EARLIER.status == "pending",
    _EARLIER.recipient == _ROW.recipient,
    _EARLIER.id < _ROW.id,
)
"""Due, with no earlier message on its subject still to reach its recipient."""
_WITH_WORK = select(_ROW.webhook_id).where(IS_READY).distinct()


def webhooks_with_work(connection: Connection) -> Sequence[int]:
    return connection.scalars(_WITH_WORK, {"now": now()}).all()


def _subscriptions(connection: Connection, stream: Stream) -> list[Row[Any]]:
    """Those that get a stream's messages as they arise, oldest first."""
    return [
        webhook
        for webhook in connection.execute(_AT_ONCE)
        if webhook.streams is None or stream.name in webhook.streams
    ]


def _wants(webhook: Row[Any], type_: str, only_for: Audience | None) -> bool:
    audience = "programs" if webhook.format == PROGRAMS else "people"
    return only_for in (None, audience) and (webhook.types is None or type_ in webhook.types)


def add(
    connection: Connection, stream: Stream, messages: Sequence[Message], *, last: bool = False
) -> set[int]:
    """Queue messages for each recipient that wants them. Returns the webhooks that carry them.

    A stream's messages are deleted with it, except the `last`, which tell of that.
    """
    if not messages:
        return set()
    subscribed, rows = _subscriptions(connection, stream), list[dict[str, Any]]()
    for message in messages:
        wanting = (one for one in subscribed if _wants(one, message.type, message.only_for))
        rows += _rows(
            message, subscribers.recipients(wanting).values(), None if last else stream.id
        )
    if rows:
        connection.execute(insert(deliveries), rows)
    return {row["webhook_id"] for row in rows}


def add_joined(
    connection: Connection,
    type_: MessageType,
    subject: str,
    news: Sequence[tuple[Stream, Data]],
    join: Callable[[list[Data]], Data],
) -> None:
    """The same news of several streams. Programs get a message for each stream, and people one
    for all the streams that they follow."""
    people: dict[tuple[str, str], Recipient] = {}
    followed = defaultdict[tuple[str, str], list[int]](list)
    for place, (stream, data) in enumerate(news):
        add(connection, stream, [Message(type_, f"{subject} {stream.id}", data, "programs")])
        wanting = (w for w in _subscriptions(connection, stream) if _wants(w, type_, "people"))
        for identity, recipient in subscribers.recipients(wanting).items():
            people.setdefault(identity, recipient)
            followed[identity].append(place)
    alike: dict[tuple[int, ...], list[Recipient]] = defaultdict(list)
    for identity, places in followed.items():
        alike[tuple(places)].append(people[identity])
    for shared, recipients in alike.items():
        message = Message(type_, subject, join([news[place][1] for place in shared]))
        add_for(connection, message, recipients, None if shared[1:] else news[shared[0]][0].id)


def add_for(
    connection: Connection,
    message: Message,
    recipients: Iterable[Recipient],
    stream_id: int | None = None,
) -> list[str]:
    """Queue a message for these recipients, whatever they want. Returns the deliveries' ids."""
    if rows := _rows(message, recipients, stream_id):
        connection.execute(insert(deliveries), rows)
    return [row["public_id"] for row in rows]


def _rows(
    message: Message, recipients: Iterable[Recipient], stream_id: int | None
) -> list[dict[str, Any]]:
    if not (recipients := [*recipients]):
        return []
    moment = now()
    body = {"type": message.type, "timestamp": moments.text(moment), "data": message.data}
    shared: dict[str, Any] = {
        "message_id": _new_id(),
        "stream_id": stream_id,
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
    return [
        shared
        | {
            "public_id": _new_id(),
            "recipient": address,
            "webhook_id": carrier,
            "also_for": others or None,
        }
        for address, (carrier, *others) in recipients
    ]


def _new_id() -> str:
    return f"msg_{secrets.token_hex(12)}"
