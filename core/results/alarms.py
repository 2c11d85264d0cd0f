"""Alarms: episodes with an identity that survives corrections, and what to say when they change."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from core.geography import geometry
from core.geography.maps import Map
from core.results.episodes import Cluster, Episode

AlarmState = Literal["open", "resolved", "retracted"]
Notice = Literal["alarm.opened", "alarm.updated", "alarm.resolved", "alarm.retracted"]

NAMES_SHOWN = 4


@dataclass(frozen=True, slots=True)
class TrackedAlarm:
    id: str
    state: AlarmState
    revision: int
    episode: Episode
    announced: bool
    """Whether subscribers have ever been told of it."""


@dataclass(frozen=True, slots=True)
class Change:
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
    rarity = {"rarity_days": old.episode.rarity_days or episode.rarity_days}
    revised = state != old.state or outline(episode) != outline(old.episode) | rarity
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


def outline(episode: Episode) -> dict[str, Any]:
    """What the API shows of an episode."""
    return {
        "first_step": episode.first_step,
        "last_step": episode.last_step,
        "cluster": episode.cluster,
        "peak": episode.peak,
        "regions": sorted(episode.footprint.regions),
        "rarity_days": episode.rarity_days,
    }


def view(episode: Episode, map_: Map | None) -> dict[str, Any]:
    """An alarm that is not stored, and so has no id."""
    return {"state": state_of(episode), **outline(episode), "summary": summary(episode, map_)}


def summary(episode: Episode, map_: Map | None) -> str:
    """One sentence: where, since when, and observed against expected. Once over, at its peak."""
    ongoing = episode.closed_at is None
    return sentence(episode.cluster if ongoing else episode.peak, map_, ongoing)


def sentence(cluster: Cluster, map_: Map | None, ongoing: bool) -> str:
    start, end = cluster["start"], cluster["end"]
    when = f"since {start}" if ongoing else f"from {start} to {end}"
    cases = f"{cluster['observed']:,.0f} case{'' if cluster['observed'] == 1 else 's'}"
    expected = cluster["expected"]
    usual = f"{expected:,.1f}" if expected >= 0.1 else f"{expected:.1g}"
    doubt = ", likely a backlog after a gap in reporting" if cluster.get("likely_backlog") else ""
    return f"{cases} {place(cluster, map_)} {when}, against {usual} expected{doubt}."


def place(cluster: Cluster, map_: Map | None) -> str:
    if cluster.get("whole_map") and len(cluster["regions"]) > 1:
        return "across the whole map"
    if "regions" in cluster:
        names = [map_.name(region) if map_ else region for region in cluster["regions"]]
        if len(names) > NAMES_SHOWN:
            names[NAMES_SHOWN - 1 :] = [f"{len(names) - NAMES_SHOWN + 1} more regions"]
        return "in " + " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
    centre = cluster["centre"]
    spot = ", ".join(f"{axis} {value:.10g}" for axis, value in centre.items())
    if map_ is not None:
        point = geometry.embed_centre(centre)
        nearest = int(np.linalg.norm(map_.points - point, axis=1).argmin())
        spot += f" (near {map_.name(map_.ids[nearest])})"
    return f"within {cluster['radius']:.10g}{' km' if 'lat' in centre else ''} of {spot}"
