"""What subscribers are told: the difference between what they last heard and what is true now.

Programs follow each alarm. People follow the outbreak, however many monitors see it. Each has one
function here, which gives what is to be said, and what they will then have heard.
"""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from core.results.episodes import Episode
from core.results.sizes import LEAST_GAIN, Size, Yardstick, has_spread
from core.streams.calendar import BEFORE_ALL, DAY, DAYS_IN, Period

AlarmState = Literal["open", "resolved", "retracted"]
Notice = Literal["alarm.opened", "alarm.updated", "alarm.resolved", "alarm.retracted"]
News = Literal["opened", "revealed", "resumed", "grown", "spread", "over", "new_level", "withdrawn"]

NOTICE_OF: dict[News, Notice] = {
    "opened": "alarm.opened",
    "revealed": "alarm.opened",
    "resumed": "alarm.opened",
    "grown": "alarm.updated",
    "spread": "alarm.updated",
    "over": "alarm.resolved",
    "new_level": "alarm.resolved",
    "withdrawn": "alarm.retracted",
}

RECENT_DAYS, RECENT_PERIODS = 42, 3
"""An outbreak that is over can be news for the longer of these."""
GROWTH = 1.5
"""One that nobody has heard of becomes news when late reports multiply its cases by this."""
WIDE, REGIONS_TO_A_CASE, CASES_TO_A_CASE = 50, 2, 100
"""A message lists an alarm's regions, so a wide one must gain more to be worth a message."""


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
    has_new_settings: bool = False

    @property
    def is_only_settings(self) -> bool:
        """The same cases are then seen in another way, which is no growth."""
        return self.has_new_settings and self.changed_from is None

    def bears_on(self, episode: Episode) -> bool:
        """Whether it is recent, and late data may be what has changed it."""
        if self.changed_from is None or episode.until < self.recent_from:
            return False
        was_watched = max(self.changed_from, episode.since) <= self.watched_until
        return was_watched and self.changed_from <= episode.until

    def reveals(self, before: Episode | None, now: Episode) -> bool:
        """Whether an outbreak that is over, and that nobody has heard of, is news."""
        grown = before is None or now.overall["observed"] >= GROWTH * before.overall["observed"]
        return grown and self.bears_on(now)


class Pushed(NamedTuple):
    """An alarm as programs last heard of it."""

    state: AlarmState
    cases: int
    regions: int
    end: str


def for_programs(
    last: Pushed | None,
    state: AlarmState,
    episode: Episode,
    occasion: Occasion,
    *,
    is_quiet: bool = False,
    is_revealed: bool = False,
    may_wait: bool = True,
) -> tuple[list[Notice] | None, Pushed | None]:
    """The notices are None for a small gain, which waits to be sent together with later ones.

    An alarm `is_quiet` while it is dismissed or muted. A program that has heard it open still
    hears it close.
    """
    overall = episode.overall
    now = Pushed(state, overall["observed"], len(episode.footprint.regions), overall["end"])
    closing: Notice = "alarm.resolved" if state == "resolved" else "alarm.retracted"
    if last and last.state == "open" != state:
        return [closing], now
    if is_quiet:
        return [], last
    if state != "open":
        if last is None:
            return (["alarm.opened", closing], now) if is_revealed else ([], None)
        return (
            ([closing], now) if last.state != state and occasion.bears_on(episode) else ([], last)
        )
    if last is None or last.state != "open":
        return ["alarm.opened"], now
    gain = max(now.cases - last.cases, now.regions - last.regions)
    if gain <= 0 or occasion.is_only_settings:
        return [], now
    width = now.regions // REGIONS_TO_A_CASE if now.regions > WIDE else 0
    is_small = now.end == last.end and gain < max(now.cases // CASES_TO_A_CASE, width)
    return (None, last) if is_small and may_wait else (["alarm.updated"], now)


class Picture(NamedTuple):
    """An outbreak as people are told of it."""

    state: AlarmState
    yardstick: Yardstick
    regions: tuple[str, ...]
    """All in which it has been said to be."""
    radius: float
    version: int
    """Of the stream's data."""

    @property
    def size(self) -> Size:
        return self.yardstick.sizes[0]

    def to_json(self) -> list[Any]:
        return [self.state, self.yardstick.to_json(), [*self.regions], *self[3:]]

    @classmethod
    def from_json(cls, stored: list[Any]) -> "Picture":
        state, yardstick, regions, radius, version = stored
        return cls(state, Yardstick.from_json(yardstick), tuple(regions), radius, version)

    def covering(self, other: "Picture") -> "Picture":
        """With the other's places too."""
        regions = tuple(dict.fromkeys(other.regions + self.regions))
        return self._replace(regions=regions, radius=max(self.radius, other.radius))


def for_people(
    last: Picture | None,
    now: Picture,
    episode: Episode,
    occasion: Occasion,
    *,
    is_muted: bool = False,
    is_dismissed: bool = False,
    has_returned: bool = False,
    is_revealed: bool = False,
) -> tuple[News | None, Picture | None]:
    """What a mute holds back is told when it ends. The end of what was dismissed is never told."""
    if is_muted:
        return None, last
    if is_dismissed:
        return None, last if last is None or now.state == "open" else last._replace(state=now.state)
    news = _news(last, now, episode, occasion, has_returned, is_revealed)
    if last is None:
        return news, now if news else None
    # Monitors take the same data one after another, and each has figures of its own for them.
    is_retold = now.version <= last.version or occasion.is_only_settings
    if news in ("grown", "spread") and is_retold:
        return None, now.covering(last)
    return news, now.covering(last) if news else last


def _news(
    last: Picture | None,
    now: Picture,
    episode: Episode,
    occasion: Occasion,
    has_returned: bool,
    is_revealed: bool,
) -> News | None:
    told = last.state if last else None
    if now.state == "retracted":
        is_news = told == "open" or (told == "resolved" and occasion.bears_on(episode))
        return "withdrawn" if is_news else None
    if now.state == "resolved":
        if told == "open":
            return "new_level" if episode.overall.get("new_level") else "over"
        is_restored = told == "retracted" and occasion.bears_on(episode)
        return "revealed" if is_restored or (told is None and is_revealed) else None
    if last is None or told == "retracted":
        return "opened"
    if told == "resolved":  # a slower monitor may only now find the cases that people know of
        return "resumed" if now.size.cases >= last.size.cases + LEAST_GAIN else None
    is_first_step = episode.first_step == episode.last_step
    if not is_first_step and has_spread(episode.overall, last.size, last.regions, last.radius):
        return "spread"
    is_grown = last.yardstick.is_outgrown(now.yardstick.sizes, is_first_step and not has_returned)
    return "grown" if is_grown else None
