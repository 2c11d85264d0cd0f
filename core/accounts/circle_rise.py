"""How a circle's cases have risen above its own past: since when, how far out, and until when.

Days are numbered from the first of the past. A rise that the cases outside the circle share is
expected inside it too, as long as it is small enough to be a season.
"""

import math
from typing import NamedTuple

import numpy as np

from core.numerics.arrays import Floats, Ints, kernel, sums_by
from core.results.overall import Trend

SEASON = 4.0
"""The most by which cases rise everywhere in the ordinary way. A greater rise is the outbreak's."""
STEEPEST = 12.0
"""A circle is sought as if its rise were at most so many times the general one. Else a core with
a far greater rise would be preferred to the whole of an outbreak that has spread."""
UNSEEN = 0.5
"""Cases added to a circle's past, so that one which has had none still expects some."""
STEADYING = 5.0
"""Cases added to those seen and those expected outside, which may be few."""
TRUSTED = 10.0
"""With so many past cases outside the circle, half of their change is taken for the season."""
RAISED = 2.0, 4.0
"""The bounds of the relative risk at which an outbreak counts as going on. Its tail is far below
its peak."""
REVIVAL = 6.0
"""A log likelihood ratio that shows a second wave, though it is looked for every day."""
LATELY = 28
"""The days over which the present level of the cases outside is taken."""
TREND_RATIO, TREND_Z, TREND_CASES = 1.15, 2.0, 300
"""A change is this great, and so many deviations. So many cases without one are steady."""
INCOMPLETE = 2
YEAR = 364
LEVEL_RATIO, LEVEL_CASES = 1.5, 50
"""A level's quarters differ by no more than this. Fewer cases show no level."""


class Course(NamedTuple):
    """A circle's cases on each day, and those outside it."""

    inside: Floats
    outside: Floats
    ordinary: Floats
    """1 for a day that shows what is usual, and 0 for one of an earlier outbreak."""

    def daily(self, start: int, days: slice) -> float:
        """The cases expected on each of these days, had nothing begun on day `start`."""
        past, seen = self.ordinary[:start], self.outside[days]
        inside, outside = self.inside[:start] @ past, self.outside[:start] @ past
        factor = (seen.sum() + STEADYING) / (outside / past.sum() * len(seen) + STEADYING)
        trust = outside / (outside + TRUSTED) if factor <= SEASON else 0
        return float((inside * factor**trust + UNSEEN) / past.sum())

    def last_raised(self, start: int, end: int) -> int:
        """The likeliest last day of an outbreak that went on until `end` at least.

        The newest day is no part of the forecast, so more of its cases never bring the end back.
        """
        so_far, newest = slice(start, end + 1), len(self.inside) - 1
        if end == newest:
            return end
        risk = raised(self.inside[so_far].mean() / self.daily(start, so_far))
        daily = self.daily(start, slice(max(min(end + 1, newest - LATELY), 0), newest))
        gains = self.inside[end + 1 :] * math.log(risk) - (risk - 1) * daily
        evidence = np.append(0, gains.cumsum())
        # After a lull, a second wave need not make up for it.
        revival = evidence - np.minimum.accumulate(evidence)
        return end + int((revival if revival.max() >= REVIVAL else evidence).argmax())

    def trend(self, start: int) -> Trend:
        """The newest days' reports are still to come, so they count only if they show growth."""
        found = self._trend(self.inside, start)
        return found if found == "growing" else self._trend(self.inside[:-INCOMPLETE], start)

    @staticmethod
    def _trend(cases: Floats, start: int) -> Trend:
        """Of the last week against the one before, or of longer spans where cases are few."""
        span = 7
        while True:
            now, before = cases[-span:].sum(), cases[-2 * span : -span].sum()
            is_clear = abs(now - before) > TREND_Z * math.sqrt(now + before)
            if is_clear and max(now, before) >= TREND_RATIO * min(now, before):
                return "growing" if now > before else "falling"
            span *= 2
            if now + before >= TREND_CASES or 2 * span > len(cases) - start:
                return "steady"

    def has_settled(self, opened: int, end: int) -> bool:
        """Whether, since its alarm opened, it has been level for a year, which no season is, or
        has gone on for two."""
        if end - opened < YEAR or self.inside[opened : end + 1].sum() < LEVEL_CASES:
            return False
        quarters = self.inside[end + 1 - YEAR : end + 1].reshape(4, -1).sum(axis=1)
        low, high = quarters.min(), quarters.max()
        is_level = high <= LEVEL_RATIO * low or high - low <= 2 * math.sqrt(high + low)
        return bool(is_level) or end - opened >= 2 * YEAR


