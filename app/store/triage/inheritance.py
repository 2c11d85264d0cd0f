"""Carrying decisions over, when corrections or new settings put one alarm in another's place."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import BigInteger, insert, literal, select

from app.store.sql.database import Connection
from app.store.sql.tables import alarms
from app.store.sql.triage_tables import alarm_notes
from core.geography.maps import Map
from core.results.outbreaks import succeeds
from core.results.reconciliation import Change, TrackedAlarm

_DECISIONS = (
    *("verdict", "owner", "assessed_at", "assessed_by", "decided", "returned_at"),
    *("acknowledged_at", "acknowledged_by", "note"),
)
TRIAGE = (*_DECISIONS, "muted", "told")
"""The columns of an alarm that bear on who hears of it."""


class Donor(NamedTuple):
    """An alarm that people have attended to, as it stood before the pass."""

    alarm: TrackedAlarm
    decisions: dict[str, Any]
    is_retracted: bool


def donors(
    known: Sequence[TrackedAlarm], changes: Sequence[Change], rows: Mapping[str, dict[str, Any]]
) -> list[Donor]:
    """Only those that the pass has changed can have lost cases to another."""
    states = {change.alarm.id: change.alarm.state for change in changes}
    return [
        Donor(alarm, {name: rows[alarm.id][name] for name in _DECISIONS}, state == "retracted")
        for alarm in known
        if (state := states.get(alarm.id)) and rows[alarm.id]["decided"]
    ]


def inherit(
    alarm: TrackedAlarm, triage: dict[str, Any], offered: Sequence[Donor], map_: Map | None
) -> str | None:
    """Returns the id of the alarm whose decisions it has taken, if it had none of its own."""
    if triage["decided"] or alarm.state == "retracted":
        return None
    for donor in offered:
        first: Any = alarm.episode.first_step
        last: Any = donor.alarm.episode.last_step
        # Beside a donor that still stands, one that begins later is a new outbreak.
        was_part = donor.is_retracted or (type(first) is type(last) and first <= last)
        if was_part and succeeds(alarm.episode, donor.alarm.episode, map_):
            triage |= donor.decisions
            return donor.alarm.id
    return None


def copy_notes(connection: Connection, donor: str, row_id: int) -> None:
    names = ("author", "text", "created_at")
    notes = select(literal(row_id, BigInteger), *(alarm_notes.c[name] for name in names))
    notes = notes.join_from(alarm_notes, alarms).where(alarms.c.public_id == donor)
    copy = insert(alarm_notes).from_select(["alarm_id", *names], notes.order_by(alarm_notes.c.id))
    connection.execute(copy)
