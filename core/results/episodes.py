"""Episodes: exceeding steps joined into outbreaks. A stored episode is an alarm."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from core.numerics.arrays import State, pack, unpack
from core.results.clusters import Cluster, Excess, height
from core.results.footprints import AROUND_ONE, Footprint, Places, is_far_wider
from core.results.overall import Overall, of_cluster
from core.results.steps import StepLabel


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

    def stands_out_of(self, wider: Excess) -> bool:
        """Whether it is more than an uneven part of that. It must stand as far above the wider
        outbreak as that stands above the ordinary, and at least twice as high."""
        risk = max(wider["observed"] / max(wider["expected"], 1e-9), 1)
        # A cluster's expectation already follows a rise of the whole map.
        level = self.cluster["expected"] * (1 if "whole_map" in wider else risk)
        return self.cluster["observed"] >= max(risk, 2) * level

    def surrounds(self, local: Excess, is_calm: bool) -> bool:
        """Whether it is a wider rise, and not that outbreak spreading. `is_calm` says that the
        outbreak has had no cluster in its time."""
        cluster, size = self.cluster, len(local.get("regions", ()))
        if not is_far_wider(cluster, size):
            return False
        is_lower = (
            local["observed"] * cluster["expected"] >= 2 * cluster["observed"] * local["expected"]
        )
        return is_calm or (self.stands_apart and is_lower)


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
    rarity_days: float = 0.0
    lately: list[tuple[int, Footprint]] = field(default_factory=list)
    """Its latest clusters' positions and footprints, where only those can continue it."""
    waited: int = 0
    """The steps since its last that were not quiet, since its regions had not reported."""
    stirred: int = 0
    """The position of the last step with a cluster in it."""
    edge: float = 1.0
    """The risk at which it counts as going on."""
    rise: float = 0.0
    """The evidence since its last step that it goes on."""

    def extend(self, position: int, step: StepLabel, time: int) -> None:
        self.last, self.last_step, self.until = position, step, time
        self.waited, self.rise = 0, 0.0

    def to_json(self) -> dict[str, Any]:
        return {part.name: getattr(self, part.name) for part in fields(self)} | {
            "footprint": self.footprint.to_json(),
            "lately": [[position, place.to_json()] for position, place in self.lately],
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Episode":
        parts: dict[str, Any] = {
            "footprint": Footprint.from_json(stored["footprint"]),
            "lately": [(at, Footprint.from_json(place)) for at, place in stored["lately"]],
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

    def see(
        self, position: int, step: StepLabel, time: int, detections: Sequence[Detection]
    ) -> list[Episode]:
        """Add a step's exceeding clusters, which come best first. Returns the episode of each."""
        places = Places(map(self.place, self.open) if detections else ())
        found = []
        for detection in detections:
            own = detection.footprint
            rivals = [d for d in detections if self._memory and own.is_of_other_scale(d.footprint)]
            at = self._continued_by(detection, places, rivals)
            found.append(self._add(position, step, time, detection, at))
            if at is None or "whole_map" not in detection.cluster:
                places.grow(len(self.open) - 1 if at is None else at, own)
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
        elif episode.stirred < position:
            episode.cluster = cluster
        episode.stirred = position
        episode.footprint.grow(detection.footprint)
        if at is not None and self._is_uneven_part(detection, episode):
            return episode  # whether the whole goes on is for its own cases to show
        if episode.last < position:
            episode.extend(position, step, time)
            if height(cluster) >= height(episode.peak):
                episode.peak = cluster
        if self._memory and "whole_map" not in cluster:
            kept = [seen for seen in episode.lately if seen[0] > position - self._memory]
            episode.lately = [*kept, (position, detection.footprint)]
        return episode

    def place(self, episode: Episode) -> Footprint:
        """Where a cluster continues it."""
        place = Footprint(set(episode.overall.get("regions", ())))
        for _, footprint in episode.lately if self._memory else [(0, episode.footprint)]:
            place.grow(footprint)
        return place

    def _continued_by(
        self, detection: Detection, places: Places, rivals: Sequence[Detection]
    ) -> int | None:
        """The open episode that it is most like, else one it borders on; the older of equals.

        One that is more like a rival, which is a cluster around it or within it, comes last.
        """
        own, best, most = detection.footprint, None, (False, 0.0, 0)
        for at, place in places.near(detection.reach):
            if bordering := place.overlap(detection.reach):
                shared = place.likeness(own) if self._memory else place.overlap(own)
                is_free = not any(place.likeness(rival.footprint) > shared for rival in rivals)
                if (is_free, shared, bordering) > most:
                    best, most = at, (is_free, shared, bordering)
        if best is None or not self._memory:
            return best
        host = self.open[best].overall
        is_calm = self.open[best].cluster["end"] < detection.cluster["start"]
        if own.lies_within(host):
            is_apart = detection.stands_out_of(host) and (detection.stands_apart or is_calm)
        elif detection.surrounds(host, is_calm):
            is_apart = True
        else:
            wider = [r.cluster for r in rivals if len(r.footprint.regions) > len(own.regions)]
            is_apart = (
                not most[0] and detection.stands_apart and all(map(detection.stands_out_of, wider))
            )
        return None if is_apart else best

    def _is_uneven_part(self, detection: Detection, episode: Episode) -> bool:
        is_judged = bool(self._memory) and "case_limit" not in episode.overall
        size, around = len(detection.footprint.regions), episode.overall.get("regions", ())
        is_part = 0 < AROUND_ONE * size <= len(around)
        return (
            is_judged
            and is_part
            and 2 * len(detection.footprint.regions.intersection(around)) > size
        )

    def merge(self, older: Episode, younger: Episode) -> None:
        """They have turned out to be one outbreak."""
        self.open = [episode for episode in self.open if episode is not younger]
        older.footprint.grow(younger.footprint)
        older.lately += younger.lately
        older.since = min(older.since, younger.since)
        older.stirred = max(older.stirred, younger.stirred)
        if younger.last > older.last:
            older.extend(younger.last, younger.last_step, younger.until)
        older.cluster = max(older.cluster, younger.cluster, key=lambda c: (c["end"], height(c)))
        if (younger.strength or 0) > (older.strength or 0):
            older.peak, older.strength = younger.peak, younger.strength
            older.rarity_days = younger.rarity_days

    def resolve(self, position: int, *, last: int) -> None:
        """Close the episodes not seen after position `last`."""
        self.close(position, lambda episode: episode.last <= last)

    def close(self, position: int, is_over: Callable[[Episode], bool]) -> None:
        for episode in filter(is_over, self.open):
            episode.closed_at, episode.lately = position, []
            self.closed.append(episode)
        self.open = [episode for episode in self.open if episode.closed_at is None]

    def state(self) -> State:
        return {"open": pack([episode.to_json() for episode in self.open])}

    def restore(self, state: State) -> None:
        self.open = [Episode.from_json(stored) for stored in unpack(state["open"])]
