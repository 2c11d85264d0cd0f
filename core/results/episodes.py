"""Episodes: exceeding steps joined into outbreaks. A stored episode is an alarm."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

from core.numerics.arrays import State, pack, unpack
from core.results.clusters import NO_REGION, Cluster, height
from core.results.steps import StepLabel


@dataclass(slots=True)
class Footprint:
    """Where clusters have been: region ids, or circles as an embedded centre and a radius."""

    regions: set[str] = field(default_factory=set)
    circles: set[tuple[float, ...]] = field(default_factory=set)

    def on_map(self) -> list[str]:
        return sorted(self.regions - {NO_REGION})

    def overlap(self, other: "Footprint") -> int:
        return len(self.regions & other.regions) + sum(map(self._meets, other.circles))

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
    closed_at: int | None = None
    """The position of a step by which it had resolved."""
    strength: float | None = None
    """Of its strongest cluster, as the monitor's record measures it."""
    rarity_days: float | None = None
    lately: list[tuple[int, Footprint]] = field(default_factory=list)
    """Its latest clusters' positions and footprints, where only those can continue it."""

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

    def see(self, position: int, step: StepLabel, time: int, detection: Detection) -> Episode:
        """Add one of an exceeding step's clusters. They come best first."""
        episode = self._continued_by(detection, position)
        cluster = detection.cluster
        if episode is None:
            episode = Episode(
                step, step, position, detection.since, time, cluster, cluster, Footprint()
            )
            self.open.append(episode)
        elif episode.last < position:
            episode.last, episode.last_step, episode.until = position, step, time
            episode.cluster = cluster
            if height(cluster) >= height(episode.peak):
                episode.peak = cluster
        episode.footprint.grow(detection.footprint)
        if self._memory:
            kept = [seen for seen in episode.lately if seen[0] > position - self._memory]
            episode.lately = [*kept, (position, detection.footprint)]
        return episode

    def _continued_by(self, detection: Detection, position: int) -> Episode | None:
        """The open episode that it overlaps most, else one it borders on; the older of equals."""
        best, most = None, (0, 0)
        for episode in self.open:
            place = episode.footprint
            if self._memory:
                place = Footprint()
                for seen, footprint in episode.lately:
                    if seen >= position - self._memory:
                        place.grow(footprint)
            if bordering := place.overlap(detection.reach):
                overlap = (place.overlap(detection.footprint), bordering)
                if overlap > most:
                    best, most = episode, overlap
        return best

    def resolve(self, position: int, *, last: float = -math.inf, until: float = -math.inf) -> None:
        """Close the episodes not seen after position `last`, or not seen since time `until`."""
        for episode in self.open:
            if episode.last <= last or episode.until < until:
                episode.closed_at, episode.lately = position, []
                self.closed.append(episode)
        self.open = [episode for episode in self.open if episode.closed_at is None]

    def state(self) -> State:
        return {"open": pack([episode.to_json() for episode in self.open])}

    def restore(self, state: State) -> None:
        self.open = [Episode.from_json(stored) for stored in unpack(state["open"])]
