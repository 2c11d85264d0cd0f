"""Each region's share of a period's total: its long-run share, times what else its past says.

Each clue is a ratio of cases to expected cases, such as the region's on this weekday, or its
neighbours' at this time of year. The share is multiplied by each ratio to some power. The powers
come from a Poisson regression over all regions, so a clue counts only as far as it has foretold
this stream's counts.
"""

import math
from functools import lru_cache

import numpy as np

from core.baselines.history import Handover
from core.geography.maps import Map
from core.geography.nearest import Nearest
from core.numerics.arrays import Flags, Floats, Indices, State, kernel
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
NEIGHBOURS = 12
POWER_YEARS = 3.0
RIDGE = 4.0

_RECENT, _SLOW, _LONG, _HOLIDAY, _REBOUND, _WEEKDAY = range(6)
_SEASON = _WEEKDAY + 7
"""Rows of the sums of cases and of expected cases. Weekdays and seasons take several."""
FIRST_POWERS = {
    "recent drift": 0.1,
    "slow drift": 0.2,
    "season": 0.0,
    "season lately": 0.0,  # it is part of the recent drift, and can be taken out of that
    "neighbours' recent drift": 0.0,
    "neighbours' season": 0.0,
    "neighbours' season lately": 0.0,
    "weekday": 0.7,
    "holiday as the quietest weekday": 0.5,
    "holiday": 0.3,
    "rebound": 0.3,
    "size on this weekday": 0.0,
    "size on an unusual day": 0.0,
}
"""The clues, each with its power before any is learnt. Their rows are in this order."""
_OWN_CLUES, _WEEKDAY_CLUE = 4, 7
_KNOWN_BEFORE = np.array(
    [[not name.startswith(("holiday", "rebound", "size on an")), True] for name in FIRST_POWERS]
).T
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
        self._neighbours = _neighbours(map_)
        self._cases = np.zeros((_SEASON + SEASONS, regions))
        self._expected = np.zeros((_SEASON + SEASONS, regions))
        """The first three rows hold the map's totals, of which a region expects its share."""
        self._powers = np.array(list(FIRST_POWERS.values()))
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
        low, high = _unusual(shock)
        if self._daily:
            row = _WEEKDAY + period % 7
            self._add(row, (1 - low) * (1 - high), self._kept[_LONG] ** 7, cases, expected)
            expected = expected * (
                (self._cases[row] + PSEUDO_CASES) / (self._expected[row] + PSEUDO_CASES)
            )
        self._add(_HOLIDAY, low, 0.98, cases, expected)
        self._add(_REBOUND, high, 0.98, cases, expected)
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

    def shares(self, period: int, lag: int, shock: float) -> Floats:
        """Of a period that is `lag` after the last one learnt: as they were to be expected, and
        given its `shock`. They need not add up to 1."""
        long_run, clues = self.long_run, self._clues
        lately = period - lag + 1 / math.log(self._kept[_RECENT])
        seasons = (*self._seasons(period), *self._seasons(lately))
        today = quietest = _WEEKDAY + period % 7
        busyness = 0.0
        if self._daily:
            sums = self._expected[_WEEKDAY:_SEASON].sum(axis=1) + PSEUDO_CASES
            quietest = _WEEKDAY + int(sums.argmin())
            busyness = math.log(sums[period % 7] / (sums.sum() / 7))
        rows = today, quietest, _HOLIDAY, _REBOUND
        known = self._cases, self._expected, long_run, self._neighbours
        logs = np.log(_ratios(*known, seasons, rows, clues))
        size = np.log(long_run)
        size -= long_run @ size
        _set_clues(logs, size, self._daily, busyness, *_unusual(shock), shock, clues)
        logs = (self._powers * _KNOWN_BEFORE) @ clues
        shares: Floats = long_run * np.exp(_within(logs.ravel(), -5.0, 5.0).reshape(logs.shape))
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


