"""The clusters that a scan analysis lists: disjoint, best first."""

import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from core.geography.maps import Map
from core.geography.zones import Zones
from core.methods.scan.cylinders import Best, Cylinders
from core.methods.scan.growth import Growth
from core.methods.scan.models import Study
from core.numerics.arrays import Floats, Ints
from core.numerics.window import TIE
from core.results.clusters import Ellipse
from core.results.records import TypedDict

_WEAKEST_FURTHER = 1.0
"""The score that a centre's second and later cylinders must pass, as in SaTScan."""


class Outline(TypedDict, total=False):
    """The circle or the ellipse of a cluster whose zone has one."""

    centre_region: str
    radius: float
    ellipse: Ellipse


class Finding(NamedTuple):
    """A cluster, as the cells that it covers."""

    score: float
    steps: Ints
    regions: Ints
    """With `steps`, one entry for each cell."""
    outline: Outline
    """Of a circle or an ellipse, as the result shows it."""


class _Offer(NamedTuple):
    """A centre's best cylinder within some steps. Offers sort best first."""

    rank: float
    size: int
    lateness: int
    radius: float
    entry: int
    score: float
    steps: range
    within: range


def findings(
    search: Cylinders | Growth,
    study: Study,
    map_: Map,
    weakest: float = 0.0,
    pulse: Callable[[], None] = lambda: None,
) -> Iterator[Finding]:
    """After the first, only those with a score above `weakest`. `pulse` may raise to cancel."""
    if isinstance(search, Cylinders):
        return _cylinders(search, study, map_, weakest, pulse)
    return (
        Finding(score, cells // len(map_), cells % len(map_), {})
        for score, cells in search.clusters(study, weakest)
        if score > 0
    )


def _cylinders(
    search: Cylinders, study: Study, map_: Map, weakest: float, pulse: Callable[[], None]
) -> Iterator[Finding]:
    """As in SaTScan, a centre offers only its best cylinder, since its lesser ones would be mere
    rims of other clusters. Looking back, it then offers its best before that one and after it."""
    zones, whole = search.zones, range(len(study.observed))
    assert isinstance(zones, Zones)
    # A penalty can put any zone first, so then every score is needed.
    best = search.best(study, weakest if search.penalties is None else 0.0)
    best = Best._make(values[zones.centre_zones] for values in best)
    entries = np.arange(len(zones.centre_zones))
    penalties = np.ones(len(entries)) if search.penalties is None else search.penalties
    offers = _offers(zones, best, penalties, entries, zones.centre_starts[:-1], whole)
    heapq.heapify(offers)
    taken = np.zeros(study.observed.shape, dtype=np.bool_)
    floor = 0.0
    while offers and offers[0].score > floor:
        offer, floor = heapq.heappop(offers), weakest
        regions, steps = zones.regions(zones.centre_zones[offer.entry]), offer.steps
        # Clusters of one place with no step between them would be one cluster.
        if not taken[max(steps.start - 1, 0) : steps.stop + 1, regions].any():
            taken[steps.start : steps.stop, regions] = True
            cells = np.repeat(steps, len(regions)), np.tile(regions.astype(np.int64), len(steps))
            yield Finding(offer.score, *cells, _outline(zones, offer.entry, map_))
        if search.prospective:
            continue
        pulse()
        centre = int(np.searchsorted(zones.centre_starts, offer.entry, side="right")) - 1
        chains, around = zones.about(centre)
        for rest in (
            range(offer.within.start, steps.start - 1),
            range(steps.stop + 1, offer.within.stop),
        ):
            if len(rest) >= search.shortest:
                enough = math.inf if search.penalties is None else 0.0
                best = replace(search, zones=chains).best(study.within(rest, around), enough)
                entries = np.arange(len(chains.sizes)) + zones.centre_starts[centre]
                for further in _offers(
                    zones, best, penalties, entries, np.zeros(1, np.int64), rest
                ):
                    if further.score > _WEAKEST_FURTHER:
                        heapq.heappush(offers, further)


def _offers(
    zones: Zones, best: Best, penalties: Floats, entries: Ints, starts: Ints, within: range
) -> list[_Offer]:
    """The best of each run of `entries`, which begin at `starts`; `best` is in their order."""
    scores = best.scores[: len(entries)] * penalties[entries]
    runs = np.diff(starts, append=len(entries))
    tops = np.maximum.reduceat(scores, starts).repeat(runs)
    leading = np.flatnonzero((scores > 0) & (scores >= tops - TIE * np.maximum(tops, 1)))
    offers: dict[int, _Offer] = {}
    for n, run in zip(leading.tolist(), np.searchsorted(starts, leading, "right"), strict=True):
        entry, stop = int(entries[n]), within.start + int(best.ends[n]) + 1
        steps = range(stop - best.lengths[n], stop)
        # Sums in another order differ in their last digits, which must not decide a tie.
        rank = -float(f"{tops[n]:.11g}")
        size, radius = int(zones.sizes[zones.centre_zones[entry]]), float(zones.radii[entry])
        offer = _Offer(rank, size, -steps.start, radius, entry, float(scores[n]), steps, within)
        offers[run] = min(offers.get(run, offer), offer, key=lambda offer: offer[1:5])
    return list(offers.values())


def _outline(zones: Zones, entry: int, map_: Map) -> Outline:
    found = zones.outline(entry)
    if found is None:
        return {}
    centre, (ratio, angle) = found
    radius = float(zones.radii[entry])
    outline: Outline = {"centre_region": map_.ids[centre], "radius": radius}
    if ratio > 1:
        degrees = round(math.degrees(angle), 6)
        outline["ellipse"] = {"semi_major": radius, "semi_minor": radius / ratio, "angle": degrees}
    return outline
