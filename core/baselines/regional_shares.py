"""Each region's share of a period's total: its long-run share, times what else its past says.

Each clue is a ratio of cases to expected cases, such as the region's on this weekday or at this
time of year. The share is multiplied by each ratio to some power. The powers
come from a Poisson regression over all regions, so a clue counts only as far as it has foretold
this stream's counts.
"""

import numpy as np

from core.baselines.history import Handover
from core.geography.maps import Map
from core.numerics.arrays import Flags, Floats, State, kernel
from core.streams.calendar import DAYS_IN, Period

HALF_LIVES: dict[Period, tuple[float, float, float]] = {
    "day": (7, 40, 365),
    "week": (2.5, 10, 70),
    "epiweek": (2.5, 10, 70),
    "month": (1.5, 5, 36),
    "year": (1, 3, 10),
}
"""In periods: of recent drift, of slower drift, and of the long-run share."""
SEASON_YEARS = 4.0
SEASONS = 12
PSEUDO_CASES = 8.0
"""Added to both sides of a ratio, so that a few cases say little."""
POWER_YEARS = 3.0
RIDGE = 4.0

_RECENT, _SLOW, _LONG, _WEEKDAY = range(4)
_SEASON = _WEEKDAY + 7
"""Rows of the sums of cases and of expected cases. Weekdays and seasons take several."""
FIRST_POWERS = 0.1, 0.2, 0.0, 0.7, 0.5
"""Before any is learnt. The clues are recent drift, slow drift, the season, the weekday, and how
the quietest weekday differs from that, as far as the day is a holiday."""
_RIDGE = RIDGE * np.eye(len(FIRST_POWERS))


class RegionalShares:
    """Learns each region's share of the total, one period at a time."""

    def __init__(self, map_: Map, period: Period) -> None:
        regions = len(map_)
        self._year = DAYS_IN["year"] / DAYS_IN[period]
        self._daily = period == "day"
        self._kept = 0.5 ** (1 / np.array(HALF_LIVES[period]))
        people = map_.populations
        known = people is not None and bool((people > 0).all())
        self._prior = (
            people / people.sum() if people is not None and known else np.ones(regions) / regions
        )
        self._cases = np.zeros((_SEASON + SEASONS, regions))
        self._expected = np.zeros((_SEASON + SEASONS, regions))
        """The first three rows hold the map's totals, of which a region expects its share."""
        self._powers = np.array(FIRST_POWERS)
        self._information = np.zeros((len(self._powers), len(self._powers)))
        self._clues = np.zeros((len(self._powers), regions))
        self.long_run = self._prior.copy()

    def learn(self, period: int, cases: Floats, usable: Flags, shock: float) -> None:
        """`shock` is the logarithm of the period's total over its forecast."""
        share = float(self.long_run[usable].sum())
        if not share:
            return
        totals = usable * (cases.sum() / share)
        for row, kept in enumerate(self._kept.tolist()):
            self._add(row, 1.0, kept, cases, totals)
        self.long_run = _long_run(self._cases[_LONG], self._expected[_LONG], self._prior)
        expected = totals * self.long_run
        if self._daily:
            row = _WEEKDAY + period % 7
            is_ordinary = (1 - _holiday(shock)) * (1 - min(max((shock - 0.15) / 0.4, 0.0), 1.0))
            self._add(row, is_ordinary, self._kept[_LONG] ** 7, cases, expected)
            expected = expected * (
                (self._cases[row] + PSEUDO_CASES) / (self._expected[row] + PSEUDO_CASES)
            )
        if self._year > 1:
            kept = 0.5 ** (SEASONS / self._year / SEASON_YEARS)
            for row, weight in self._seasons(period):
                self._add(row, weight, kept, cases, expected)

    def forget_weekday(self, period: int) -> None:
        self._cases[_WEEKDAY + period % 7] = self._expected[_WEEKDAY + period % 7] = 0

    def hand_over(self, handover: Handover) -> None:
        """Heirs get their part of the level. Successors also get the weekdays and seasons, once."""
        age, sources, heirs, weights, takes = handover
        levels, patterns = slice(_LONG + 1), slice(_LONG + 1, None)
        totals = self._expected[levels, sources]
        shares = (self._cases[levels, sources] / np.maximum(totals, 1e-300)).sum(axis=1)
        total = totals.max(axis=1)
        for sums in self._cases, self._expected:
            if takes:
                sums[levels, sources] = 0
            if takes and not age:
                pooled, sums[patterns, sources] = sums[patterns, sources].sum(axis=1), 0
                sums[patterns, heirs] = np.outer(pooled, weights)
        self._cases[levels, heirs] = np.outer(shares * total, weights)
        self._expected[levels, heirs] = total[:, None]
        self.long_run = _long_run(self._cases[_LONG], self._expected[_LONG], self._prior)

    def _add(self, row: int, weight: float, kept: float, cases: Floats, expected: Floats) -> None:
        if weight:
            _fade_in(self._cases, self._expected, row, kept**weight, weight, cases, expected)

    def _seasons(self, period: float) -> list[tuple[int, float]]:
        """The two parts of the year that a period lies between, with their weights."""
        first, later = divmod(period / self._year * SEASONS, 1)
        part = int(first)
        return [(_SEASON + part % SEASONS, 1 - later), (_SEASON + (part + 1) % SEASONS, later)]

    def shares(self, period: int, shock: float) -> Floats:
        """As they were to be expected, and given the period's `shock`. Neither adds up to 1."""
        today = quietest = _WEEKDAY + period % 7
        if self._daily:
            quietest = _WEEKDAY + int(self._expected[_WEEKDAY:_SEASON].sum(axis=1).argmin())
        known = self._cases, self._expected, self.long_run
        earlier, later = self._seasons(period)
        clues = np.log(_ratios(*known, earlier, later, today, quietest), out=self._clues)
        clues[-1] = _holiday(shock) * (clues[-1] - clues[-2])
        before = self._powers[:-1] @ clues[:-1]
        logs = np.concatenate([before, before + self._powers[-1] * clues[-1]])
        shares: Floats = self.long_run * np.exp(_within(logs, -5.0, 5.0)).reshape(2, -1)
        return shares

    def drifted(self) -> Floats:
        """The shares that were last given, without the season and the weekday."""
        shares: Floats = self.long_run * np.exp(
            _within(self._powers[:2] @ self._clues[:2], -5.0, 5.0)
        )
        return shares

    def refit(self, cases: Floats, expected: Floats, excess: float) -> None:
        """One step of the regression, from the period whose shares were last given."""
        inflation = 1 + excess * expected
        weights = expected / inflation
        if not np.count_nonzero(weights):
            return
        clues = self._clues - (self._clues @ weights / weights.sum())[:, None]
        self._information *= 0.5 ** (1 / max(POWER_YEARS * self._year, 30))
        self._information += (clues * weights) @ clues.T
        slope = clues @ ((cases - expected) / inflation)
        step = np.linalg.solve(self._information + _RIDGE, slope)
        self._powers[:] = _within(self._powers + _within(step, -0.2, 0.2), -1.5, 2.0)

    def state(self) -> State:
        return {
            "cases": self._cases,
            "expected": self._expected,
            "powers": self._powers,
            "information": self._information,
            "long_run": self.long_run,
        }

    def restore(self, state: State) -> None:
        for name, array in self.state().items():
            array[:] = state[name]


