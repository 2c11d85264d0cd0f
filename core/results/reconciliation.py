"""Matching a pass's episodes with the stored alarms, so that an alarm keeps its identity."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.results.alarms import outline, state_of
from core.results.episodes import Episode
from core.results.news import AlarmState, Notice, Occasion

REVEALED_LATE = "late reports revealed it when it was already over"


@dataclass(frozen=True, slots=True)
class TrackedAlarm:
    """An episode, with the identity under which it is stored."""

    id: str
    state: AlarmState
    revision: int
    episode: Episode
    told: AlarmState | None
    """The state that subscribers last heard of."""
    is_final: bool = False
    """Whether it rests on observations that have expired, so that no pass can refute it."""


@dataclass(frozen=True, slots=True)
class Change:
    """An alarm as it now stands, and what its subscribers are to be told."""

    alarm: TrackedAlarm
    revised: bool
    """False where only the bookkeeping of its episode moved."""
    notice: Notice | None
    reason: str | None = None
    """Where the notice alone would mislead."""


def reconcile(
    known: Sequence[TrackedAlarm],
    episodes: Sequence[Episode],
    occasion: Occasion,
    new_id: Callable[[], str],
) -> list[Change]:
    """Compare what was last said with what is true now. An alarm's changes come in order."""
    pairs = _overlapping(known, episodes)
    alarm_of: dict[int, TrackedAlarm] = {}
    matched: set[int] = set()
    for old, new in pairs:
        if old not in matched and new not in alarm_of:
            alarm_of[new] = known[old]
            matched.add(old)
    # A correction can split one outbreak that they know of in two, or join two.
    heard_of = {new for old, new in pairs if known[old].told in ("open", "resolved")}
    changes: list[Change] = []
    ids = []
    for number, episode in enumerate(episodes):
        alarm = alarm_of.get(number)
        ids.append(alarm.id if alarm else new_id())
        if alarm is None or episode != alarm.episode or alarm.state == "retracted":
            changes += _changes(ids[-1], alarm, episode, occasion, number in heard_of)
    joined = {old: ids[new] for old, new in reversed(pairs)}
    for number, alarm in enumerate(known):
        if number not in matched and alarm.state != "retracted" and not alarm.is_final:
            if number in joined:  # it was no mistake, so only one that is open needs closing
                changes.append(retraction(alarm, f"it has become part of {joined[number]}"))
            else:
                changes.append(retraction(alarm, None, occasion))
    return changes


def retraction(alarm: TrackedAlarm, reason: str | None, occasion: Occasion | None = None) -> Change:
    notice = (occasion or Occasion()).notice(alarm.told, "retracted", None, alarm.episode)
    return _told(replace(alarm, state="retracted", revision=alarm.revision + 1), notice, reason)


def _overlapping(known: Sequence[TrackedAlarm], found: Sequence[Episode]) -> list[tuple[int, int]]:
    """The alarms and episodes that share their time and place, the closest pairs first."""
    pairs = []
    # A long history has thousands of each, and this runs inside the transaction that stores them.
    since, until = np.array([(e.since, e.until) for e in found], np.int64).reshape(-1, 2).T
    for number, alarm in enumerate(known):
        old = alarm.episode
        for other in np.flatnonzero((since <= old.until) & (until >= old.since)).tolist():
            new = found[other]
            shared = min(old.until, new.until) - max(old.since, new.since)
            if shared >= 0 and (overlap := old.footprint.overlap(new.footprint)):
                reopens = alarm.state != "open" and new.closed_at is None
                rank = (alarm.state == "retracted", reopens, old.first_step != new.first_step)
                pairs.append((*rank, -overlap, -shared, number, other))
    return [(number, other) for *_, number, other in sorted(pairs)]


def _changes(
    id_: str, old: TrackedAlarm | None, episode: Episode, occasion: Occasion, heard_of: bool
) -> Iterator[Change]:
    state, before = state_of(episode), old.episode if old and old.state != "retracted" else None
    revision, told = (old.revision, old.told) if old else (0, None)
    if state == "resolved" and not (told or heard_of) and occasion.reveals(before, episode):
        alarm = TrackedAlarm(id_, "open", revision + 1, episode, told)
        yield _told(alarm, "alarm.opened", REVEALED_LATE)
        yield _told(
            replace(alarm, state=state, revision=revision + 2), "alarm.resolved", REVEALED_LATE
        )
        return
    notice = occasion.notice(told, state, before, episode)
    revised = old is None or old.state != state or bool(notice) or _differs(old.episode, episode)
    yield _told(TrackedAlarm(id_, state, revision + revised, episode, told), notice, None, revised)


def _differs(old: Episode, new: Episode) -> bool:
    """An alarm stored without a rarity gains one, and that is no revision."""
    before = outline(old)
    before["rarity_days"] = old.rarity_days or new.rarity_days
    return outline(new) != before


def _told(
    alarm: TrackedAlarm, notice: Notice | None, reason: str | None, revised: bool = True
) -> Change:
    return Change(replace(alarm, told=alarm.state) if notice else alarm, revised, notice, reason)
