"""Where clusters and alarms are, and whether they meet."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from core.results.clusters import NO_REGION, Excess

FAR_LARGER, AROUND_ONE = 9, 3
"""Two clusters of a step can be two outbreaks, even where they overlap, if one has so many times
the regions of the other, or so many around a single one. Else one is the other's centre."""
MOST_LISTED = 50
"""A place of more regions is compared with every cluster, which is quicker than listing it."""


def is_far_wider(wider: Excess, regions: int) -> bool:
    least = AROUND_ONE if regions == 1 or "whole_map" in wider else FAR_LARGER
    return 0 < least * regions <= len(wider.get("regions", ()))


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
        return (
            shared / max(len(self.regions) + len(other.regions) - shared, 1)
            if self.regions
            else shared
        )

    def is_of_other_scale(self, other: "Footprint") -> bool:
        """Whether they overlap, and one is far the larger."""
        smaller, larger = sorted((len(self.regions), len(other.regions)))
        least = AROUND_ONE if smaller == 1 else FAR_LARGER * smaller
        return larger >= least and not self.regions.isdisjoint(other.regions)

    def lies_within(self, wider: Excess) -> bool:
        """Whether it is a small enough part of that to be an outbreak of its own."""
        return is_far_wider(wider, len(self.regions)) and not self.regions.isdisjoint(
            wider["regions"]
        )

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


class Places:
    """The open episodes' places. A large map has thousands, so they are found by region."""

    def __init__(self, places: Iterable[Footprint]) -> None:
        self._places: list[Footprint] = []
        self._holders: dict[str, set[int]] = defaultdict(set)
        self._unlisted: set[int] = set()
        for at, place in enumerate(places):
            self.grow(at, place)

    def grow(self, at: int, footprint: Footprint) -> None:
        """`at` is that of an episode, or the next."""
        if at == len(self._places):
            self._places.append(Footprint())
        self._places[at].grow(footprint)
        if footprint.circles or len(footprint.regions) > MOST_LISTED:
            self._unlisted.add(at)
        else:
            for region in footprint.regions:
                self._holders[region].add(at)

    def near(self, reach: Footprint) -> list[tuple[int, Footprint]]:
        """All that may touch it, the oldest first."""
        listed = (self._holders[region] for region in self._holders.keys() & reach.regions)
        return [(at, self._places[at]) for at in sorted(self._unlisted.union(*listed))]
