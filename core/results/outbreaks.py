"""Comparing alarms: with their own earlier size, and with those of other monitors."""

from typing import NamedTuple, Self

import numpy as np

from core.geography import geometry
from core.geography.maps import Map
from core.results import circles
from core.results.clusters import NO_REGION, Cluster
from core.results.episodes import Episode

MARKED_GROWTH, LEAST_GAIN = 2.0, 5
LEAST_SHARE = 0.25
"""An alarm with a smaller share of another's excess is an outbreak of its own within that one."""


class Size(NamedTuple):
    """A cluster's cases, and how many of them were not expected."""

    cases: int
    excess: float
    limit: int = 0
    """The cases that raise an alarm, where their number alone does."""

    @classmethod
    def of(cls, cluster: Cluster) -> Self:
        cases = cluster["observed"]
        return cls(cases, cases - cluster["expected"], cluster.get("case_limit", 0))

    def has_outgrown(self, before: "Size", is_first_step: bool = False) -> bool:
        """By its excess, so that a wider zone alone is no growth. Under a limit, by as many
        cases again as raise an alarm. In its first step it must grow as much twice over, since
        the first reports are only a part of that period's."""
        if self.limit:
            return self.cases >= before.cases + self.limit
        is_multiplied = self.excess >= MARKED_GROWTH ** (1 + is_first_step) * before.excess
        return is_multiplied and self.cases >= before.cases + LEAST_GAIN


def regions_under(cluster: Cluster, map_: Map | None) -> set[str]:
    """Of a circle: those whose centroids it holds, or else the nearest."""
    if "regions" in cluster:
        return set(cluster["regions"]) or {NO_REGION}
    if map_ is None:
        return set()
    chords = np.linalg.norm(map_.points - geometry.embed_centre(cluster["centre"]), axis=1)
    reach = max(geometry.chord(cluster["radius"], map_.coordinates), float(np.nanmin(chords)))
    return {map_.ids[region] for region in np.flatnonzero(chords <= reach).tolist()}


def are_one_outbreak(one: Episode, other: Episode, map_: Map | None) -> bool:
    """Whether their latest clusters share their time and place, and are of a like size."""
    a, b = one.cluster, other.cluster
    smaller, larger = sorted(max(Size.of(cluster).excess, 1) for cluster in (a, b))
    if one.since > other.until or other.since > one.until or smaller < LEAST_SHARE * larger:
        return False
    if "centre" in a and "centre" in b:
        return circles.footprint(a).touches(circles.footprint(b))
    return not regions_under(a, map_).isdisjoint(regions_under(b, map_))


def succeeds(new: Episode, old: Episode, map_: Map | None) -> bool:
    """Whether what people have decided about the old one holds for the new one."""
    if new.since > old.until or old.since > new.until:
        return False
    if "centre" in new.cluster and "centre" in old.cluster:
        return old.footprint.touches(circles.footprint(new.cluster))
    known = old.footprint.regions or regions_under(old.cluster, map_)
    own = regions_under(new.cluster, map_)
    return 2 * len(own & known) >= max(min(len(own), len(known)), 1)
