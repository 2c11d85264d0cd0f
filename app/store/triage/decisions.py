"""What people record of an alarm: that they have seen it, their verdict, and notes."""

from collections import Counter, defaultdict
from typing import Annotated, Any

from sqlalchemy import Row, func, insert, or_, select, update

from app.store import alarms
from app.store.alarm_records import Note, Verdict
from app.store.errors import ConflictError
from app.store.sql import moments, tables
from app.store.sql.database import Connection, now
from app.store.sql.triage_tables import alarm_notes
from core.results.outbreaks import Size
from core.results.records import TypedDict, about

MOST_NOTES = 1000


class Verdicts(TypedDict):
    """What became of a monitor's alarms."""

    alarms: Annotated[int, about("Without those that were retracted before any verdict.")]
    confirmed: int
    dismissed: int
    investigating: int


def acknowledge(connection: Connection, public_id: str, by: str, note: str | None) -> None:
    row = alarms.row_of(connection, public_id)
    # Seeing a dismissed alarm that has returned does not dismiss it again.
    reopened = {"verdict": None} if row.verdict == "dismissed" and row.returned_at else {}
    _decide(connection, row, acknowledged_at=now(), acknowledged_by=by, note=note, **reopened)
    _record(connection, row, "acknowledged", by=by, note=note)


def assess(
    connection: Connection, public_id: str, by: str, verdict: Verdict | None, owner: str | None
) -> None:
    row = alarms.row_of(connection, public_id)
    _decide(connection, row, verdict=verdict, owner=owner, assessed_at=now(), assessed_by=by)
    _record(connection, row, "assessed", by=by, verdict=verdict, owner=owner)


def _decide(connection: Connection, row: Row[Any], **columns: object) -> None:
    columns |= {"decided": [*Size.of(row.episode["cluster"])], "returned_at": None}
    connection.execute(update(tables.alarms).where(tables.alarms.c.id == row.id), columns)


def _record(connection: Connection, row: Row[Any], event: str, **entry: object) -> None:
    alarms.record(connection, row.id, event=event, revision=row.revision, state=row.state, **entry)


def add_note(connection: Connection, public_id: str, by: str, text: str) -> Note:
    row, moment = alarms.row_of(connection, public_id), now()
    notes = select(func.count()).where(alarm_notes.c.alarm_id == row.id)
    if connection.execute(notes).scalar_one() >= MOST_NOTES:
        raise ConflictError(f"an alarm has at most {MOST_NOTES:,} notes")
    values = {"alarm_id": row.id, "author": by, "text": text, "created_at": moment}
    connection.execute(insert(alarm_notes), values)
    if row.decided is None:  # so that an alarm which takes its place gets the thread
        _decide(connection, row)
    return {"at": moments.text(moment), "by": by, "text": text}


def by_monitor(connection: Connection, stream_id: int) -> dict[int, Verdicts]:
    """By the monitor's id. One that has no alarms has zeros."""
    column = tables.alarms.c
    query = select(column.monitor_id, column.verdict, func.count())
    query = query.join_from(tables.alarms, tables.monitors).where(
        tables.monitors.c.stream_id == stream_id,
        or_(column.state != "retracted", column.verdict.is_not(None)),
    )
    tallies: dict[int, Counter[Verdict | None]] = defaultdict(Counter)
    for monitor, verdict, n in connection.execute(
        query.group_by(column.monitor_id, column.verdict)
    ):
        tallies[monitor][verdict] = n
    return defaultdict(lambda: _verdicts(Counter()), {m: _verdicts(t) for m, t in tallies.items()})


def _verdicts(tally: Counter[Verdict | None]) -> Verdicts:
    return {
        "alarms": tally.total(),
        "confirmed": tally["confirmed"],
        "dismissed": tally["dismissed"],
        "investigating": tally["investigating"],
    }
