"""A map's network, its neighbour lists and their meta locations."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    for name in ("network", "neighbours", "meta_locations"):
        op.add_column("maps", sa.Column(name, sa.JSON()))
