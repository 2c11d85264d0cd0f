"""Webhook endpoints, and their delivery logs."""

import base64
import secrets
from collections.abc import Sequence
from datetime import datetime, time, timedelta
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import orjson
from pydantic import Field
from sqlalchemy import ColumnElement, Row, Text, cast, delete, exists, func, insert, select, update

from app.store import outbox, subscribers
from app.store.attempts import ARRIVED
from app.store.errors import NotFoundError
from app.store.sql import moments
from app.store.sql.database import Connection, now
from app.store.sql.notification_tables import deliveries, webhooks
from app.store.subscribers import EMAIL, PROGRAMS
from core.config import Config
from core.results.records import TypedDict
from core.streams.settings import TimeZone


class Fault(NamedTuple):
    """Why a subscription's messages are not getting through, if any are not."""

    in_full: str | None
    without_addresses: str | None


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
        "format": row.format,
        "digest": row.digest,
        "streams": row.streams,
        "types": row.types,
        "enabled": row.enabled,
        "trouble": _trouble(connection, row).in_full,
        "created_at": moments.text(row.created_at),
    }


def _overtaken(or_soon: bool = False) -> ColumnElement[bool]:
    """Whether later news on a delivery's subject has reached its recipient, `or_soon` may. For a
    test any later message will do, and a digest is outdated as soon as there is another."""
    row, later = deliveries.c, deliveries.alias().c
    counts = later.status.in_(ARRIVED) | (row.type == "digest")
    if or_soon:
        counts |= func.coalesce(later.leased_until, 0) > now()
    arrived = counts, later.recipient == row.recipient, later.id > row.id
    any_later = exists().where(later.webhook_id == row.webhook_id, *arrived)
    same_subject = exists().where(later.subject == row.subject, *arrived)
    return same_subject | ((row.type == "webhook.test") & any_later)


def _trouble(connection: Connection, webhook: Row[Any]) -> Fault:
    """A success with other messages does not clear it, since an endpoint may refuse only some."""
    if not webhook.enabled:
        return Fault(*["it answered 410, and is disabled"] * 2)
    row = deliveries.c
    oldest = select(func.min(row.id)).where(
        row.webhook_id == webhook.id,
        row.status.in_(["pending", "failed"]),
        cast(row.log, Text) != "[]",
        (row.status == "pending") | ~_overtaken(),
    )
    query = select(row.recipient, row.log, row.created_at).order_by(row.id)
    causes: dict[str, list[Any]] = {}
    for found in connection.execute(
        query.where(row.id.in_(oldest.group_by(row.recipient).correlate(None)))
    ):
        causes.setdefault(found.log[-1]["outcome"], []).append(found)
    in_full, bare = [], []
    for cause, failing in causes.items():
        since = f"a message of {moments.as_datetime(failing[0].created_at):%Y-%m-%d %H:%M} UTC"
        to = f" to {', '.join(one.recipient for one in failing)}" * (webhook.format == EMAIL)
        in_full.append(f"{cause}, for {since}{to}")
        bare.append(f"{cause}, for {since}")
    return Fault("; ".join(in_full) or None, "; ".join(bare) or None)


def in_trouble(connection: Connection) -> list[tuple[Row[Any], Fault]]:
    rows = connection.execute(select(webhooks).order_by(webhooks.c.id)).all()
    return [(row, fault) for row in rows if (fault := _trouble(connection, row)).in_full]


