"""Bringing outbreaks up to date with their alarms, decisions and mutes, and telling subscribers.

Whatever has changed, the steps are the same: settle what is true of each outbreak, compare that
with what was last said, and store both.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

from sqlalchemy import Integer, bindparam, func, select

from app.store import alarms, outbox
from app.store.alarm_records import PushedAlarm
from app.store.sql import moments, tables
from app.store.sql.database import Connection, now
from app.store.sql.membership import among
from app.store.sql.triage_tables import outbreaks as outbreak_table
from app.store.streams import Stream
from app.store.triage import mutes, outbreaks
from app.store.triage.ledger import Ledger, new_id
from core.results import news
from core.results.alarms import summary
from core.results.grouping import Grouping
from core.results.news import News, Notice, Occasion
from core.results.outbreaks import OFF_THE_LIST, Outbreak
from core.results.reconciliation import Change, TrackedAlarm, retraction

GROWN = "it has grown markedly since it was last looked at"
NO_LONGER_HELD = "it was muted or dismissed until now"
REVEALED_LATE = "late reports revealed it when it was already over"
NEW_LEVEL = "its cases have not fallen back, and are now the ordinary level"
NEW_SETTINGS = "new settings no longer find it"
OTHER_DATA = "corrected or further data no longer support it"
STRAYED = "it has become another outbreak"
LONGEST_WAIT = 3600 * moments.SECOND
"""Of an alarm's small gains, before programs are sent them."""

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


