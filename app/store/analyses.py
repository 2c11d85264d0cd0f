"""Analyses: their settings, progress and results."""

import secrets
from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

from sqlalchemy import Row, delete, func, insert, select, update

from app import limits
from app.store.errors import ConflictError, NotFoundError
from app.store.sql import moments
from app.store.sql.database import Connection, now
from app.store.sql.tables import analyses, streams
from app.store.streams import Stream

_VIEWS = select(analyses, streams.c.name.label("stream")).join(streams)


class AnalysisAttempt(NamedTuple):
    id: int
    number: int
    stream_id: int
    config: dict[str, Any]


def _view(row: Row[Any]) -> dict[str, Any]:
    return {
        "id": row.public_id,
        "stream": row.stream,
        "status": row.status,
        "reason": row.reason,
        "progress": row.progress,
        "version": row.version,
        "config": row.config,
        "created_at": moments.text(row.created_at),
        "finished_at": moments.text(row.finished_at),
        "result": getattr(row, "result", None),
    }


def add(connection: Connection, stream: Stream, config: dict[str, Any]) -> tuple[int, str]:
    """Returns its id in the queue, and the one that users see."""
    ours = (analyses.c.stream_id == stream.id) & (analyses.c.status == "running")
    if connection.execute(select(func.count()).where(ours)).scalar_one() >= limits.RUNNING_ANALYSES:
        raise ConflictError(f"a stream has at most {limits.RUNNING_ANALYSES} analyses running")
    columns = {
        "public_id": f"ana_{secrets.token_hex(10)}",
        "stream_id": stream.id,
        "config": config,
        "status": "running",
        "progress": 0.0,
        "attempts": 0,
        "created_at": now(),
    }
    added = insert(analyses).returning(analyses.c.id, analyses.c.public_id)
    row = connection.execute(added, columns).one()
    return row.id, row.public_id


def get(connection: Connection, public_id: str) -> dict[str, Any]:
    row = connection.execute(_VIEWS.where(analyses.c.public_id == public_id)).first()
    if row is None:
        raise NotFoundError("analysis", public_id)
    return _view(row)


def page(
    connection: Connection, stream: Stream, after: int, limit: int
) -> list[tuple[int, dict[str, Any]]]:
    """Without their results, which can be large."""
    query = _VIEWS.with_only_columns(*(c for c in _VIEWS.selected_columns if c.name != "result"))
    query = query.where(analyses.c.stream_id == stream.id, analyses.c.id > after)
    return [
        (r.id, _view(r)) for r in connection.execute(query.order_by(analyses.c.id).limit(limit))
    ]


def remove(connection: Connection, public_id: str) -> None:
    if not connection.execute(delete(analyses).where(analyses.c.public_id == public_id)).rowcount:
        raise NotFoundError("analysis", public_id)


def running(connection: Connection) -> Sequence[int]:
    return connection.scalars(select(analyses.c.id).where(analyses.c.status == "running")).all()


def stream_if_running(connection: Connection, analysis_id: int) -> int | None:
    ours = (analyses.c.id == analysis_id) & (analyses.c.status == "running")
    found: int | None = connection.scalar(select(analyses.c.stream_id).where(ours))
    return found


def forget_cases(connection: Connection, stream: Stream, before: date) -> None:
    """Remove what is about single cases from the results whose study reaches before this day.

    Those that are running are begun again, since they may have read such cases.
    """
    ours = analyses.c.stream_id == stream.id
    again = update(analyses).where(ours, analyses.c.status == "running")
    connection.execute(again.values(attempts=analyses.c.attempts + 1))
    for number, config in connection.execute(
        select(analyses.c.id, analyses.c.config).where(ours)
    ).all():
        given = config.get("lattice") or config.get("simulate")
        if not given and (config.get("start") or "") < before.isoformat():
            result = connection.scalar(select(analyses.c.result).where(analyses.c.id == number))
            if result and result.get("local"):
                change = update(analyses).where(analyses.c.id == number)
                connection.execute(change.values(result=result | {"local": None}))


def begin(connection: Connection, analysis_id: int) -> AnalysisAttempt | None:
    """Take over a running analysis. Any earlier attempt can write no more."""
    change = update(analyses).where(analyses.c.id == analysis_id, analyses.c.status == "running")
    row = connection.execute(
        change.values(attempts=analyses.c.attempts + 1).returning(
            analyses.c.id, analyses.c.attempts, analyses.c.stream_id, analyses.c.config
        )
    ).first()
    return AnalysisAttempt(*row) if row else None


def record(connection: Connection, attempt: AnalysisAttempt, **columns: Any) -> bool:
    """False if it has ended, or has been deleted or taken over."""
    ours = (analyses.c.id == attempt.id) & (analyses.c.attempts == attempt.number)
    ours &= analyses.c.status == "running"
    return connection.execute(update(analyses).where(ours), columns).rowcount == 1
