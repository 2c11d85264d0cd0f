"""What people record of an outbreak: that they have seen it, their verdict, and notes."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from typing import Annotated, Self

from sqlalchemy import func, insert, or_, select

from app.store.alarm_records import Note
from app.store.errors import ConflictError
from app.store.sql import moments, tables
from app.store.sql.database import Connection, now
from app.store.sql.triage_tables import outbreak_notes, outbreaks
from app.store.streams import Stream
from app.store.triage.ledger import Ledger
from app.store.triage.outbreaks import row_of
from core.results.decisions import Part, Verdict
from core.results.outbreaks import Outbreak
from core.results.records import TypedDict, about

MOST_NOTES = 1000


class Verdicts(TypedDict):
    """What became of a monitor's alarms, by the verdicts on their outbreaks."""

    alarms: Annotated[int, about("Without those that were retracted before any verdict.")]
    confirmed: int
    dismissed: int
    investigating: int


@dataclass(frozen=True, slots=True)
class Desk:
    """One person at one outbreak, under the stream's lock. Reviewing the `ledger` stores it."""

    connection: Connection
    ledger: Ledger
    outbreak: Outbreak
    by: str

    @classmethod
    def at(cls, connection: Connection, stream: Stream, public_id: str, by: str) -> Self:
        ledger = Ledger(connection, stream, outbreaks.c.id == row_of(connection, public_id).id)
        return cls(connection, ledger, ledger.outbreaks[0], by)

    def acknowledge(self) -> None:
        self._set({"acknowledgement": None})
        self.ledger.record(self.outbreak, "acknowledged", by=self.by)
        for alarm in self.outbreak.alarms.values():
            self.ledger.record_alarm(alarm, "acknowledged", by=self.by)

    def assess(self, given: dict[Part, str | None], version: int | None = None) -> None:
        """Only a value that differs is set, so one that is sent back keeps its author.

        With the `version` that its author saw, it replaces nothing that has changed since.
        """
        decision = self.outbreak.decision
        values = {part: value for part, value in given.items() if value != decision.value(part)}
        for part in values:
            if version is not None and (entry := decision.changed_since(version, part)):
                done = f"{entry.by} has set the {part} to {entry.value or 'none'}"
                cause = done if entry.by else "the outbreak has grown markedly"
                raise ConflictError(f"meanwhile {cause}; look at it again before you save")
        self._set(values)
        self.ledger.record(self.outbreak, "assessed", by=self.by, **values)
        whole = {"verdict": decision.verdict, "owner": decision.value("owner")} | values
        for alarm in self.outbreak.alarms.values():
            self.ledger.record_alarm(alarm, "assessed", by=self.by, **whole)

    def add_note(self, text: str) -> Note:
        outbreak, moment = self.outbreak, now()
        its_id = self.ledger.ids[outbreak.id]
        notes = select(func.count()).where(outbreak_notes.c.outbreak_id == its_id)
        if self.connection.execute(notes).scalar_one() >= MOST_NOTES:
            raise ConflictError(f"an outbreak has at most {MOST_NOTES:,} notes")
        values = {"outbreak_id": its_id, "author": self.by, "text": text, "created_at": moment}
        self.connection.execute(insert(outbreak_notes), values)
        if outbreak.decision.is_blank:  # so that it counts as one that people have worked on
            outbreak.decision = replace(outbreak.decision, yardstick=outbreak.yardstick)
        return {"at": moments.text(moment), "by": self.by, "text": text}

    def _set(self, values: dict[Part, str | None]) -> None:
        decision = self.outbreak.decision.setting(values, self.by, now())
        yardstick = self.outbreak.yardstick
        self.outbreak.decision = replace(decision, yardstick=yardstick, has_returned=False)


def by_monitor(connection: Connection, stream_id: int) -> dict[int, Verdicts]:
    """By the monitor's id. One that has no alarms has zeros."""
    column, verdict_of = tables.alarms.c, outbreaks.c.verdict
    # An alarm that has taken another's place in an outbreak is not counted again.
    query = select(column.monitor_id, verdict_of, func.count(column.outbreak_id.distinct()))
    query = query.join_from(tables.alarms, outbreaks, outbreaks.c.id == column.outbreak_id).where(
        outbreaks.c.stream_id == stream_id,
        or_(column.state != "retracted", verdict_of.is_not(None)),
    )
    tallies: dict[int, Counter[Verdict | None]] = defaultdict(Counter)
    for monitor, verdict, n in connection.execute(query.group_by(column.monitor_id, verdict_of)):
        tallies[monitor][verdict] = n
    return defaultdict(lambda: _verdicts(Counter()), {m: _verdicts(t) for m, t in tallies.items()})


def _verdicts(tally: Counter[Verdict | None]) -> Verdicts:
    return {
        "alarms": tally.total(),
        "confirmed": tally["confirmed"],
        "dismissed": tally["dismissed"],
        "investigating": tally["investigating"],
    }