@lru_cache(16)
def _neighbours(map_: Map) -> Indices:
    """Each region's nearest. One with no place has a row of −1."""
    placed, points = map_.placed, map_.placed_part.points
    count = min(NEIGHBOURS, math.ceil(len(placed) / 4))
    found = np.full((len(map_), count), -1, dtype=np.int32)
    if count:
        found[placed] = placed[Nearest(points).query(points, count)[1]]
    return found


def _unusual(shock: float) -> tuple[float, float]:
    """How far a period is a holiday, and how far the rebound after one; each from 0 to 1."""
    return min(max((-shock - 0.2) / 0.8, 0.0), 1.0), min(max((shock - 0.15) / 0.4, 0.0), 1.0)


def _long_run(cases: Floats, totals: Floats, prior: Floats) -> Floats:
    """Shares drawn toward the prior ones by an empirical Bayes gamma distribution."""
    expected = totals * prior
    spread = (((cases - expected) ** 2 - cases).sum() + 1) / ((expected**2).sum() + 1)
    shape = 1 / min(max(spread, 0.1), 4.0)
    shares: Floats = prior * (cases + shape) / (expected + shape)
    return shares / float(shares.sum())


@kernel()
def _around(
    cases: Floats, expected: Floats, neighbours: Indices, pseudo: float, out: Floats
) -> None:
    for region in range(len(neighbours)):
        seen = due = pseudo
        for other in neighbours[region]:
            if other >= 0:
                seen += cases[other]
                due += expected[other]
        out[region] = math.log(seen / due)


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
    neighbours: Indices,
    seasons: tuple[tuple[int, float], ...],
    rows: tuple[int, ...],
    clues: Floats,
) -> Floats:
    """Each region's ratios for the two drifts and the two seasons, and then for `rows`.

    Also sets the three clues from its neighbours.
    """
    regions = len(long_run)
    ratios = np.empty((_OWN_CLUES + len(rows), regions))
    seen, due = np.empty(regions), np.empty(regions)
    for clue in range(len(ratios)):
        for region in range(regions):
            if clue <= _SLOW:
                seen[region] = cases[clue, region]
                due[region] = expected[clue, region] * long_run[region]
            elif clue < _OWN_CLUES:
                (a, wa), (b, wb) = seasons[2 * clue - 4], seasons[2 * clue - 3]
                seen[region] = wa * cases[a, region] + wb * cases[b, region]
                due[region] = wa * expected[a, region] + wb * expected[b, region]
            else:
                row = rows[clue - _OWN_CLUES]
                seen[region], due[region] = cases[row, region], expected[row, region]
            ratios[clue, region] = (seen[region] + PSEUDO_CASES) / (due[region] + PSEUDO_CASES)
        if clue != _SLOW and clue < _OWN_CLUES:
            _around(seen, due, neighbours, 3 * PSEUDO_CASES, clues[_OWN_CLUES + max(clue - 1, 0)])
    return ratios


@kernel()
def _set_clues(
    logs: Floats,
    size: Floats,
    daily: bool,
    busyness: float,
    low: float,
    high: float,
    shock: float,
    clues: Floats,
) -> None:
    """All but the neighbours', from the logarithms of `_ratios`."""
    weekday, as_quietest, holiday, rebound, size_today, size_unusual = clues[_WEEKDAY_CLUE:]
    for region in range(len(size)):
        for clue in range(_OWN_CLUES):
            clues[clue, region] = logs[clue, region]
        today, quietest = logs[_OWN_CLUES, region], logs[_OWN_CLUES + 1, region]
        if daily:
            weekday[region] = today
            as_quietest[region] = low * (quietest - today)
            size_today[region] = size[region] * 0.2 * busyness
        holiday[region] = low * logs[_OWN_CLUES + 2, region]
        rebound[region] = high * logs[_OWN_CLUES + 3, region]
        size_unusual[region] = size[region] * 0.2 * max(min(shock, 1.0), -2.0)
