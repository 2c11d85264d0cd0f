"""Bringing outbreaks up to date with their alarms, decisions and mutes, and announcing it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import cast

from sqlalchemy import Integer, bindparam, func, select

from app.store import alarms, outbox
from app.store.alarm_records import PushedAlarm
from app.store.sql import tables
from app.store.sql.database import Connection, now
from app.store.sql.membership import among
from app.store.sql.triage_tables import outbreaks as outbreak_table
from app.store.streams import Stream
from app.store.triage import mutes, outbreaks
from app.store.triage.ledger import Ledger, new_id
from app.store.triage.rounds import Draft, Round, as_of
from core.results.grouping import Grouping
from core.results.news import Occasion
from core.results.outbreaks import Outbreak
from core.results.reconciliation import Change, retraction

_OUTBREAK, _ALARM = outbreak_table.c, tables.alarms.c
_LOCK = select(func.pg_advisory_xact_lock(1, bindparam("key", type_=Integer)))
_VIEWS = alarms.VIEWS.where(among(_ALARM.public_id, "ids"))


def lock(connection: Connection, stream: Stream) -> None:
    """Become the only one to change a stream's alarms. Take it after any monitor's row."""
    if connection.dialect.name != "sqlite":
        connection.execute(_LOCK, {"key": stream.id % (1 << 31)})


def with_updates_due(connection: Connection) -> Sequence[int]:
    """The streams with an alarm whose small gains have waited long enough."""
    query = select(tables.monitors.c.stream_id).join_from(tables.alarms, tables.monitors)
    return connection.scalars(query.where(_ALARM.push_at <= now()).distinct()).all()


@dataclass(frozen=True, slots=True)
class Announcer:
    """For one transaction, which holds the `lock`."""

    connection: Connection
    stream: Stream
    public_url: str | None = None

    def apply(
        self, monitor_id: int, changes: Sequence[Change], occasion: Occasion
    ) -> list[outbox.Message]:
        """Store a pass's changes. Returns the messages that are to be queued."""
        if not changes:
            return []
        ids = [change.alarm.id for change in changes]
        homes = select(_ALARM.outbreak_id).where(among(_ALARM.public_id, "ids")).params(ids=ids)
        is_near = _OUTBREAK.until >= min(change.alarm.episode.since for change in changes)
        wanted = (_OUTBREAK.state == "open") | is_near | _OUTBREAK.id.in_(homes.correlate(None))
        ledger = Ledger(self.connection, self.stream, wanted)
        grouping = Grouping([*ledger.outbreaks], self.stream.map, new_id)
        grouping.take(changes)
        merged = [(gone, grouping.survivor(into)) for gone, into in grouping.merged.items()]
        merged = [(gone, into) for gone, into in merged if gone in ledger.ids]
        round_ = self._round(ledger, occasion, dict(zip(ids, changes, strict=True)))
        for gone, into in merged:
            ledger.record(into, "merged", outbreak=gone)
            round_.enlarged.add(into.id)
        messages = self._finish(round_, [*grouping.touched.values()], monitor_id)
        for gone, into in merged:
            ledger.merge(gone, into)
        return messages

    def part_with(self, monitor_ids: Sequence[int], reason: str) -> list[outbox.Message]:
        """The alarms of monitors that are about to be deleted. Their outbreaks stay."""
        doomed = _ALARM.monitor_id.in_(monitor_ids)
        homes = select(_ALARM.outbreak_id).where(doomed).correlate(None)
        ledger = Ledger(self.connection, self.stream, _OUTBREAK.id.in_(homes))
        round_ = self._round(ledger)
        for outbreak in ledger.outbreaks:
            cause = f"{reason}; it may not be over" if outbreak.state == "open" else reason
            round_.reasons[outbreak.id] = cause
            for alarm in [*outbreak.alarms.values()]:
                if ledger.stored(alarm.id, "monitor_id") in monitor_ids:
                    del outbreak.alarms[alarm.id]
                    if alarm.pushed and alarm.pushed.state == "open":
                        own = as_of(retraction(alarm, cause).alarm) | {"reason": cause}
                        round_.drafts.append(Draft("alarm.retracted", alarm.id, alarm.id, own))
            outbreak.choose_lead()
        messages = self._finish(round_, ledger.outbreaks)
        outbreaks.keep_accounts(self.connection, doomed)
        return messages

    def review(self, ledger: Ledger | None = None) -> set[int]:
        """After a decision on the outbreaks of a `ledger`; else after a mute has changed or time
        has passed. Returns the webhooks that have deliveries to make."""
        wanted = (_OUTBREAK.state == "open") | _OUTBREAK.muted
        ledger = ledger or Ledger(self.connection, self.stream, wanted)
        messages = self._finish(self._round(ledger), ledger.outbreaks)
        return outbox.add(self.connection, self.stream, messages)

    def _round(
        self,
        ledger: Ledger,
        occasion: Occasion | None = None,
        changes: Mapping[str, Change] | None = None,
    ) -> Round:
        muted = mutes.in_force(self.connection, self.stream)
        return Round(ledger, self.stream, muted, occasion or Occasion(), changes or {})

    def _finish(
        self, round_: Round, touched: Sequence[Outbreak], monitor_id: int | None = None
    ) -> list[outbox.Message]:
        for outbreak in touched:
            round_.take(outbreak)
        round_.ledger.save(touched, round_.changes, monitor_id, round_.push_at)
        if not (drafts := round_.drafts):
            return []
        rows = self.connection.execute(_VIEWS, {"ids": [draft.alarm for draft in drafts]})
        views, messages = {row.public_id: alarms.view(row) for row in rows}, []
        for notice, subject, alarm, own in drafts:
            if alarm in views:  # else its monitor has been deleted since, and it has no page
                url = self.public_url and f"{self.public_url.rstrip('/')}/#/alarms/{alarm}"
                data = cast(PushedAlarm, {**views[alarm], "url": url, **own})
                only_for: outbox.Audience = "people" if "news" in own else "programs"
                messages.append(outbox.Message(notice, subject, data, only_for))
        return messages