class _Draft(NamedTuple):
    """A message, before the alarm that it carries has been stored."""

    notice: Notice
    subject: str
    alarm: str
    own: Mapping[str, object]
    """Fields that it has besides the alarm's, or in their place."""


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
                        own = _as_of(retraction(alarm, cause).alarm) | {"reason": cause}
                        round_.drafts.append(_Draft("alarm.retracted", alarm.id, alarm.id, own))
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
    ) -> "_Round":
        muted = mutes.in_force(self.connection, self.stream)
        return _Round(ledger, self.stream, muted, occasion or Occasion(), changes or {})

    def _finish(
        self, round_: "_Round", touched: Sequence[Outbreak], monitor_id: int | None = None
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


@dataclass(slots=True)
class _Round:
    """Goes through outbreaks, and gathers their history and their messages."""

    ledger: Ledger
    stream: Stream
    muted: mutes.Muted
    occasion: Occasion
    changes: Mapping[str, Change]
    reasons: dict[str, str] = field(default_factory=dict)
    """By the outbreak's id, where no change of its alarms gives one."""
    enlarged: set[str] = field(default_factory=set)
    """The outbreaks that have absorbed another."""
    drafts: list[_Draft] = field(default_factory=list)
    push_at: dict[str, int] = field(default_factory=dict)

    def take(self, outbreak: Outbreak) -> None:
        changes = [self.changes[id_] for id_ in outbreak.alarms if id_ in self.changes]
        self._settle(outbreak, changes)
        # A lead that this pass has not changed may be of a monitor that has yet to take the data.
        is_current = not changes or outbreak.lead in self.changes
        is_same = self.occasion.is_only_settings and outbreak.id not in self.enlarged
        has_returned = bool(changes) and outbreak.returns(now(), is_same)
        if has_returned:
            self.ledger.record(outbreak, "returned", summary=self._summary(outbreak))
        for alarm in [*outbreak.alarms.values()]:
            self._tell_programs(outbreak, alarm, has_returned)
        is_limited = any("case_limit" in change.alarm.episode.overall for change in changes)
        was_told = outbreak.heard is not None and outbreak.heard.state == outbreak.state
        if is_current or is_limited or has_returned or not was_told:
            self._tell_people(outbreak, any(change.is_revealed for change in changes))

    def _settle(self, outbreak: Outbreak, changes: Sequence[Change]) -> None:
        ledger, occasion = self.ledger, self.occasion
        reason = self.reasons.get(outbreak.id)
        for change in changes:
            if change.alarm.state == "retracted":
                reason = change.reason or (
                    NEW_SETTINGS if occasion.has_new_settings else OTHER_DATA
                )
        outbreak.settle(occasion, reason)
        if outbreak.state == "open" or outbreak.is_muted:
            # The last message about one that loses its lead cannot wait for the mute's end.
            is_led = outbreak.lead in outbreak.alarms
            outbreak.is_muted = is_led and self.muted.covers(outbreak.episode.overall)
        lead, before = ledger.accounts.get(outbreak.id, (None, outbreak.episode))
        has_fallen = outbreak.episode.overall["observed"] < before.overall["observed"]
        if has_fallen and lead == outbreak.lead and occasion.changed_from is not None:
            outbreak.note_fall()
        self._record(outbreak)

    def _record(self, outbreak: Outbreak) -> None:
        ledger = self.ledger
        members = ledger.members.get(outbreak.id, {})
        for alarm in outbreak.alarms.values():
            if alarm.id not in members:
                ledger.record(outbreak, "alarm_added", **_named(alarm))
        for alarm in members.values():
            if alarm.id not in outbreak.alarms:
                ledger.record(
                    outbreak,
                    "alarm_removed",
                    reason=self.reasons.get(outbreak.id, STRAYED),
                    **_named(alarm),
                )
        if outbreak.state != ledger.stored(outbreak.id, "state"):
            event = "opened" if outbreak.state == "open" else outbreak.state
            is_level = outbreak.state == "resolved" and outbreak.episode.overall.get("new_level")
            why = NEW_LEVEL if is_level else outbreak.reason
            ledger.record(outbreak, event, summary=self._summary(outbreak), reason=why)
        elif outbreak.reason and not ledger.stored(outbreak.id, "reason"):
            ledger.record(outbreak, "unsupported", reason=outbreak.reason)

    def _tell_programs(self, outbreak: Outbreak, alarm: TrackedAlarm, has_returned: bool) -> None:
        change, due = self.changes.get(alarm.id), self.ledger.stored(alarm.id, "push_at")
        notices, pushed = news.for_programs(
            alarm.pushed,
            alarm.standing,
            alarm.episode,
            self.occasion if change else Occasion(),
            is_quiet=outbreak.is_muted or outbreak.decision.verdict == "dismissed",
            is_revealed=bool(change and change.is_revealed),
            may_wait=not has_returned and (due is None or due > now()),
        )
        if alarm.is_in_doubt:  # they hear nothing until it is back, or its period has closed
            notices, pushed = [], alarm.pushed
        if notices is None:
            self.push_at[alarm.id] = due or now() + LONGEST_WAIT
        outbreak.alarms[alarm.id] = replace(alarm, pushed=pushed)
        for notice in notices or ():
            shown = alarm
            if notice == "alarm.opened" and alarm.state != "open":
                shown = replace(alarm, state="open", revision=alarm.revision - 1)
            reason = _reason_for_programs(notice, alarm, change, has_returned)
            own = _as_of(shown) | ({"reason": reason} if reason else {})
            self.drafts.append(_Draft(notice, alarm.id, alarm.id, own))
            if change and change.revised:
                self.ledger.record_change(shown, notice.removeprefix("alarm."), self._cause)
        if change and change.revised and not notices:
            self.ledger.record_change(alarm, "revised", self._cause)

    def _tell_people(self, outbreak: Outbreak, is_revealed: bool) -> None:
        decision = outbreak.decision
        told, outbreak.heard = news.for_people(
            outbreak.heard,
            outbreak.picture(self.stream.version),
            outbreak.episode,
            self.occasion,
            is_muted=outbreak.is_muted,
            is_dismissed=decision.verdict == "dismissed",
            has_returned=decision.has_returned,
            is_revealed=is_revealed,
        )
        if told:
            own: dict[str, object] = {"news": told, "state": outbreak.state}
            if reason := self._reason_for_people(outbreak, told):
                own["reason"] = reason
            self.drafts.append(_Draft(news.NOTICE_OF[told], outbreak.id, outbreak.lead, own))
            self.ledger.record(outbreak, "told", news=told, summary=self._summary(outbreak))

    def _reason_for_people(self, outbreak: Outbreak, told: News) -> str | None:
        if told in ("revealed", "new_level"):
            return REVEALED_LATE if told == "revealed" else NEW_LEVEL
        if told == "grown" and outbreak.decision.has_returned:
            return GROWN
        was_held = self.ledger.stored(outbreak.id, "attention") in OFF_THE_LIST
        return outbreak.reason or (NO_LONGER_HELD if was_held and told == "opened" else None)

    def _summary(self, outbreak: Outbreak) -> str:
        return summary(outbreak.episode, self.stream.map)

    @property
    def _cause(self) -> str:
        if self.occasion.changed_from is None:
            return "other"
        return "late_reports" if self.occasion.is_late else "reports"


def _reason_for_programs(
    notice: Notice, alarm: TrackedAlarm, change: Change | None, has_returned: bool
) -> str | None:
    if change and (change.reason or change.is_revealed):
        return change.reason or REVEALED_LATE
    if notice == "alarm.resolved":
        return NEW_LEVEL if alarm.episode.overall.get("new_level") else None
    if has_returned:
        return GROWN
    return NO_LONGER_HELD if notice == "alarm.opened" and not change else None


def _as_of(alarm: TrackedAlarm) -> dict[str, object]:
    return {"state": alarm.state, "revision": alarm.revision}


def _named(alarm: TrackedAlarm) -> dict[str, str]:
    return {"alarm": alarm.id, "monitor": alarm.monitor}
