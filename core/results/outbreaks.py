"""An outbreak as people work with it: the alarms of all monitors, one account and one decision."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Literal

from core.results.decisions import Decision
from core.results.episodes import Episode
from core.results.news import AlarmState, Occasion, Picture
from core.results.overall import Overall
from core.results.reconciliation import TrackedAlarm
from core.results.sizes import Size, Yardstick

Attention = Literal["returned", "new", "investigating", "confirmed", "seen", "dismissed", "muted"]
"""From the most pressing to the least."""
OFF_THE_LIST: tuple[Attention, ...] = ("dismissed", "muted")


@dataclass(slots=True, eq=False)
class Outbreak:
    """It is history: it keeps its account when its alarms are taken away."""

    id: str
    lead: str
    """The id of the alarm whose account it gives."""
    episode: Episode
    """That alarm's."""
    since: int
    until: int
    """The span of all its alarms."""
    alarms: dict[str, TrackedAlarm] = field(default_factory=dict)
    state: AlarmState = "retracted"
    reason: str | None = None
    """Why none of its alarms stands."""
    decision: Decision = field(default_factory=Decision)
    heard: Picture | None = None
    is_muted: bool = False

    @classmethod
    def of(cls, id_: str, alarm: TrackedAlarm) -> "Outbreak":
        episode, alarms = alarm.episode, {alarm.id: alarm}
        return cls(id_, alarm.id, episode, episode.since, episode.until, alarms, alarm.standing)

    @property
    def attention(self) -> Attention:
        decision = self.decision
        if self.state == "open" and (self.is_muted or decision.has_returned):
            return "muted" if self.is_muted else "returned"
        is_seen = "acknowledgement" in decision.parts or decision.value("owner")
        return decision.verdict or ("seen" if is_seen else "new")

    @property
    def standing(self) -> list[TrackedAlarm]:
        return [alarm for alarm in self.alarms.values() if alarm.standing != "retracted"]

    @property
    def is_open(self) -> bool:
        return any(alarm.standing == "open" for alarm in self.alarms.values())

    @property
    def yardstick(self) -> Yardstick:
        size = Size.of(self.episode.overall)
        others = (Size.of(a.episode.overall) for a in self.standing if a.state == "open")
        limits = {other.limit: other for other in sorted(others) if other.limit}
        return Yardstick((size, *(own for own in limits.values() if own.limit != size.limit)))

    def picture(self, version: int) -> Picture:
        overall = self.episode.overall
        regions = tuple(overall.get("regions", ()))
        return Picture(self.state, self.yardstick, regions, overall.get("radius", 0), version)

    def choose_lead(self, rivals: Collection[str] = ()) -> None:
        """The lead stays while it stands, unless one of the `rivals` tells the outbreak better.

        Once all have resolved, all are rivals, and one that has found a new ordinary level comes
        first, so that the outbreak is not called over.
        """
        if not (standing := self.standing):
            return
        if not self.is_open:
            standing = [a for a in standing if a.episode.overall.get("new_level")] or standing
            rivals = self.alarms
        lead = next((alarm for alarm in standing if alarm.id == self.lead), None)
        if lead is None:
            lead = max(standing, key=lambda a: (a.state == "open", a.is_in_doubt, _merit(a)))
        for alarm in sorted(standing, key=_merit):
            if _goes_further(alarm, lead) or (alarm.id in rivals and _tells_more(alarm, lead)):
                lead = alarm
        self.lead, self.episode = lead.id, lead.episode

    def absorb(self, other: "Outbreak") -> None:
        """People have then heard of it if they have heard of either."""
        self.alarms |= other.alarms
        self.since, self.until = min(self.since, other.since), max(self.until, other.until)
        self.decision = self.decision.joined(other.decision)
        if self.heard and other.heard:
            less, more = sorted((self.heard, other.heard), key=lambda h: (h[0] == "open", h.size))
            self.heard = more.covering(less)._replace(version=max(less.version, more.version))
        self.heard = self.heard or other.heard

    def settle(self, occasion: Occasion, reason: str | None) -> None:
        """Take its state from its alarms. `reason` is why the last of them has been taken away.

        What people were told of, or decided on, is never retracted without their hearing of it.
        """
        if standing := self.standing:
            self.state, self.reason = "open" if self.is_open else "resolved", None
            self.since = min(alarm.episode.since for alarm in standing)
            self.until = max(alarm.episode.until for alarm in standing)
        elif reason:
            is_known = self.heard is not None or not self.decision.is_blank
            is_deleted = not self.alarms
            stays = is_deleted or (is_known and not occasion.bears_on(self.episode))
            self.state = "resolved" if self.state == "resolved" and stays else "retracted"
            self.reason = reason

    def note_fall(self) -> None:
        """After cases have been withdrawn."""
        size, decision = Size.of(self.episode.overall), self.decision
        if self.heard:
            self.heard = self.heard._replace(yardstick=self.heard.yardstick.after_a_fall(size))
        self.decision = replace(decision, yardstick=decision.yardstick.after_a_fall(size))

    def returns(self, at: int, is_same: bool) -> bool:
        """Put it back on the to-do list, if it has grown markedly since it was attended to.

        If it `is_same`, only the way of measuring it has changed.
        """
        decision, now = self.decision, self.yardstick
        is_awaited = self.state == "open" and decision.parts and not decision.has_returned
        if not (is_awaited and decision.yardstick.is_outgrown(now.sizes)):
            return False
        self.decision = replace(decision, yardstick=now) if is_same else decision.returned(at)
        return not is_same


def _merit(alarm: TrackedAlarm) -> float:
    """The Poisson log likelihood ratio of its account, which compares monitors of any kind."""
    overall: Overall = alarm.episode.overall
    observed, expected = overall["observed"], overall["expected"]
    if not observed > expected > 0:
        return 0
    return observed * math.log(observed / expected) - observed + expected


def _goes_further(alarm: TrackedAlarm, lead: TrackedAlarm) -> bool:
    """Whether it is open, and has gone on beyond a lead that is not."""
    if alarm.state != "open" or lead.state == "open":
        return False
    has_more = alarm.episode.overall["observed"] > lead.episode.overall["observed"]
    return lead.is_in_doubt or has_more or alarm.episode.until > lead.episode.until


def _tells_more(alarm: TrackedAlarm, lead: TrackedAlarm) -> bool:
    """Never with fewer cases, unless the lead only counts them, or cannot say where they are."""
    ours, theirs = alarm.episode.overall, lead.episode.overall
    is_vague = "case_limit" in theirs or (theirs.get("whole_map") and not ours.get("whole_map"))
    is_whole = bool(is_vague) or ours["observed"] >= theirs["observed"]
    is_current = alarm.state == lead.state or alarm.state == "open"
    return is_current and is_whole and _merit(alarm) > _merit(lead)
