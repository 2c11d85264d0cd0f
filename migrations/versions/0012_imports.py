"""Imports, what undoing them needs, pinned plans, and columnar copies of large streams."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"


def _required(name: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False)


def _owner(table: str, owner: str) -> tuple[sa.Column[Any], sa.ForeignKeyConstraint]:
    column, name = f"{owner}_id", op.f(f"fk_{table}_{owner}_id")
    key = sa.ForeignKeyConstraint([column], [f"{owner}s.id"], name=name, ondelete="CASCADE")
    return _required(column, sa.BigInteger()), key


def _create(table: str, owner: str, *columns: sa.Column[Any], also: tuple[str, ...] = ()) -> None:
    """With an index on its owner, and `also` on these columns."""
    op.create_table(
        table,
        _required("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite")),
        *_owner(table, owner),
        *columns,
        sa.PrimaryKeyConstraint("id", name=op.f(f"pk_{table}")),
        sqlite_autoincrement=True,
    )
    indexed = [f"{owner}_id", *also]
    op.create_index(op.f("_".join(["ix", table, *indexed])), table, indexed)


def upgrade() -> None:
    op.add_column("pending_parts", sa.Column("import_id", sa.BigInteger()))
    _create(
        "imports",
        "stream",
        _required("created_at", sa.BigInteger()),
        _required("kind", sa.Text()),
        _required("sender", sa.Text()),
        _required("facts", sa.JSON()),
        _required("versions", sa.JSON()),
        sa.Column("undone_at", sa.BigInteger()),
        sa.Column("undone_by", sa.Text()),
        also=("id",),
    )
    op.create_table(
        "refused_rows",
        *_owner("refused_rows", "import"),
        _required("part", sa.Integer()),
        _required("body", sa.LargeBinary()),
        sa.PrimaryKeyConstraint("import_id", "part", name=op.f("pk_refused_rows")),
    )
    _create(
        "traces",
        "import",
        sa.Column("earliest", sa.BigInteger()),
        _required("has_kept", sa.Boolean()),
        _required("body", sa.LargeBinary()),
    )
    _create(
        "plans",
        "stream",
        _required("source", sa.Text()),
        _required("plan", sa.JSON()),
        _required("used_at", sa.BigInteger()),
        also=("source",),
    )
    _create(
        "mirrors",
        "stream",
        _required("version", sa.BigInteger()),
        _required("body", sa.LargeBinary()),
        _required("created_at", sa.BigInteger()),
    )
