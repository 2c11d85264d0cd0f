"""Matching a pass's episodes with the stored alarms, so that an alarm keeps its identity."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from core.results.alarms import outline, state_of
from core.results.episodes import Episode
from core.results.meetings import ANY_CIRCLE, Extent, meetings
from core.results.news import AlarmState, Occasion, Pushed
from core.results.overall import Overall

NOT_BORNE_OUT = "it did not hold up once its period's reports were in"


@dataclass(frozen=True, slots=True)
class TrackedAlarm:
    """An episode, with the identity under which it is stored."""

    id: str
    monitor: str
    state: AlarmState
    revision: int
    episode: Episode
    pushed: Pushed | None = None
    is_final: bool = False
    """Whether it rests on observations that have expired, so that no pass can refute it."""
    is_in_doubt: bool = False
    """Whether it is retracted only by a period that is still open, which may bring it back."""

    @property
    def standing(self) -> AlarmState:
        """Its state for subscribers, and for its outbreak."""
        return "open" if self.is_in_doubt else self.state


@dataclass(frozen=True, slots=True)
class Change:
    """An alarm as it now stands."""

    alarm: TrackedAlarm
    revised: bool = True
    """False where only the bookkeeping of its episode moved."""
    reason: str | None = None
    """For a retraction that neither data nor settings explain."""
    is_revealed: bool = False
    """Whether late reports have made it news when it was already over."""
    part_of: str | None = None
    """The alarm that has taken in its cases."""


def reconcile(
    monitor: str,
    known: Sequence[TrackedAlarm],
    episodes: Sequence[Episode],
    occasion: Occasion,
    new_id: Callable[[], str],
    may_come_back: Callable[[Episode], bool],
) -> list[Change]:
    """`may_come_back` is asked about each open alarm that the pass has not found."""
    pairs = _overlapping(known, episodes)
    alarm_of: dict[int, TrackedAlarm] = {}
    matched: set[int] = set()
    for old, new in pairs:
        if old not in matched and new not in alarm_of:
            alarm_of[new] = known[old]
            matched.add(old)
    # A correction can split one outbreak that they know of in two, or join two.
    heard_of = {new for old, new in pairs if (was := known[old].pushed) and was[0] != "retracted"}
    changes: list[Change] = []
    ids = []
    for number, episode in enumerate(episodes):
        alarm = alarm_of.get(number) or TrackedAlarm(new_id(), monitor, "retracted", 0, episode)
        ids.append(alarm.id)
        if alarm.state == "retracted" or episode != alarm.episode:
            changes.append(_found(alarm, episode, occasion, number in heard_of))
    joined = {
        old: ids[new]
        for old, new in reversed(pairs)
        if old not in matched and _holds(episodes[new].overall, known[old].episode.overall)
    }
    for number, alarm in enumerate(known):
        if number in matched or alarm.standing == "retracted" or alarm.is_final:
            continue
        is_open = alarm.standing == "open" and not occasion.has_new_settings
        if is_open and may_come_back(alarm.episode):
            changes += [] if alarm.is_in_doubt else [retraction(alarm, None, is_in_doubt=True)]
        elif number in joined:
            change = retraction(alarm, f"it has become part of {joined[number]}")
            changes.append(replace(change, part_of=joined[number]))
        else:
            changes.append(retraction(alarm, NOT_BORNE_OUT if alarm.is_in_doubt else None))
    return changes


def retraction(alarm: TrackedAlarm, reason: str | None, is_in_doubt: bool = False) -> Change:
    revision = alarm.revision + 1
    retracted = replace(alarm, state="retracted", revision=revision, is_in_doubt=is_in_doubt)
    return Change(retracted, reason=reason)


def _overlapping(known: Sequence[TrackedAlarm], found: Sequence[Episode]) -> list[tuple[int, int]]:
    """The alarms and episodes that share their time and place, the closest pairs first."""
    pairs = []
    # A long history has thousands of each, and this runs inside the transaction that stores them.
    for number, other in meetings([_extent(a.episode) for a in known], [*map(_extent, found)]):
        alarm, new = known[number], found[other]
        old = alarm.episode
        # By likeness, so that a local alarm is not taken for a wide one that arises around it.
        if alike := old.footprint.likeness(new.footprint):
            shared = min(old.until, new.until) - max(old.since, new.since)
            reopens = alarm.standing != "open" and new.closed_at is None
            rank = (alarm.standing == "retracted", reopens, old.first_step != new.first_step)
            pairs.append((*rank, -alike, -shared, number, other))
    return [(number, other) for *_, number, other in sorted(pairs)]


def _holds(whole: Overall, part: Overall) -> bool:
    """As far as its places tell. A false alarm within a wide outbreak is no part of it."""
    regions = set(part.get("regions", ()))
    held = sum(place["observed"] for place in whole["places"] if place["region"] in regions)
    return not (regions and whole["places"]) or 2 * held >= part["observed"]


def _extent(episode: Episode) -> Extent:
    footprint = episode.footprint
    circles = [ANY_CIRCLE] if footprint.circles else []
    return Extent(episode.since, episode.until, [*footprint.regions, *circles])


def _found(old: TrackedAlarm, episode: Episode, occasion: Occasion, heard_of: bool) -> Change:
    state, before = state_of(episode), None if old.state == "retracted" else old.episode
    is_unheard = state == "resolved" and not (old.pushed or heard_of)
    is_revealed = is_unheard and occasion.reveals(before, episode)
    revised = is_revealed or old.state != state or outline(old.episode) != outline(episode)
    # One that is revealed opens and resolves at once, and each has a revision.
    revision = old.revision + revised + is_revealed
    alarm = TrackedAlarm(old.id, old.monitor, state, revision, episode, old.pushed)
    return Change(alarm, revised, is_revealed=is_revealed)
