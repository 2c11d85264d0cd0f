"""One round through some outbreaks: settle what is true of each, and compare that with what was
last said. It gathers their history and their messages, and stores nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from app.store.sql import moments
from app.store.sql.database import now
from app.store.streams import Stream
from app.store.triage import mutes
from app.store.triage.ledger import Ledger
from core.results import news
from core.results.alarms import summary
from core.results.news import News, Notice, Occasion
from core.results.outbreaks import OFF_THE_LIST, Outbreak
from core.results.reconciliation import Change, TrackedAlarm

GROWN = "it has grown markedly since it was last looked at"
NO_LONGER_HELD = "it was muted or dismissed until now"
REVEALED_LATE = "late reports revealed it when it was already over"
NEW_LEVEL = "its cases have not fallen back, and are now the ordinary level"
NEW_SETTINGS = "new settings no longer find it"
OTHER_DATA = "corrected or further data no longer support it"
STRAYED = "it has become another outbreak"
LONGEST_WAIT = 3600 * moments.SECOND
"""Of an alarm's small gains, before programs are sent them."""


class Draft(NamedTuple):
    """A message, before the alarm that it carries has been stored."""

    notice: Notice
    subject: str
    alarm: str
    own: Mapping[str, object]
    """Fields that it has besides the alarm's, or in their place."""


@dataclass(slots=True)
class Round:
    """After a pass, with its `changes`; or after a decision, a mute or a deletion."""

    ledger: Ledger
    stream: Stream
    muted: mutes.Muted
    occasion: Occasion
    changes: Mapping[str, Change]
    reasons: dict[str, str] = field(default_factory=dict)
    """By the outbreak's id, where no change of its alarms gives one."""
    enlarged: set[str] = field(default_factory=set)
    """The outbreaks that have absorbed another."""
    drafts: list[Draft] = field(default_factory=list)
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
            own = as_of(shown) | ({"reason": reason} if reason else {})
            self.drafts.append(Draft(notice, alarm.id, alarm.id, own))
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
            self.drafts.append(Draft(news.NOTICE_OF[told], outbreak.id, outbreak.lead, own))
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


def as_of(alarm: TrackedAlarm) -> dict[str, object]:
    return {"state": alarm.state, "revision": alarm.revision}


def _named(alarm: TrackedAlarm) -> dict[str, str]:
    return {"alarm": alarm.id, "monitor": alarm.monitor}
