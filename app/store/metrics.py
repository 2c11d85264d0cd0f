"""Figures for monitoring the service. They come from SQL, so every process gives the same."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Row, func, select

from app.store.sql.database import Connection, now
from app.store.sql.moments import SECOND
from app.store.sql.notification_tables import deliveries, webhooks
from app.store.sql.tables import changes, monitors, streams


def of_monitors(connection: Connection) -> Sequence[Row[*tuple[Any, ...]]]:
    """`waiting_since` is when the oldest data that it has not processed arrived."""
    waiting = select(changes.c.received_at).where(
        changes.c.stream_id == monitors.c.stream_id,
        changes.c.version == monitors.c.computed_version + 1,
    )
    query = select(
        streams.c.name.label("stream"),
        monitors.c.name,
        monitors.c.status,
        monitors.c.details,
        monitors.c.due_at,
        monitors.c.updated_at,
        monitors.c.steps,
        monitors.c.seconds,
        (streams.c.version - monitors.c.computed_version).label("behind"),
        waiting.scalar_subquery().label("waiting_since"),
    )
    return connection.execute(query.select_from(monitors.join(streams))).all()


def lag_seconds(monitor: Row[*tuple[Any, ...]]) -> float:
    """How long the oldest unfinished work of one of those has waited."""
    moment = now()
    since: int = min(filter(None, [moment, monitor.due_at, monitor.waiting_since]))
    if monitor.due_at == 0:  # new settings: it has waited since they came
        since = monitor.updated_at
    return (moment - since) / SECOND


def of_deliveries(
    connection: Connection, only: list[str] | None
) -> Sequence[Row[*tuple[Any, ...]]]:
    """By webhook and status: of the messages about these streams, or of all."""
    query = select(
        webhooks.c.public_id,
        deliveries.c.status,
        func.count().label("messages"),
        func.sum(deliveries.c.attempts).label("attempts"),
        func.min(deliveries.c.created_at).label("oldest"),
    )
    query = query.select_from(deliveries.join(webhooks))
    if only is not None:
        query = query.where(
            deliveries.c.stream_id.in_(select(streams.c.id).where(streams.c.name.in_(only)))
        )
    return connection.execute(query.group_by(webhooks.c.public_id, deliveries.c.status)).all()
