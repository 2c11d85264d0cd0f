"""Which observations an alarm is made of."""

from datetime import date
from typing import NotRequired

import numpy as np

from core.geography import geometry
from core.geography.geometry import Coordinates
from core.numerics.arrays import Flags, Floats
from core.results import circles
from core.results.clusters import Excess, strata_of
from core.results.episodes import Episode
from core.results.records import TypedDict
from core.streams import calendar
from core.streams.calendar import Period


class Scope(TypedDict):
    """A span of time, and either regions or circles."""

    since: int
    before: int
    regions: NotRequired[list[str]]
    """Empty for the cases that lie in no region."""
    cells: NotRequired[dict[str, list[str]]]
    """The regions of each period, where they differ."""
    circles: NotRequired[list[list[float]]]
    """As a `Footprint` has them."""
    strata: NotRequired[list[str]]
    most: NotRequired[int]
    """A point monitor's cluster ends with a case, and others of that day may come after it."""


def of_account(episode: Episode, period: Period) -> Scope:
    """The cases that its summary counts."""
    cluster = episode.overall
    by_case = isinstance(episode.last_step, int)
    scope = _span(cluster, "day" if by_case else period)
    if "centre" in cluster:  # any regions that it has only say where the circle's cases are
        scope["circles"] = [[*circle] for circle in circles.footprint(cluster).circles]
    else:
        scope["regions"] = cluster["regions"]
    for found in (episode.cluster, episode.peak):
        if "cells" in found and all(found[n] == cluster[n] for n in ("start", "end", "observed")):
            scope["cells"] = found["cells"]
    if strata := strata_of(cluster):
        scope["strata"] = strata
    if by_case:
        scope["most"] = cluster["observed"]
    return scope


def of_outbreak(episode: Episode, period: Period) -> Scope:
    """Everywhere that its clusters have been, from their start, and in all strata. While it is
    open, up to now."""
    unit: Period = "day" if isinstance(episode.last_step, int) else period
    spans = [_span(found, unit) for found in (episode.cluster, episode.peak, episode.overall)]
    since = min(episode.since, *(span["since"] for span in spans))
    end = max(span["before"] for span in spans)
    is_open = episode.closed_at is None
    scope = Scope(since=since, before=calendar.midnight(date(9000, 1, 1)) if is_open else end)
    if "centre" not in episode.overall:
        scope["regions"] = sorted(
            {*episode.footprint.on_map(), *episode.overall.get("regions", ())}
        )
    else:
        own = circles.footprint(episode.overall).circles
        scope["circles"] = [[*circle] for circle in sorted(episode.footprint.circles | own)]
    return scope


def _span(cluster: Excess, period: Period) -> Scope:
    first, last = (calendar.period_labelled(cluster[end], period) for end in ("start", "end"))
    since, before = (calendar.midnight(calendar.first_day(n, period)) for n in (first, last + 1))
    return {"since": since, "before": before}


def holds(scope: Scope, places: Floats, coordinates: Coordinates) -> Flags:
    """Which of these places lie in one of its circles."""
    points, inside = geometry.embed(places, coordinates), np.zeros(len(places), np.bool_)
    for *centre, reach in scope["circles"]:
        inside |= circles.within(points, np.array(centre), reach)
    return inside