def add(
    connection: Connection,
    url: str,
    streams: Sequence[str] | None,
    types: Sequence[str] | None,
    format_: str = PROGRAMS,
    digest: DigestTime | None = None,
) -> dict[str, Any]:
    """With its secret. If the same is stored already, that one is enabled and returned."""
    asked: dict[str, Any] = {"url": url, "streams": streams, "types": types, "format": format_}
    columns = asked | {"digest": digest and digest.model_dump()}
    stored = connection.execute(select(webhooks).order_by(webhooks.c.id)).mappings().all()
    if same := [row["id"] for row in stored if _meaning(dict(row)) == _meaning(columns)]:
        change = update(webhooks).where(webhooks.c.id == same[0]).values(enabled=True)
        row = connection.execute(change.returning(webhooks)).one()
    else:
        columns |= {
            "public_id": f"whk_{secrets.token_hex(10)}",
            "secret": _new_secret(),
            "digest_at": digest and digest.next_after(now()),
            "enabled": True,
            "created_at": now(),
        }
        row = connection.execute(insert(webhooks).returning(webhooks), columns).one()
    return _view(connection, row) | {"secret": row.secret}


def _meaning(webhook: dict[str, Any]) -> list[object]:
    addresses = subscribers.addresses_in(webhook["url"], webhook["format"])
    recipients = {subscribers.identity(address, webhook["format"]) for address in addresses}
    return [recipients, webhook["digest"], *({*(webhook[n] or ())} for n in ("streams", "types"))]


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
    """Its pending messages go with it, unless another subscription asked for them too."""
    row, webhook = deliveries.c, _row(connection, public_id)
    ours = webhooks.c.id == webhook.id
    connection.execute(select(webhooks.c.id).where(ours).with_for_update())
    others = connection.execute(select(webhooks).where(~ours, webhooks.c.enabled))
    named = subscribers.recipients(others)
    shared = select(row.id, row.recipient, row.also_for).where(
        row.webhook_id == webhook.id, row.status == "pending", row.also_for.is_not(None)
    )
    for id_, address, also_for in connection.execute(shared).all():
        found = named.get(subscribers.identity(address, webhook.format))
        if heirs := [other for other in also_for if found and other in found.webhooks]:
            change = update(deliveries).where(row.id == id_)
            connection.execute(change.values(webhook_id=heirs[0], also_for=heirs[1:] or None))
    connection.execute(delete(webhooks).where(ours))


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


def _delivery(webhook: Row[Any], row: Row[Any]) -> dict[str, Any]:
    return {
        "id": row.public_id,
        "message_id": row.message_id,
        "recipient": row.recipient if webhook.format == EMAIL else None,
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
    webhook = _row(connection, public_id)
    query = select(deliveries).where(deliveries.c.webhook_id == webhook.id, deliveries.c.id > after)
    if status is not None:
        query = query.where(deliveries.c.status == status)
    rows = connection.execute(query.order_by(deliveries.c.id).limit(limit))
    return [(row.id, _delivery(webhook, row)) for row in rows]


def send_test(connection: Connection, public_id: str) -> tuple[int, dict[str, Any]]:
    """Returns the webhook's id in the queue, and the delivery to its first recipient."""
    webhook = _row(connection, public_id)
    subject = f"test {secrets.token_hex(8)}"  # its own, so that it waits behind nothing
    message = outbox.Message("webhook.test", subject, Tested(id=public_id))
    first, *_ = outbox.add_for(connection, message, subscribers.recipients([webhook]).values())
    added = connection.execute(select(deliveries).where(deliveries.c.public_id == first)).one()
    return webhook.id, _delivery(webhook, added)


def replay(connection: Connection, public_id: str) -> tuple[int, int]:
    """Enable it, and make what has not arrived due now, with all its retries before it. Returns
    its id in the queue, and how many deliveries that is.

    A message stays failed if later news on its subject has arrived, which it would seem to undo.
    """
    row, webhook_id = deliveries.c, _row(connection, public_id).id
    connection.execute(update(webhooks).where(webhooks.c.id == webhook_id).values(enabled=True))
    owed = (row.status == "pending") | ((row.status == "failed") & ~_overtaken(or_soon=True))
    change = update(deliveries).where(row.webhook_id == webhook_id, owed)
    change = change.values(status="pending", due_at=now(), replayed_after=row.attempts)
    return webhook_id, connection.execute(change).rowcount
