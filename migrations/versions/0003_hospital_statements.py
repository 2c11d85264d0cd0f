"""Hospitals' reports are kept apart from the cases that they make, under keyed digests."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def _of_stream(name: str, keys: list[str], *columns: sa.Column[Any], rowid: bool = False) -> None:
    op.create_table(
        name,
        sa.Column("stream_id", sa.BigInteger(), nullable=False),
        *(sa.Column(key, sa.Text(), nullable=False) for key in keys),
        *columns,
        sa.ForeignKeyConstraint(
            ["stream_id"], ["streams.id"], name=op.f(f"fk_{name}_stream_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("stream_id", *keys, name=op.f(f"pk_{name}")),
        sqlite_with_rowid=rowid,
    )


def upgrade() -> None:
    _of_stream(
        "statements",
        ["number", "source", "id"],
        sa.Column("time", sa.BigInteger(), nullable=True),
        sa.Column("x", sa.Double(), nullable=True),
        sa.Column("y", sa.Double(), nullable=True),
        sa.Column("region", sa.Text(), nullable=True),
        sa.Column("reported_at", sa.BigInteger(), nullable=True),
        sa.Column("stage", sa.Integer(), nullable=False),
        sa.Column("arrival", sa.BigInteger(), nullable=False),
        sa.Column("identity", sa.JSON(), nullable=False),
    )
    _of_stream("statement_names", ["name", "number"])
    _of_stream(
        "uninterpreted",
        ["source", "kind", "code", "value"],
        sa.Column("reports", sa.BigInteger(), nullable=False),
        sa.Column("first_at", sa.BigInteger(), nullable=False),
        sa.Column("last_at", sa.BigInteger(), nullable=False),
        rowid=True,
    )
    op.create_table(
        "digest_secret",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("salt", sa.LargeBinary(), nullable=False),
        sa.Column("sealed", sa.LargeBinary(), nullable=False),
        sa.Column("proof", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_digest_secret")),
    )
    _of_stream("unkeyed_events", ["source", "id"])
    # The key is not known here, so the events are only listed. An API process keys them.
    listing = sa.text(
        "INSERT INTO unkeyed_events SELECT stream_id, source, id FROM events "
        "WHERE stream_id = :stream AND stratum = '' "
        "AND length(id) = 32 AND ltrim(id, '0123456789abcdef') = ''"
    )
    for stream_id in _streams_that_took_messages():
        op.get_bind().execute(listing, {"stream": stream_id})


def _streams_that_took_messages() -> list[int]:
    """Those with a case definition, and those that the audit trail shows to have had one."""
    audit = sa.table("audit", *map(sa.column, ("action", "target")), sa.column("detail", sa.JSON))
    streams = sa.table("streams", *map(sa.column, ("id", "name")), sa.column("config", sa.JSON))
    puts = op.get_bind().execute(sa.select(audit).where(audit.c.action == "put_stream"))
    once = {put.target.rpartition("/")[2] for put in puts if put.detail.get("case_definition")}
    found = op.get_bind().execute(sa.select(streams))
    return [row.id for row in found if row.config.get("case_definition") or row.name in once]
