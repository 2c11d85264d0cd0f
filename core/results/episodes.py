"""Episodes: exceeding steps joined into outbreaks. A stored episode is an alarm."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from core.numerics.arrays import State, pack, unpack
from core.results.clusters import NO_REGION, Cluster, height
from core.results.overall import Overall, of_cluster
from core.results.steps import StepLabel

FAR_LARGER, AROUND_ONE = 9, 3
"""Two clusters of a step can be two outbreaks, even where they overlap, if one has so many times
the regions of the other, or so many around a single one. Else one is the other's centre."""


@dataclass(slots=True)
class Footprint:
    """Where clusters have been: region ids, or circles as an embedded centre and a radius."""

    regions: set[str] = field(default_factory=set)
    circles: set[tuple[float, ...]] = field(default_factory=set)

    def on_map(self) -> list[str]:
        return sorted(self.regions - {NO_REGION})

    def overlap(self, other: "Footprint") -> int:
        return len(self.regions & other.regions) + sum(map(self._meets, other.circles))

    def likeness(self, other: "Footprint") -> float:
        """What they share, of all that either has."""
        shared = self.overlap(other)
        return shared / (len(self.regions | other.regions) or 1)

    def is_of_other_scale(self, other: "Footprint") -> bool:
        """Whether they overlap, and one is far the larger."""
        smaller, larger = sorted((len(self.regions), len(other.regions)))
        least = AROUND_ONE if smaller == 1 else FAR_LARGER * smaller
        return larger >= least and not self.regions.isdisjoint(other.regions)

    def touches(self, other: "Footprint") -> bool:
        return not self.regions.isdisjoint(other.regions) or any(map(self._meets, other.circles))

    def _meets(self, circle: tuple[float, ...]) -> bool:
        x, y, z, radius = circle
        for a, b, c, own in self.circles:  # noqa: SIM110 - `any` takes twice as long
            if math.hypot(a - x, b - y, c - z) <= radius + own:
                return True
        return False

    def to_json(self) -> list[Any]:
        return [sorted(self.regions), sorted(map(list, self.circles))]

    @classmethod
    def from_json(cls, parts: list[Any]) -> "Footprint":
        return cls(set(parts[0]), set(map(tuple, parts[1])))

    def grow(self, other: "Footprint") -> None:
        self.regions |= other.regions
        self.circles |= other.circles


@dataclass(frozen=True, slots=True)
class Detection:
    """One cluster of one exceeding step."""

    cluster: Cluster
    since: int
    """The time at which the cluster begins."""
    footprint: Footprint
    reach: Footprint
    """The footprint and what borders on it."""
    is_news: bool = True
    """If not, it is listed but opens no alarm, as when it has no excess."""
    stands_apart: bool = False
    """Whether it is strong enough for an alarm of its own within a cluster, or around one."""

    def is_apart_from(self, rivals: Sequence[Footprint]) -> bool:
        """A wide outbreak is never even, so one within it must also be twice what is expected."""
        is_within = any(len(rival.regions) > len(self.footprint.regions) for rival in rivals)
        is_doubled = self.cluster["observed"] >= 2 * self.cluster["expected"]
        return self.stands_apart and (is_doubled or not is_within)


