"""The clusters that a scan analysis lists: disjoint, best first."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from core.arrays import Ints
from core.maps import Map
from core.scan.cylinders import Cylinders
from core.scan.growth import Growth, by_score
from core.scan.models import Study


class Finding(NamedTuple):
    score: float
    steps: Ints
    regions: Ints
    """With `steps`, one entry for each cell."""
    outline: dict[str, Any]
    """Of a circle or an ellipse, as the result shows it."""


def findings(search: Cylinders | Growth, study: Study, map_: Map) -> Iterator[Finding]:
    if isinstance(search, Cylinders):
        return _cylinders(search, study, map_)
    return (
        Finding(score, cells // len(map_), cells % len(map_), {})
        for score, cells in search.clusters(study)
        if score > 0
    )


def _cylinders(search: Cylinders, study: Study, map_: Map) -> Iterator[Finding]:
    """As in SaTScan, each centre offers only its best cylinder. Its lesser ones would be listed
    as mere rims of the clusters before them."""
    zones, best = search.zones, search.best(study)
    entries = np.flatnonzero(best.scores[zones.centre_zones] > 0)
    # Of the centres that give one zone, the one with the smallest radius describes it best.
    entries = entries[np.argsort(zones.radii[entries], kind="stable")]
    offered = zones.centre_zones[entries]
    starts = best.ends[offered] - best.lengths[offered]
    entries = entries[by_score(best.scores[offered], zones.sizes[offered], starts)]
    centres = np.searchsorted(zones.centre_starts, entries, side="right")
    taken = np.zeros(len(map_), dtype=np.bool_)
    for entry in entries[np.sort(np.unique(centres, return_index=True)[1])].tolist():
        zone = zones.centre_zones[entry]
        regions = zones.regions(zone)
        if not taken[regions].any():
            taken[regions] = True
            steps = np.arange(1 - best.lengths[zone], 1) + best.ends[zone]
            cells = steps.repeat(len(regions)), np.tile(regions.astype(np.int64), len(steps))
            yield Finding(float(best.scores[zone]), *cells, _outline(search, entry, map_))


def _outline(search: Cylinders, entry: int, map_: Map) -> dict[str, Any]:
    found = search.zones.outline(entry)
    if found is None:
        return {}
    centre, (ratio, angle) = found
    radius = float(search.zones.radii[entry])
    outline: dict[str, Any] = {"centre_region": map_.ids[centre], "radius": radius}
    if ratio > 1:
        degrees = round(math.degrees(angle), 6)
        outline["ellipse"] = {"semi_major": radius, "semi_minor": radius / ratio, "angle": degrees}
    return outline
