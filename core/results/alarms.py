"""Alarms: episodes with an identity that survives corrections, and what to say when they change."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from core.geography.maps import Map
from core.results.clusters import Cluster
from core.results.episodes import Episode
from core.results.records import TypedDict, about
from core.results.sentences import sentence
from core.results.steps import StepLabel

AlarmState = Literal["open", "resolved", "retracted"]
Notice = Literal["alarm.opened", "alarm.updated", "alarm.resolved", "alarm.retracted"]


class AlarmOutline(TypedDict):
    """What the data say of an alarm."""

    first_step: StepLabel
    last_step: Annotated[StepLabel, about("The latest step that exceeded the threshold.")]
    cluster: Annotated[Cluster, about("At `last_step`.")]
    peak: Annotated[
        Cluster,
        about("At the step with the highest statistic; for `knox_cusum`, the highest total."),
    ]
    regions: Annotated[list[str], about("All that have been in its clusters.")]
    rarity_days: Annotated[
        float | None,
        about(
            "How seldom this stream gives a cluster as strong as its strongest. Null only for an "
            "alarm stored before rarity was measured, which its monitor no longer finds."
        ),
    ]


class FoundAlarm(AlarmOutline):
    """An alarm as one pass finds it. Only a stored one has an id."""

    state: AlarmState
    summary: str


@dataclass(frozen=True, slots=True)
class TrackedAlarm:
    """An episode, with the identity under which it is stored."""

    id: str
    state: AlarmState
    revision: int
    episode: Episode
    announced: bool
    """Whether subscribers have ever been told of it."""


@dataclass(frozen=True, slots=True)
class Change:
    """An alarm as it now stands, and what its subscribers are to be told."""

    alarm: TrackedAlarm
    revised: bool
    """False where only the bookkeeping of its episode moved."""
    notice: Notice | None


def reconcile(
    known: Sequence[TrackedAlarm], episodes: Sequence[Episode], new_id: Callable[[], str]
) -> list[Change]:
    """Compare what was last said with what is true now."""
    heirs = _match(known, episodes)
    inherited = set(heirs.values())
    changes = [_change(None, e, new_id) for n, e in enumerate(episodes) if n not in inherited]
    for number, alarm in enumerate(known):
        if number in heirs:
            episode = episodes[heirs[number]]
            if episode != alarm.episode or alarm.state == "retracted":
                changes.append(_change(alarm, episode, new_id))
        elif alarm.state != "retracted":
            gone = TrackedAlarm(
                alarm.id, "retracted", alarm.revision + 1, alarm.episode, alarm.announced
            )
            changes.append(Change(gone, True, "alarm.retracted" if alarm.announced else None))
    return changes


def _match(known: Sequence[TrackedAlarm], episodes: Sequence[Episode]) -> dict[int, int]:
    """Pair alarms with episodes that share their time and place, the closest pairs first."""
    pairs = []
    # A long history has thousands of each, and this runs inside the transaction that stores them.
    since, until = np.array([(e.since, e.until) for e in episodes], np.int64).reshape(-1, 2).T
    for number, alarm in enumerate(known):
        old = alarm.episode
        for other in np.flatnonzero((since <= old.until) & (until >= old.since)).tolist():
            new = episodes[other]
            shared = min(old.until, new.until) - max(old.since, new.since)
            if shared >= 0 and (overlap := old.footprint.overlap(new.footprint)):
                rank = (alarm.state == "retracted", old.first_step != new.first_step)
                pairs.append((*rank, -overlap, -shared, number, other))
    heirs: dict[int, int] = {}
    taken = set()
    for *_, number, other in sorted(pairs):
        if number not in heirs and other not in taken:
            heirs[number] = other
            taken.add(other)
    return heirs


def _change(old: TrackedAlarm | None, episode: Episode, new_id: Callable[[], str]) -> Change:
    state = state_of(episode)
    notice = _notice(old, episode)
    if old is None:
        return Change(TrackedAlarm(new_id(), state, 1, episode, notice is not None), True, notice)
    # An alarm stored without a rarity gains one, and that is no revision.
    before = outline(old.episode)
    before["rarity_days"] = old.episode.rarity_days or episode.rarity_days
    revised = state != old.state or outline(episode) != before
    announced = old.announced or notice is not None
    return Change(
        TrackedAlarm(old.id, state, old.revision + revised, episode, announced), revised, notice
    )


def _notice(old: TrackedAlarm | None, episode: Episode) -> Notice | None:
    if state_of(episode) == "resolved":
        news = old is not None and old.announced and old.state != "resolved"
        return "alarm.resolved" if news else None
    if old is None or old.state != "open":
        return "alarm.opened"
    before, now = old.episode, episode
    gained = (
        now.cluster["observed"] > before.cluster["observed"]
        or set(now.cluster.get("regions", ())) - set(before.cluster.get("regions", ()))
        or now.footprint.regions - before.footprint.regions
        or ("centre" in now.cluster and now.until > before.until)  # a further circle of cases
    )
    return "alarm.updated" if gained else None


def state_of(episode: Episode) -> AlarmState:
    return "open" if episode.closed_at is None else "resolved"


def outline(episode: Episode) -> AlarmOutline:
    return {
        "first_step": episode.first_step,
        "last_step": episode.last_step,
        "cluster": episode.cluster,
        "peak": episode.peak,
        "regions": sorted(episode.footprint.regions),
        "rarity_days": episode.rarity_days,
    }


def view(episode: Episode, map_: Map | None) -> FoundAlarm:
    return {"state": state_of(episode), **outline(episode), "summary": summary(episode, map_)}


def summary(episode: Episode, map_: Map | None) -> str:
    """One sentence, of its latest cluster. Once it is over, of its peak."""
    ongoing = episode.closed_at is None
    return sentence(episode.cluster if ongoing else episode.peak, map_, ongoing)