@dataclass(slots=True)
class Episode:
    """The exceeding steps whose clusters belong to one outbreak."""

    first_step: StepLabel
    last_step: StepLabel
    last: int
    """The position of the last step, from 0."""
    since: int
    until: int
    """The time of the last step."""
    cluster: Cluster
    peak: Cluster
    footprint: Footprint
    overall: Overall
    closed_at: int | None = None
    """The position of a step by which it had resolved."""
    strength: float | None = None
    """Of its strongest cluster, as the monitor's record measures it."""
    rarity_days: float | None = None
    lately: list[tuple[int, Footprint]] = field(default_factory=list)
    """Its latest clusters' positions and footprints, where only those can continue it."""
    waited: int = 0
    """The steps since its last that were not quiet, since its regions had not reported."""

    def to_json(self) -> dict[str, Any]:
        return {part.name: getattr(self, part.name) for part in fields(self)} | {
            "footprint": self.footprint.to_json(),
            "lately": [[position, place.to_json()] for position, place in self.lately],
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Episode":
        parts: dict[str, Any] = {
            "footprint": Footprint.from_json(stored["footprint"]),
            "lately": [(at, Footprint.from_json(place)) for at, place in stored.get("lately", ())],
        }
        parts["overall"] = stored.get("overall") or of_cluster(stored["peak"])
        return cls(**stored | parts)


class Episodes:
    """Joins each exceeding cluster to the open episode that it continues, or begins a new one."""

    def __init__(self, memory: int | None = None) -> None:
        """With a `memory`, an episode is only where it has been in its last so many steps. Else
        one step across the whole map would make all later outbreaks part of it."""
        self._memory = memory
        self.open: list[Episode] = []
        self.closed: list[Episode] = []
        """Those that resolved since this object was built or restored."""

    def all(self) -> list[Episode]:
        """Oldest first, and of one step's the strongest first."""
        return sorted(self.closed + self.open, key=lambda e: (e.first_step, -e.peak["statistic"]))

    def see(
        self, position: int, step: StepLabel, time: int, detections: Sequence[Detection]
    ) -> list[Episode]:
        """Add a step's exceeding clusters, which come best first. Returns the episode of each."""
        places = [self._place(episode) for episode in self.open] if detections else []
        found = []
        for detection in detections:
            own = detection.footprint
            rivals = [
                d.footprint
                for d in detections
                if self._memory and own.is_of_other_scale(d.footprint)
            ]
            at = self._continued_by(detection, places, rivals)
            if at is None and rivals and not detection.is_apart_from(rivals):
                at = self._continued_by(detection, places, ())
            found.append(self._add(position, step, time, detection, at))
            if at is None:
                places.append(self._place(found[-1]))
            else:
                places[at] = self._place(found[-1])
        return found

    def _add(
        self, position: int, step: StepLabel, time: int, detection: Detection, at: int | None
    ) -> Episode:
        episode = None if at is None else self.open[at]
        cluster = detection.cluster
        if episode is None:
            since, told = detection.since, of_cluster(cluster)
            episode = Episode(
                step, step, position, since, time, cluster, cluster, Footprint(), told
            )
            self.open.append(episode)
        elif episode.last < position:
            episode.last, episode.last_step, episode.until = position, step, time
            episode.cluster, episode.waited = cluster, 0
            if height(cluster) >= height(episode.peak):
                episode.peak = cluster
            episode.overall = of_cluster(cluster)
        episode.footprint.grow(detection.footprint)
        if self._memory:
            kept = [seen for seen in episode.lately if seen[0] > position - self._memory]
            episode.lately = [*kept, (position, detection.footprint)]
        return episode

    def _place(self, episode: Episode) -> Footprint:
        if not self._memory:
            return episode.footprint
        place = Footprint()
        for _, footprint in episode.lately:
            place.grow(footprint)
        return place

    def _continued_by(
        self, detection: Detection, places: Sequence[Footprint], rivals: Sequence[Footprint]
    ) -> int | None:
        """The open episode that it is most like, else one it borders on; the older of equals.

        Never one that is more like a rival, which is a cluster around it or within it.
        """
        best, most = None, (0.0, 0)
        for at, place in enumerate(places):
            if bordering := place.overlap(detection.reach):
                own = detection.footprint
                shared = place.likeness(own) if self._memory else place.overlap(own)
                if (shared, bordering) > most and not any(
                    place.likeness(r) > shared for r in rivals
                ):
                    best, most = at, (shared, bordering)
        return best

    def resolve(self, position: int, *, last: float = -math.inf, until: float = -math.inf) -> None:
        """Close the episodes not seen after position `last`, or not seen since time `until`."""
        self.close(position, lambda e: e.last + e.waited <= last or e.until < until)

    def close(self, position: int, is_over: Callable[[Episode], bool]) -> None:
        for episode in filter(is_over, self.open):
            episode.closed_at, episode.lately = position, []
            self.closed.append(episode)
        self.open = [episode for episode in self.open if episode.closed_at is None]

    def state(self) -> State:
        return {"open": pack([episode.to_json() for episode in self.open])}

    def restore(self, state: State) -> None:
        self.open = [Episode.from_json(stored) for stored in unpack(state["open"])]
