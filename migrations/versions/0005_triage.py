"""Kept fields, decisions on alarms, looks at line lists, mutes, and messages for people."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    for table in ("events", "earlier_events", "statements"):
        op.add_column(table, sa.Column("kept", sa.Text()))
    for name in ("verdict", "owner", "assessed_by"):
        op.add_column("alarms", sa.Column(name, sa.Text()))
    for name in ("assessed_at", "returned_at"):
        op.add_column("alarms", sa.Column(name, sa.BigInteger()))
    for name in ("decided", "heard"):
        op.add_column("alarms", sa.Column(name, sa.JSON()))
    op.add_column("alarms", sa.Column("muted", sa.Boolean()))
    op.add_column("webhooks", sa.Column("format", sa.Text()))
    op.add_column("webhooks", sa.Column("digest", sa.JSON()))
    op.add_column("webhooks", sa.Column("digest_at", sa.BigInteger()))
    _note_sizes()

    _table(
        "alarm_notes",
        "alarms",
        _required("id", SERIAL),
        _required("author", sa.Text()),
        _required("text", sa.Text()),
        _required("created_at", sa.BigInteger()),
    )
    _table(
        "alarm_looks",
        "alarms",
        _required("key", sa.Text()),
        _required("latest", sa.JSON()),
        sa.Column("previous", sa.JSON()),
        key=("alarm_id", "key"),
    )
    _table(
        "mutes",
        "streams",
        _required("id", SERIAL),
        _required("public_id", sa.Text()),
        sa.Column("region", sa.Text()),
        _required("until", sa.Integer()),
        sa.Column("reason", sa.Text()),
        _required("author", sa.Text()),
        _required("created_at", sa.BigInteger()),
        _required("ends_at", sa.BigInteger()),
        sa.UniqueConstraint("public_id", name=op.f("uq_mutes_public_id")),
    )


def _required(name: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False)


def _table(name: str, owner: str, *parts: Any, key: tuple[str, ...] = ("id",)) -> None:
    column = f"{owner.removesuffix('s')}_id"
    op.create_table(
        name,
        _required(column, sa.BigInteger()),
        *parts,
        sa.ForeignKeyConstraint(
            [column], [f"{owner}.id"], name=op.f(f"fk_{name}_{column}"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint(*key, name=op.f(f"pk_{name}")),
        sqlite_autoincrement=key == ("id",),
    )
    if column not in key:
        op.create_index(op.f(f"ix_{name}_{column}"), name, [column])


def _note_sizes() -> None:
    """How large each alarm was when it was last acknowledged, so that it returns if it grows."""
    alarms = sa.table(
        "alarms", sa.column("id"), sa.column("acknowledged_at"), sa.column("decided", sa.JSON())
    )
    history = sa.table(
        "alarm_history", sa.column("id"), sa.column("alarm_id"), sa.column("entry", sa.JSON())
    )
    seen = sa.select(alarms.c.id).where(alarms.c.acknowledged_at.is_not(None))
    query = sa.select(history.c.alarm_id, history.c.entry).where(history.c.alarm_id.in_(seen))
    connection, clusters = op.get_bind(), {}
    for alarm_id, entry in connection.execute(query.order_by(history.c.id)).all():
        if "cluster" in entry:
            clusters[alarm_id] = entry["cluster"]
        elif cluster := clusters.get(alarm_id):
            size = [cluster["observed"], cluster["observed"] - cluster["expected"]]
            connection.execute(alarms.update().where(alarms.c.id == alarm_id).values(decided=size))
