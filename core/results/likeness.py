"""Whether two accounts, of different monitors or from different settings, are of one outbreak."""

import numpy as np

from core.geography import geometry
from core.geography.maps import Map
from core.results import circles
from core.results.clusters import NO_REGION, Place, strata_of
from core.results.overall import Overall
from core.results.sizes import Size

SAME_SCALE = 1 / 3
"""Of the wider one's regions or area."""


def regions_under(place: Place, map_: Map | None) -> set[str]:
    """Of a circle: those whose centroids it holds, or else the nearest."""
    if "regions" in place:
        return set(place["regions"]) or {NO_REGION}
    if map_ is None or not map_.has_place.any():
        return set()
    chords = np.linalg.norm(map_.points - geometry.embed_centre(place["centre"]), axis=1)
    reach = max(geometry.chord(place["radius"], map_.coordinates), float(np.nanmin(chords)))
    return {map_.ids[region] for region in np.flatnonzero(chords <= reach).tolist()}


def likeness(one: Overall, other: Overall, map_: Map | None, least_share: float) -> float:
    """From 0, for two outbreaks, to 1. Time is left to the caller.

    One that is far the narrower is an outbreak of its own within the other, unless it has
    `least_share` of the other's excess.
    """
    strata = [set(strata_of(overall)) for overall in (one, other)]
    if all(strata) and strata[0].isdisjoint(strata[1]):
        return 0
    narrow, wide, scale, shared = _places(one, other, map_)
    smaller, larger = (max(Size.of(overall).excess, 1) for overall in (narrow, wide))
    if wide["places"] and scale < SAME_SCALE:
        # The wide one's own figures for those regions, which are as fresh as its total.
        under = regions_under(narrow, map_)
        within = (place for place in wide["places"] if place["region"] in under)
        smaller = max(smaller, sum(place["observed"] - place["expected"] for place in within))
    if not shared or (scale < SAME_SCALE and smaller < least_share * larger):
        return 0
    return shared * (scale + min(smaller, larger) / max(smaller, larger)) / 2


def _places(
    one: Overall, other: Overall, map_: Map | None
) -> tuple[Overall, Overall, float, float]:
    """The narrower and the wider, the ratio of their widths, and how much of the first is in the
    second."""
    if "centre" in one and "centre" in other:
        narrow, wide = sorted((one, other), key=lambda overall: overall["radius"])
        scale = narrow["radius"] / wide["radius"] if wide["radius"] else 1
        return narrow, wide, scale**2, circles.footprint(one).touches(circles.footprint(other))
    ours, theirs = regions_under(one, map_), regions_under(other, map_)
    narrow, wide = (one, other) if len(ours) <= len(theirs) else (other, one)
    fewer, more = sorted((len(ours), len(theirs)))
    if not fewer:  # a circle, and all the cases of a stream that has no map
        return narrow, wide, 0, 1
    return narrow, wide, fewer / more, len(ours & theirs) / fewer
