"""The daily digest: the to-do list as one message. It is sent on quiet days too, so that silence
always means a fault."""

from collections.abc import Sequence
from typing import Annotated

from sqlalchemy import insert, select, update

from app.store import outbox, streams, troubles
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
    column = notification_tables.webhooks.c
    return connection.scalars(select(column.id).where(column.digest_at <= now())).all()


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
    return {
        "day": moments.as_datetime(now()).astimezone(zone).date().isoformat(),
        "streams": len(shown),
        "to_do": outbreaks.count(connection, wanted),
        "outbreaks": [*map(_entry, outbreaks.page(connection, wanted, 0, LISTED))],
        "ended": outbreaks.ended_since(connection, webhook.streams, now() - DAY),
        "troubles": len(troubles.of_streams(connection, shown)),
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
    query = select(column.digest, column.enabled).where(ours).with_for_update(key_share=True)
    if webhook := connection.execute(query).first():
        following = DigestTime.model_validate(webhook.digest).next_after(now())
        connection.execute(
            update(notification_tables.webhooks).where(ours).values(digest_at=following)
        )
        if webhook.enabled:
            message = outbox.Message("digest", "digest", digest)
            connection.execute(
                insert(notification_tables.deliveries), outbox.new_row(webhook_id, message)
            )
