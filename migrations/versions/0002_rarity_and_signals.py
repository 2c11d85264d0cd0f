"""Alarms can be sorted by rarity, and a timeline's pages say how many signals they hold."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("alarms", sa.Column("rarity_days", sa.Double(), nullable=True))
    op.add_column("timeline", sa.Column("signals", sa.Integer(), nullable=True))
    # Each monitor then runs once more over its stream, which gives its alarms their rarity.
    op.execute("UPDATE monitors SET due_at = 0")
