"""A delivery for each recipient, a format for each subscription, and sources that can retire."""

import secrets
from typing import Any
from urllib.parse import unquote

import orjson
import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"

NEWS = {
    "alarm.opened": "opened",
    "alarm.updated": "grown",
    "alarm.resolved": "over",
    "alarm.retracted": "withdrawn",
}


def upgrade() -> None:
    _name_formats()
    _add_recipients()
    _widen_silences()
    _name_outbreaks()
    _divide_mail()
    _mark_accepted()
    _extend_sources()


def _table(name: str) -> sa.Table:
    return sa.Table(name, sa.MetaData(), autoload_with=op.get_bind(), resolve_fks=False)


def _name_formats() -> None:
    """Column by column: to rebuild the table on SQLite would delete its deliveries."""
    op.execute("ALTER TABLE webhooks RENAME COLUMN format TO given_format")
    op.add_column(
        "webhooks", sa.Column("format", sa.Text(), nullable=False, server_default="standard")
    )
    op.execute("UPDATE webhooks SET format = given_format WHERE given_format IS NOT NULL")
    op.drop_column("webhooks", "given_format")


def _add_recipients() -> None:
    for name in ("message_id", "recipient"):
        op.add_column("deliveries", sa.Column(name, sa.Text(), nullable=False, server_default=""))
    op.add_column("deliveries", sa.Column("also_for", sa.JSON()))
    op.add_column("deliveries", sa.Column("leased_until", sa.BigInteger()))
    op.drop_index("ix_deliveries_webhook_id_status_subject", "deliveries")
    for first in ("webhook_id", "subject"):
        op.create_index(op.f(f"ix_deliveries_{first}_status"), "deliveries", [first, "status"])
    op.execute(
        "UPDATE deliveries SET message_id = public_id, "
        "recipient = (SELECT url FROM webhooks WHERE webhooks.id = deliveries.webhook_id)"
    )


def _ids_of(format_: str) -> list[int]:
    query = sa.text(
        "SELECT deliveries.id FROM deliveries JOIN webhooks ON webhooks.id = webhook_id "
        "WHERE format = :format ORDER BY deliveries.id"
    )
    return [*op.get_bind().scalars(query, {"format": format_})]


def _widen_silences() -> None:
    connection, deliveries = op.get_bind(), _table("deliveries")
    query = sa.select(deliveries.c.id, deliveries.c.body)
    for id_, body in connection.execute(query.where(deliveries.c.type == "source.silent")).all():
        message = orjson.loads(body)
        source = message["data"] | {"last_heard": message["data"]["last_reported"]}
        message["data"] = source | {"sources": [source], "stopped": []}
        change = deliveries.update().where(deliveries.c.id == id_)
        connection.execute(change.values(body=orjson.dumps(message)))


def _name_outbreaks() -> None:
    """Messages for people are about outbreaks, and later ones must wait behind these."""
    connection, deliveries = op.get_bind(), _table("deliveries")
    home = sa.text(
        "SELECT outbreaks.public_id FROM alarms JOIN outbreaks ON outbreaks.id = outbreak_id "
        "WHERE alarms.public_id = :id"
    )
    for id_ in (*_ids_of("email"), *_ids_of("slack"), *_ids_of("teams")):
        ours = deliveries.c.id == id_
        message = orjson.loads(connection.scalar(sa.select(deliveries.c.body).where(ours)))
        if news := NEWS.get(message["type"]):
            alarm = message["data"]
            outbreak = connection.scalar(home, {"id": alarm["id"]}) or alarm["id"]
            message["data"] = {"news": news, "outbreak": outbreak} | alarm
            values = {"body": orjson.dumps(message), "subject": message["data"]["outbreak"]}
            connection.execute(deliveries.update().where(ours).values(values))


def _divide_mail() -> None:
    """Those who have had a message do not get it again. Each address keeps the order."""
    connection, deliveries = op.get_bind(), _table("deliveries")
    for id_ in _ids_of("email"):
        ours = deliveries.c.id == id_
        row: dict[str, Any] = connection.execute(deliveries.select().where(ours)).one()._asdict()
        addresses: dict[str, str] = {}
        for address in map(unquote, row["recipient"].partition(":")[2].split(",")):
            addresses.setdefault(address.lower(), address)
        reached = {address for attempt in row["log"] for address in attempt.pop("reached", ())}
        del row["id"], row["also_for"]
        connection.execute(deliveries.delete().where(ours))
        for address in addresses.values():
            own = {"status": "delivered", "due_at": None} if address in reached else {}
            connection.execute(deliveries.insert(), row | own | {"recipient": address})
            row["public_id"] = f"msg_{secrets.token_hex(12)}"


def _mark_accepted() -> None:
    connection, deliveries = op.get_bind(), _table("deliveries")
    for id_ in _ids_of("teams"):
        ours = deliveries.c.id == id_
        log = connection.scalar(sa.select(deliveries.c.log).where(ours))
        if log and log[-1]["outcome"] == "HTTP 202":
            change = deliveries.update().where(ours, deliveries.c.status == "delivered")
            connection.execute(change.values(status="accepted"))


def _extend_sources() -> None:
    for name in ("announced_at", "retired_at"):
        op.add_column("sources", sa.Column(name, sa.BigInteger()))
    connection, sources = op.get_bind(), _table("sources")
    for row in connection.execute(sources.select()).all():
        days, arrivals = row.rhythm
        is_announced = row.silent_at is None and len(days) >= 3
        ours = (sources.c.stream_id == row.stream_id) & (sources.c.source == row.source)
        announced_at = row.received_at if is_announced else None
        change = sources.update().where(ours)
        connection.execute(change.values(rhythm=[days, arrivals, []], announced_at=announced_at))
