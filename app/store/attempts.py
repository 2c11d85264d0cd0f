"""Attempts on the outbox's deliveries: taking them under a lease, and recording how they went."""

from collections.abc import Collection, Sequence
from typing import Any, Literal, NamedTuple

from sqlalchemy import ColumnElement, Row, bindparam, select, tuple_, update

from app.store.outbox import IS_DUE, IS_READY
from app.store.sql import moments
from app.store.sql.database import Connection, now
from app.store.sql.notification_tables import deliveries, webhooks

Status = Literal["pending", "delivered", "accepted", "failed"]
"""What is `accepted` was taken by a service that does not say whether it passed it on."""
ARRIVED = ("delivered", "accepted")

LOGGED = 20
LEASE = 15 * moments.SECOND
"""An attempt whose worker has not renewed it for this long goes to another."""
_MOST_READY = 400


class Delivery(NamedTuple):
    """One message to one recipient."""

    id: int
    public_id: str
    message_id: str
    recipient: str
    body: bytes
    attempts: int
    """Including the one for which it was claimed."""
    url: str
    format: str
    secrets: list[str]


_ROW = deliveries.c
_READY = (
    select(_ROW.id, _ROW.recipient)
    .where(_ROW.webhook_id == bindparam("webhook"), IS_READY)
    .where(_ROW.recipient.not_in(bindparam("busy", expanding=True)))
    .order_by(_ROW.id)
    .limit(_MOST_READY)
)
_TAKE = (
    update(deliveries)
    .where(_ROW.id.in_(bindparam("ids", expanding=True)), IS_DUE)
    .values(attempts=_ROW.attempts + 1)
    .returning(*(_ROW[name] for name in Delivery._fields[:-3]), _ROW.webhook_id, _ROW.also_for)
)
_WEBHOOKS = select(webhooks).where(webhooks.c.id.in_(bindparam("ids", expanding=True)))


def ready(
    connection: Connection, webhook_id: int, busy: Sequence[str]
) -> Sequence[tuple[int, str]]:
    """The ids and recipients of the oldest that may go now, except those to `busy` recipients."""
    rows = connection.execute(_READY, {"webhook": webhook_id, "now": now(), "busy": busy})
    return [(row.id, row.recipient) for row in rows]


def hold(connection: Connection, webhook_id: int) -> None:
    """Before its deliveries are changed. Whoever changes all of them locks the webhook first."""
    if connection.dialect.name != "sqlite":
        connection.execute(_WEBHOOKS.with_for_update(read=True), {"ids": [webhook_id]})


def claim(connection: Connection, ids: Sequence[int]) -> list[Delivery]:
    """Those of these that nobody else has taken."""
    moment = now()
    values = {"ids": ids, "now": moment, "leased_until": moment + LEASE}
    rows = sorted(connection.execute(_TAKE, values))
    wanted = {id_ for row in rows for id_ in (row.webhook_id, *(row.also_for or ()))}
    known = {one.id: one for one in connection.execute(_WEBHOOKS, {"ids": [*wanted]})}
    claimed = []
    for *own, webhook_id, others in rows:
        url, format_ = known[webhook_id].url, known[webhook_id].format
        # The endpoint may know the secret of any subscription that asked for the message.
        signers = [known[id_] for id_ in (webhook_id, *(others or ())) if id_ in known]
        valid = [key for one in signers if one.url == url for key in _secrets(one, moment)]
        claimed.append(Delivery._make((*own, url, format_, valid)))
    return claimed


def _secrets(webhook: Row[Any], moment: int) -> list[str]:
    overlaps = webhook.old_secret and webhook.old_secret_expires_at > moment
    return [webhook.secret, webhook.old_secret] if overlaps else [webhook.secret]


def _ours(claimed: Collection[Delivery]) -> ColumnElement[bool]:
    """Unless a later attempt has been claimed since."""
    pairs = [(delivery.id, delivery.attempts) for delivery in claimed]
    return _ROW.id.in_([id_ for id_, _ in pairs]) & tuple_(_ROW.id, _ROW.attempts).in_(pairs)


def renew(connection: Connection, claimed: Collection[Delivery]) -> None:
    """It waits for no row, since whoever holds one may be waiting for another of these."""
    held = select(_ROW.id).where(_ours(claimed), _ROW.leased_until.is_not(None))
    free = _ROW.id.in_(held.with_for_update(skip_locked=True).correlate(None))
    connection.execute(update(deliveries).where(free).values(leased_until=now() + LEASE))


def settle(
    connection: Connection,
    delivery: Delivery,
    status: Status,
    outcome: str,
    delays: Sequence[float] = (),
) -> None:
    """Record an attempt. One that leaves it pending is repeated after the next of the `delays`,
    in seconds, and fails once they are used up."""
    ours, moment, due_at = _ours([delivery]), now(), None
    query = select(_ROW.status, _ROW.log, _ROW.replayed_after).where(ours)
    if (row := connection.execute(query.with_for_update()).first()) is None:
        return
    if status == "pending":
        # None counts if somebody asked for a replay while this attempt was under way.
        counted = delivery.attempts - row.replayed_after
        if row.status == "pending" and counted <= len(delays):
            due_at = moment + round([0, *delays][counted] * moments.SECOND)
        else:
            status = "failed"
    log = [*row.log, {"at": moments.text(moment), "outcome": outcome}][-LOGGED:]
    change = update(deliveries).where(ours)
    connection.execute(change.values(status=status, log=log, due_at=due_at, leased_until=None))


def disable(connection: Connection, webhook_id: int) -> None:
    connection.execute(update(webhooks).where(webhooks.c.id == webhook_id).values(enabled=False))
    pending = (_ROW.webhook_id == webhook_id) & (_ROW.status == "pending")
    connection.execute(update(deliveries).where(pending).values(status="failed", due_at=None))