def raised(relative_risk: float) -> float:
    return float(min(max(relative_risk, RAISED[0]), RAISED[1]))


def by_region(
    past: Ints, since: Ints, expected: float, regions: int
) -> tuple[Floats, Floats, Floats]:
    """Each region's observed and expected cases, and the probability that they are raised.

    `past` and `since` are the regions of the circle's cases, -1 where there is none, and `expected`
    is the circle's. Raised and not raised are equally likely beforehand.
    """
    exposure = expected / (len(past) + UNSEEN)
    before, observed = (sums_by(of + 1, None, regions + 1) for of in (past, since))
    unplaced, before, observed = before[0] + UNSEEN, before[1:], observed[1:]
    before += unplaced * observed / max(observed.sum(), 1)
    risk = raised(len(since) / expected)
    # Given a region's cases in all, each is of the outbreak's time with odds of risk × exposure.
    odds = observed * math.log(risk) - (observed + before) * (
        math.log1p(risk * exposure) - math.log1p(exposure)
    )
    return observed, before * exposure, (1 + np.tanh(odds / 2)) / 2


@kernel()
def tally(points: Floats, days: Ints, centre: Floats, reaches: Floats, length: int) -> Floats:
    """By day: the cases within each of these rising distances, and in a last row all of them."""
    counts, squares = np.zeros((len(reaches) + 1, length)), reaches * reaches
    for n in range(len(points)):
        dx, dy, dz = points[n, 0] - centre[0], points[n, 1] - centre[1], points[n, 2] - centre[2]
        square, ring = dx * dx + dy * dy + dz * dz, 0
        for limit in squares:
            ring += square > limit
        counts[ring, days[n]] += 1
    for ring in range(len(reaches)):
        counts[ring + 1] += counts[ring]
    return counts


@kernel(inline="always")
def _likelihood(since: float, before: float, most: float) -> float:
    """Of which cases came since the start, at the likeliest odds up to `most`."""
    if since == 0:
        return 0.0
    odds = min(since / before, most)
    return since * math.log(odds) - (since + before) * math.log1p(odds)


@kernel()
def evidence(counts: Floats, ordinary: Floats) -> Floats:
    """For each circle of a `tally` and each day with a case in it: the log likelihood ratio that
    its cases rose on that day by more than those outside. Else minus infinity.

    Both hypotheses let all cases fall, or rise up to `SEASON` times.
    """
    length = counts.shape[1]
    found = np.full((len(counts) - 1, length), -np.inf)
    for ring in range(len(found)):
        since, all_since = counts[ring].sum(), counts[-1].sum()
        before = all_before = past = 0.0
        for day in range(length):
            if past and counts[ring, day]:
                season = SEASON * (length - day) / past
                general = min(all_since / all_before, season)
                if since / before > general:
                    found[ring, day] = (
                        _likelihood(since, before, STEEPEST * general)
                        + _likelihood(all_since - since, all_before - before, season)
                        - _likelihood(all_since, all_before, season)
                    )
            since, all_since = since - counts[ring, day], all_since - counts[-1, day]
            before += counts[ring, day] * ordinary[day]
            all_before += counts[-1, day] * ordinary[day]
            past += ordinary[day]
    return found