def _holiday(shock: float) -> float:
    """How far a period is one, from 0 to 1."""
    return min(max((-shock - 0.2) / 0.8, 0.0), 1.0)


def _long_run(cases: Floats, totals: Floats, prior: Floats) -> Floats:
    """Shares drawn toward the prior ones by an empirical Bayes gamma distribution."""
    expected = totals * prior
    spread = (((cases - expected) ** 2 - cases).sum() + 1) / ((expected**2).sum() + 1)
    shape = 1 / min(max(spread, 0.1), 4.0)
    shares: Floats = prior * (cases + shape) / (expected + shape)
    return shares / float(shares.sum())


@kernel()
def _within(values: Floats, low: float, high: float) -> Floats:
    """`np.clip` in place, at a fraction of its cost on short arrays."""
    for at in range(len(values)):
        values[at] = min(max(values[at], low), high)
    return values


@kernel()
def _fade_in(
    seen: Floats, due: Floats, row: int, kept: float, weight: float, cases: Floats, expected: Floats
) -> None:
    for region in range(len(cases)):
        seen[row, region] = seen[row, region] * kept + weight * cases[region]
        due[row, region] = due[row, region] * kept + weight * expected[region]


@kernel()
def _ratios(
    cases: Floats,
    expected: Floats,
    long_run: Floats,
    earlier: tuple[int, float],
    later: tuple[int, float],
    today: int,
    quietest: int,
) -> Floats:
    """Each region's, for the two drifts, the season between two rows, and two weekdays."""
    ratios = np.empty((5, len(long_run)))
    (a, wa), (b, wb) = earlier, later
    for clue, row in enumerate((_RECENT, _SLOW, a, today, quietest)):
        for region in range(len(long_run)):
            seen, due = cases[row, region], expected[row, region]
            if row <= _SLOW:
                due *= long_run[region]
            elif row >= _SEASON:
                seen, due = wa * seen + wb * cases[b, region], wa * due + wb * expected[b, region]
            ratios[clue, region] = (seen + PSEUDO_CASES) / (due + PSEUDO_CASES)
    return ratios
