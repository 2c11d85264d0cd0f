"""The daily digest: the to-do list as one message. It is sent on quiet days too, so that silence
always means a fault."""

import hashlib
from collections.abc import Sequence
from typing import Annotated, Any

import orjson
from sqlalchemy import Row, select, update

from app.store import keys, outbox, streams, subscribers, troubles
from app.store.alarm_records import OutbreakRecord
from app.store.sql import moments, notification_tables
from app.store.sql.database import Connection, now
from app.store.triage import outbreaks
from app.store.webhooks import DigestTime
from core.results.outbreaks import Attention
from core.results.records import Day, TypedDict, about
from core.streams.calendar import DAY

LISTED = 15


class DigestEntry(TypedDict):
    """One outbreak."""

    id: Annotated[str, about("Of the alarm whose account it gives.")]
    stream: str
    attention: Attention
    summary: str


class Digest(TypedDict):
    """What is to be done today."""

    day: Day
    streams: int
    to_do: Annotated[int, about("The number of outbreaks on the to-do list.")]
    outbreaks: Annotated[list[DigestEntry], about("The first fifteen of them.")]
    ended: Annotated[int, about("Outbreaks that people knew of, and that closed within a day.")]
    troubles: Annotated[int, about("How many things could be hiding an outbreak.")]


def due(connection: Connection) -> Sequence[int]:
    """In one order for all workers, so that each sees the digests that were queued before."""
    column = notification_tables.webhooks.c
    query = select(column.id).where(column.digest_at <= now()).order_by(column.id)
    return connection.scalars(query).all()


def compose(connection: Connection, webhook_id: int) -> Digest | None:
    """It only reads. None if the subscription has been deleted."""
    query = select(notification_tables.webhooks).where(
        notification_tables.webhooks.c.id == webhook_id
    )
    if (webhook := connection.execute(query).first()) is None:
        return None
    shown = streams.page(connection, 0, 1 << 30, webhook.streams)
    wanted = outbreaks.Filter(streams=webhook.streams, is_to_do=True)
    zone = DigestTime.model_validate(webhook.digest).zone
    failing = {
        trouble["webhook"] for trouble in troubles.of_webhooks(connection, shown, keys.ADMIN)
    }
    return {
        "day": moments.as_datetime(now()).astimezone(zone).date().isoformat(),
        "streams": len(shown),
        "to_do": outbreaks.count(connection, wanted),
        "outbreaks": [*map(_entry, outbreaks.page(connection, wanted, 0, LISTED))],
        "ended": outbreaks.ended_since(connection, webhook.streams, now() - DAY),
        "troubles": len(troubles.of_streams(connection, shown)) + len(failing),
    }


def _entry(outbreak: OutbreakRecord) -> DigestEntry:
    return {
        "id": outbreak["lead"] or outbreak["id"],
        "stream": outbreak["stream"],
        "attention": outbreak["attention"],
        "summary": outbreak["summary"],
    }


def queue(connection: Connection, webhook_id: int, digest: Digest) -> None:
    """Once, whichever worker gets here first."""
    column = notification_tables.webhooks.c
    ours = (column.id == webhook_id) & (column.digest_at <= now())
    query = select(notification_tables.webhooks).where(ours).with_for_update(key_share=True)
    if webhook := connection.execute(query).first():
        following = DigestTime.model_validate(webhook.digest).next_after(now())
        connection.execute(
            update(notification_tables.webhooks).where(ours).values(digest_at=following)
        )
        if webhook.enabled:
            _add(connection, webhook, digest)


def _add(connection: Connection, webhook: Row[Any], digest: Digest) -> None:
    """It replaces an earlier day's that is still waiting. Whoever has just been given the same
    digest through another subscription is left out."""
    deliveries = notification_tables.deliveries
    series = webhook.format, webhook.digest, sorted({*(webhook.streams or ())})
    subject = f"digest {hashlib.sha256(orjson.dumps(series)).hexdigest()[:16]}"
    row, recipients = deliveries.c, subscribers.recipients([webhook])
    alike = row.subject == subject
    stale = alike & (row.webhook_id == webhook.id) & (row.status == "pending")
    connection.execute(update(deliveries).where(stale).values(status="failed", due_at=None))
    served = select(row.recipient).where(alike, row.created_at >= webhook.digest_at)
    for address in connection.scalars(served):
        recipients.pop(subscribers.identity(address, webhook.format), None)
    outbox.add_for(connection, outbox.Message("digest", subject, digest), recipients.values())
