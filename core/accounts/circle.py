"""One outbreak of single cases: its circle, its days, and the figures that follow from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from core.accounts import circle_rise
from core.accounts.case_memory import Cases
from core.accounts.circle_rise import Course
from core.geography import geometry
from core.geography.anonymity import FEWEST_CASES
from core.geography.geometry import Coordinates
from core.numerics.arrays import Floats, Ints
from core.results import circles
from core.results.clusters import Place, totals
from core.results.overall import AffectedPlace, Overall
from core.streams import calendar
from core.streams.calendar import DAY

RADII = 1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8
"""Times a power of ten."""
MARGIN = 1.0
"""The evidence by which another circle or start must be better."""
DOUBLING = 2.0, 0.02
"""What doubling the radius must add to the evidence: so much, and this share. A total never
shrinks, so a circle that has grown by chance stays too wide."""
LONGER = 2.0
"""What doubling its days beyond two weeks must add, since a start never moves forward again."""
WEEK = 7
WIDEST = 4
"""How many times wider one move can make a circle."""
MOST_MOVES = 8
GROWN = 1.1
"""A circle is fitted again after a week, or once it has so many times the cases."""
MISSED = 6.0
"""An outbreak is not over before so many of its cases have failed to come."""


@dataclass
class Account:
    """Where and when an outbreak is. Days are counted from 1970."""

    circle: Place
    first: int
    """The position of the oldest case that it is set against."""
    earliest: int
    """The first day on which it can have begun."""
    unusual: list[tuple[int, int]]
    """The first and last days of earlier outbreaks in its place."""
    opened: int
    start: int
    end: int
    position: int
    time: int
    """Of the latest step at which it went on."""
    is_stale: bool = False
    """Whether it has gone on, or exceeded, since its circle was last fitted."""
    fitted_on: int = 0
    fitted_to: float = 0
    """The day of that, and its cases then."""


class Scale(NamedTuple):
    """How finely a monitor may place an outbreak."""

    extent: float
    coordinates: Coordinates

    def circle(self, point: Floats, radius: float) -> Place:
        return circles.place(point, radius, max(self.extent / 4, radius / 10), self.coordinates)

    def around(self, one: Place, other: Place) -> Place:
        """A circle that holds both."""
        narrow, wide = sorted((other, one), key=lambda circle: circle["radius"])
        apart = circles.apart(narrow, wide)
        shift = (apart + narrow["radius"] - wide["radius"]) / 2
        if shift <= 0:
            return wide
        here, there = (geometry.embed_centre(circle["centre"]) for circle in (wide, narrow))
        middle = self.circle(here + (there - here) * shift / apart, wide["radius"] + shift)
        reach = max(circles.apart(middle, part) + part["radius"] for part in (one, other))
        return {**middle, "radius": self.radii(reach, max(2 * reach, self.extent))[0]}

    def radii(self, low: float, high: float) -> list[float]:
        """The round ones between these, and at least twice as wide as a centre is blurred."""
        low = max(low, self.extent / 3)
        powers = range(math.floor(math.log10(low)), math.floor(math.log10(max(low, high))) + 1)
        round_ones = (float(f"{digits}e{power}") for power in powers for digits in RADII)
        return [radius for radius in round_ones if low <= radius <= high]


class _Fit(NamedTuple):
    score: float
    evidence: float
    circle: Place
    start: int


class Look:
    """An account beside the cases so far, which it is brought up to date with.

    The cases of `others`, which are other outbreaks, are neither its own nor a sign of the season.
    """

    def __init__(self, account: Account, cases: Cases, others: Sequence[Place]) -> None:
        self.account, self._others = account, others
        self._cases = cases = cases.between(account.first, cases.end)
        self._origin = int(cases.times[0]) // DAY
        self._days: Ints = cases.times // DAY - self._origin
        self._today = int(cases.times[-1]) // DAY
        self._ordinary = np.ones(self._today + 1 - self._origin)
        for first, last in account.unusual:
            self._ordinary[max(first - self._origin, 0) : max(last + 1 - self._origin, 0)] = 0
        if not self._ordinary[: max(account.earliest - self._origin, 1)].any():
            self._ordinary[:] = 1
        self._count()

    def _count(self) -> None:
        points, days = self._cases.points, self._days
        self._inside = circles.holds(self.account.circle, points)
        if self._others:
            taken = np.logical_or.reduce([circles.holds(other, points) for other in self._others])
            points, days = points[free := self._inside | ~taken], days[free]
        self._free = points, days
        inside, total = self._tally(self.account.circle, [self.account.circle["radius"]])
        self._course = Course(inside, total - inside, self._ordinary)

    def _tally(self, circle: Place, radii: Sequence[float]) -> Floats:
        coordinates = circles.coordinates_of(circle)
        reaches = np.array([geometry.chord(radius, coordinates) for radius in radii], np.float64)
        centre = geometry.embed_centre(circle["centre"])
        return circle_rise.tally(*self._free, centre, reaches, len(self._ordinary))

    @property
    def _span(self) -> tuple[int, int]:
        return self.account.start - self._origin, self.account.end - self._origin

    def begin(self, scale: Scale, since: int) -> float:
        """Find the circle and the days of a new account, whose cluster began on day `since`.

        It keeps enough of that cluster's cases to point at none. Returns the evidence of a rise.
        """
        since = max(since, self.account.earliest, self._origin + 1) - self._origin
        evidence = self._fit(scale, min(self._course.inside[since:].sum(), FEWEST_CASES), False)
        if evidence > 0:
            self.account.end = self._origin + int(np.flatnonzero(self._course.inside)[-1])
        return evidence

    def refit(self, scale: Scale) -> None:
        """Its start only moves back, and its total only grows."""
        account, (start, end) = self.account, self._span
        cases = float(self._course.inside[start : end + 1].sum())
        is_due = cases >= GROWN * account.fitted_to or self._today - account.fitted_on >= WEEK
        if account.is_stale and is_due:
            self._fit(scale, cases, True)
            self.go_on()
            account.is_stale, account.fitted_on, account.fitted_to = False, self._today, cases

    def _fit(self, scale: Scale, least: float, is_told: bool) -> float:
        """Climbs from the present circle, so that it never leaps to an unrelated rise."""
        account = self.account
        counted, radius = account.circle, account.circle["radius"]
        best = self._best(account.circle, [radius], radius, least, fixed=is_told)
        for _ in range(MOST_MOVES):
            radii = sorted({radius, *scale.radii(radius / 2, WIDEST * radius)})
            fits = (self._best(at, radii, radius, least) for at in self._centres(scale, best.start))
            found = max(fits, key=lambda fit: fit.score)
            if not found.score > best.score + MARGIN * is_told:
                break
            account.circle = found.circle
            account.start = found.start if is_told else account.start
            radius = found.circle["radius"]
            best = self._best(account.circle, [radius], radius, least, fixed=is_told)
        if best.evidence > -math.inf:
            account.start = best.start
        if account.circle is not counted:
            self._count()
        return best.evidence

    def _centres(self, scale: Scale, start: int) -> list[Place]:
        """The present one, and the middle of the outbreak's cases in and around the circle."""
        (points, days), circle = self._free, self.account.circle
        recent = points[np.searchsorted(days, start - self._origin) :]
        found = [circle]
        for reach in circle["radius"], 2 * circle["radius"]:
            if count := (near := circles.holds({**circle, "radius": reach}, recent)).sum():
                middle = scale.circle(np.einsum("n,nk", near / count, recent), circle["radius"])
                found += [middle] * (middle not in found)
        return found

    def _best(
        self, at: Place, radii: list[float], present: float, least: float, fixed: bool = False
    ) -> _Fit:
        """Of the circles about this centre, and the starts that are allowed or the `fixed` one."""
        (start, end), counts = self._span, self._tally(at, radii)
        first = start if fixed else max(self.account.earliest - self._origin, 0)
        starts = slice(min(first, start), start + 1)
        evidence = circle_rise.evidence(counts, self._ordinary)[:, starts]
        totals_from = counts[:-1, end::-1].cumsum(axis=1)[:, ::-1][:, starts]
        evidence[totals_from < least] = -math.inf
        doublings = np.log2(np.array(radii) / present)[:, None]
        scores = evidence * (1 - DOUBLING[1] * doublings) - DOUBLING[0] * doublings
        lengths = len(self._ordinary) - np.arange(starts.start, starts.stop)
        scores -= LONGER * np.log2(np.maximum(lengths, 2 * WEEK))
        ring, day = divmod(int(scores.argmax()), scores.shape[1])
        circle: Place = {"centre": at["centre"], "radius": radii[ring]}
        found = float(scores[ring, day]), float(evidence[ring, day])
        return _Fit(*found, circle, self._origin + starts.start + day)

    def go_on(self) -> None:
        """Take in the days since its end on which it has gone on."""
        account, (start, end) = self.account, self._span
        last = self._course.last_raised(start, end)
        until = np.searchsorted(self._days, last, "right")
        newest = int(np.flatnonzero(self._inside[:until])[-1])
        account.end = self._origin + last
        if (position := self._cases.first + newest) > account.position:
            account.position, account.time = position, int(self._cases.times[newest])
            account.is_stale = True

    def has_settled(self) -> bool:
        return self._course.has_settled(self.account.opened - self._origin, self._span[1])

    def overall(self) -> Overall:
        (start, end), course = self._span, self._course
        days = slice(start, end + 1)
        observed = course.inside[days].sum()
        expected = course.daily(start, days) * (end + 1 - start)
        labels = (calendar.day_of((self._origin + day) * DAY).isoformat() for day in (start, end))
        figures = totals(next(labels), next(labels), observed, expected)
        told = cast(Overall, {**self.account.circle, **figures, "places": self._places(expected)})
        today = self._today
        has_stopped = today - self.account.end > WEEK and is_overdue(self.account, told, today)
        told["trend"] = "falling" if has_stopped else course.trend(start)
        return told

    def _places(self, in_all: float) -> list[AffectedPlace]:
        """The regions of its cases, each with its part of the circle."""
        (start, end), names = self._span, self._cases.names
        if not names:
            return []
        days, regions = self._days[self._inside], self._cases.regions[self._inside].astype(np.int64)
        past = regions[(days < start) & (self._ordinary[days] > 0)]
        return places_in_circle(past, regions[(days >= start) & (days <= end)], in_all, names)


def places_in_circle(
    past: Ints, since: Ints, in_all: float, names: Sequence[str]
) -> list[AffectedPlace]:
    """From the regions of its cases, before its start and since. It expects so many `in_all`."""
    observed, expected, probability = circle_rise.by_region(past, since, in_all, len(names))
    places: list[AffectedPlace] = [
        {
            "region": names[n],
            "observed": int(observed[n]),
            "expected": round(float(expected[n]), 3),
            "probability": round(float(probability[n]), 3),
        }
        for n in np.flatnonzero(observed).tolist()
    ]
    return sorted(places, key=lambda p: (p["expected"] - p["observed"], p["region"]))


def is_overdue(account: Account, told: Overall, today: int) -> bool:
    """Whether it has been quiet for too long to be going on at its mean pace, or for as long
    as it had lasted."""
    quiet, lasted = today - account.end - 1, account.end + 1 - account.start
    return quiet * max(told["observed"] - told["expected"], MISSED) >= MISSED * lasted
