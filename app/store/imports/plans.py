"""The plans that a source's files have been accepted under, which its later files follow."""

from typing import Any

from sqlalchemy import Row, delete, insert, select

from app.store.imports import records
from app.store.sql.database import Connection, now
from app.store.sql.import_tables import plans
from app.store.streams import Stream
from core.streams.column_mapping import ColumnMapping

MOST = 10
"""For one source."""


def of(connection: Connection, stream: Stream, source: str | None) -> list[ColumnMapping]:
    """The latest first."""
    return [ColumnMapping.model_validate(row.plan) for row in _pinned(connection, stream, source)]


def sources(connection: Connection, stream: Stream) -> list[str]:
    """Those that have any."""
    query = select(plans.c.source).where(plans.c.stream_id == stream.id).distinct()
    return sorted(connection.scalars(query))


def pin(connection: Connection, stream: Stream, source: str | None, plan: ColumnMapping) -> None:
    """In place of any that reads the same columns. The caller holds the stream's lock."""
    pinned = _pinned(connection, stream, source)
    others = [r.id for r in pinned if _read_by(ColumnMapping(**r.plan)) != _read_by(plan)]
    gone = {row.id for row in pinned} - {*others[: MOST - 1]}
    connection.execute(delete(plans).where(plans.c.id.in_(gone)))
    stated = plan.model_dump(mode="json", exclude_defaults=True)
    row = {"stream_id": stream.id, "source": source or "", "plan": stated, "used_at": now()}
    connection.execute(insert(plans), row)


def forget(
    connection: Connection,
    stream: Stream,
    source: str | None = None,
    plan: ColumnMapping | None = None,
) -> None:
    """All of the stream's, or those of a source, or only this one of them."""
    which = [plans.c.stream_id == stream.id]
    if plan is not None:
        pinned = _pinned(connection, stream, source)
        which.append(plans.c.id.in_(r.id for r in pinned if ColumnMapping(**r.plan) == plan))
    elif source is not None:
        which.append(plans.c.source == source)
    connection.execute(delete(plans).where(*which))


def take_back(
    connection: Connection, stream: Stream, source: str | None, undone: ColumnMapping
) -> None:
    """Put in its place the plan of the latest file that still stands and has the same columns."""
    for pinned in of(connection, stream, source):
        if _read_by(pinned) == _read_by(undone):
            forget(connection, stream, source, pinned)
            stated = map(
                ColumnMapping.model_validate, records.standing_plans(connection, stream, source)
            )
            if plan := next((one for one in stated if _read_by(one) == _read_by(undone)), None):
                # A file's own plan also accepts doubts that were about that file alone.
                lasting = [code for code in plan.accept if code in pinned.accept]
                pin(connection, stream, source, plan.model_copy(update={"accept": lasting}))


def _pinned(connection: Connection, stream: Stream, source: str | None) -> list[Row[int, Any]]:
    ours = plans.c.stream_id == stream.id, plans.c.source == (source or "")
    query = select(plans.c.id, plans.c.plan).where(*ours).order_by(plans.c.id.desc())
    return list(connection.execute(query))


def _read_by(plan: ColumnMapping) -> set[str]:
    named = ([names] if isinstance(names, str) else names for names in plan.columns.values())
    return {name for names in named for name in names}
