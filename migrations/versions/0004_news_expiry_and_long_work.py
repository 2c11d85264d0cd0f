"""What subscribers last heard, expiry in stages, long passes, and posts stored in parts."""

import time

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("alarms", sa.Column("told", sa.Text()))
    op.execute("UPDATE alarms SET told = state WHERE announced")
    op.execute("ALTER TABLE alarms DROP COLUMN announced")

    op.add_column("streams", sa.Column("expires_before", sa.Integer()))
    for name in ("announced_at", "held_since", "held_until", "storing_until"):
        op.add_column("streams", sa.Column(name, sa.BigInteger()))
    op.execute("UPDATE streams SET expires_before = kept_from")

    op.add_column("monitors", sa.Column("long_attempts", sa.Integer()))
    # One pass, which takes no new step, notes how much of its stream each has seen.
    op.execute(f"UPDATE monitors SET due_at = {time.time_ns() // 1000}")

    op.create_table(
        "pending_parts",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("stream_id", sa.BigInteger(), nullable=False),
        sa.Column("is_copy", sa.Boolean(), nullable=False),
        sa.Column("body", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["stream_id"],
            ["streams.id"],
            name=op.f("fk_pending_parts_stream_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_pending_parts")),
        sqlite_autoincrement=True,
    )
    op.create_index(op.f("ix_pending_parts_stream_id"), "pending_parts", ["stream_id"])
