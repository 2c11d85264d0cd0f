"""What subscribers are told: the difference between what they last heard and what is true now."""

from dataclasses import dataclass
from typing import Literal

from core.results.episodes import Episode
from core.streams.calendar import BEFORE_ALL, DAY, DAYS_IN, Period

AlarmState = Literal["open", "resolved", "retracted"]
Notice = Literal["alarm.opened", "alarm.updated", "alarm.resolved", "alarm.retracted"]

RECENT_DAYS, RECENT_PERIODS = 42, 3
"""An outbreak that is over can be news for the longer of these."""
GROWTH = 1.5
"""One that nobody has heard of becomes news when late reports multiply its cases by this."""


def recent_span(period: Period) -> int:
    return round(max(RECENT_DAYS, RECENT_PERIODS * DAYS_IN[period])) * DAY


@dataclass(frozen=True, slots=True)
class Occasion:
    """What led to a pass. An open alarm is always news; of any other, this decides."""

    changed_from: int | None = None
    """The earliest time whose observations have changed. None for new settings or a new day."""
    watched_until: int = BEFORE_ALL
    """How far the monitor had watched. Before all for a first pass, or a load of history."""
    recent_from: int = BEFORE_ALL
    is_late: bool = False
    """Whether the changes reach back before the newest period that the monitor had seen."""

    def bears_on(self, episode: Episode) -> bool:
        """Whether it is recent, and late data may be what has changed it."""
        if self.changed_from is None or episode.until < self.recent_from:
            return False
        was_watched = max(self.changed_from, episode.since) <= self.watched_until
        return was_watched and self.changed_from <= episode.until

    def reveals(self, before: Episode | None, now: Episode) -> bool:
        """Whether an outbreak that is over, and that nobody has heard of, is news."""
        grown = before is None or now.peak["observed"] >= GROWTH * before.peak["observed"]
        return grown and self.bears_on(now)

    def notice(
        self, told: AlarmState | None, state: AlarmState, before: Episode | None, now: Episode
    ) -> Notice | None:
        if state == "open":
            if told != "open" or before is None:
                return "alarm.opened"
            return "alarm.updated" if self._has_gained(before, now) else None
        if told == "open" or (told not in (None, state) and self.bears_on(now)):
            return "alarm.resolved" if state == "resolved" else "alarm.retracted"
        return None

    def _has_gained(self, before: Episode, now: Episode) -> bool:
        if self.changed_from is None and now.until <= before.until:
            return False  # the same cases, seen under other settings
        return bool(
            now.cluster["observed"] > before.cluster["observed"]
            or set(now.cluster.get("regions", ())) - set(before.cluster.get("regions", ()))
            or now.footprint.regions - before.footprint.regions
            or ("centre" in now.cluster and now.until > before.until)  # a further circle of cases
        )
