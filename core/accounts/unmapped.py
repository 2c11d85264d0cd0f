"""Keeps the account of each alarm of cases with no map, as a circle.

A circle expects the same share of the forecast of all cases as it had of those before its start.
"""

from typing import Protocol

import numpy as np

from core.accounts.circle import places_in_circle
from core.accounts.course import SLIGHTEST, Series, elsewhere
from core.accounts.lasting import Lasting
from core.accounts.ledger import Ledger, Ledgers
from core.accounts.places import BATCHING
from core.numerics.arrays import Flags, Floats, Ints
from core.results import circles
from core.results.clusters import Place, totals
from core.results.episodes import Episode, Episodes
from core.results.overall import account
from core.streams import calendar
from core.streams.settings import StreamConfig

WIDENINGS = 0.5, 0.7, 1.0, 1.25, 1.6, 2.0
MOST_LATELY = 20
MARGIN, DOUBLING = 2.0, 0.08
"""Another circle must add so much to the evidence, and this share for twice the radius."""


class Cases(Protocol):
    """Those that a monitor remembers, in order of period."""

    points: Floats
    periods: Ints
    areas: Ints
    """Positions in `names`, or −1."""
    names: list[str]

    @property
    def least_radius(self) -> float: ...


class CircleAccounts:
    """Has no state but that of the alarms, the cases and a ledger of their total."""

    def __init__(self, stream: StreamConfig, episodes: Episodes, cases: Cases) -> None:
        self._stream, self._episodes, self._cases = stream, episodes, cases

    def follow(self, ledgers: Ledgers, lasting: Lasting) -> None:
        """After a step's clusters have joined their alarms."""
        episodes, ledger, over = self._episodes, ledgers[None], set()
        for episode in episodes.open:
            start = self._stream.period_at(episode.since)
            series = self._series(ledger, circles.holds(episode.overall, self._cases.points), start)
            if lasting.extends(episode, series):
                if lasting.is_new(episode):
                    start = series.start(ledger.period, start, ledger.told_until.item(0), True)
                    episode.since = self._stream.time_at(start)
                self._recount(episode, ledger, lasting.is_new(episode))
            if lasting.ends(episode, series):
                over.add(id(episode))
                ledger.told_until[0] = self._stream.period_at(episode.until)
        episodes.close(lasting.position, lambda episode: id(episode) in over)
        episodes.open = [episode for episode in episodes.open if not lasting.is_no_rise(episode)]
        for younger in episodes.open[1:]:
            older = next(e for e in episodes.open if e is younger or _are_one(e, younger))
            if older is not younger and lasting.may_merge(older, younger):
                episodes.merge(older, younger)
                self._recount(older, ledger, False, younger.overall)
        starts = {self._stream.period_at(episode.since) for episode in episodes.open}
        ledger.follow(starts, np.array([bool(starts)]))

    def _share(self, inside: Flags, start: int) -> float:
        first = int(self._cases.periods.searchsorted(start))
        return (np.count_nonzero(inside[:first]) + 0.5) / (first + 0.5)

    def _series(self, ledger: Ledger, inside: Flags, start: int) -> Series:
        ages = ledger.period - self._cases.periods[inside]
        observed = np.bincount(ages[ages < ledger.length], minlength=ledger.length)
        everywhere = ledger.lately_on_map()
        own = np.array([observed, self._share(inside, start) * everywhere[1]])
        return Series.among(own, everywhere, BATCHING)

    def _recount(self, episode: Episode, ledger: Ledger, is_new: bool, *others: Place) -> None:
        """Of the circles about its own and its latest cluster's, the one with the most evidence
        that has no fewer cases than it was told with."""
        told, start = episode.overall, self._stream.period_at(episode.since)
        first, points = int(self._cases.periods.searchsorted(start)), self._cases.points
        everywhere, needed = ledger.since(start)[:, 0], 0 if is_new else told["observed"]
        best: tuple[float, Place, Floats] | None = None
        for circle in self._candidates(told, episode.cluster, *others, first=first):
            inside = circles.holds(circle, points)
            cases = np.count_nonzero(inside[first:])
            sums = np.array([cases, self._share(inside, start) * everywhere[1]])
            usual = max(sums[1] * float(np.clip(elsewhere(sums, everywhere), 1, SLIGHTEST)), 1e-3)
            evidence = cases * np.log(max(cases / usual, 1)) - max(cases - usual, 0)
            evidence *= 1 - DOUBLING * np.log2(circle["radius"] / told["radius"])
            if best is None:
                best = evidence + MARGIN, circle, sums
            elif evidence > best[0] and cases >= needed:
                best = evidence, circle, sums
        assert best
        _, circle, sums = best
        span = (calendar.label(period, self._stream.unit) for period in (start, ledger.period))
        place: Place = {"centre": circle["centre"], "radius": circle["radius"]}
        figures, listed = totals(next(span), next(span), *sums.tolist()), []
        if names := self._cases.names:
            inside, areas = circles.holds(circle, points), self._cases.areas
            past, since = areas[:first][inside[:first]], areas[first:][inside[first:]]
            listed = places_in_circle(past, since, max(figures["expected"], 1e-9), names)
        episode.overall = account(place, figures, listed, told["trend"])
        if episode.peak.get("likely_backlog"):
            episode.overall["likely_backlog"] = True
        episode.footprint.grow(footprint := circles.footprint(circle))
        episode.lately = [*episode.lately, (episode.last, footprint)][-MOST_LATELY:]

    def _candidates(self, told: Place, *others: Place, first: int) -> list[Place]:
        """The first is the one that it has."""
        assert self._stream.coordinates
        recent, least = self._cases.points[first:], self._cases.least_radius
        near = recent[circles.holds({**told, "radius": WIDENINGS[-1] * told["radius"]}, recent)]
        found = [told, *others]
        for factor in WIDENINGS if len(near) else ():
            radius = max(float(f"{factor * told['radius']:.2g}"), least)
            found.append({"centre": told["centre"], "radius": radius})
            found.append(
                circles.place(near.mean(axis=0), radius, radius / 5, self._stream.coordinates)
            )
        return found


def _are_one(older: Episode, younger: Episode) -> bool:
    """Whether either holds the other's centre."""
    one, other = older.overall, younger.overall
    return circles.apart(one, other) <= max(one["radius"], other["radius"])
