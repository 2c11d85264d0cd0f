"""How much of a recent period a monitor should expect to have been reported, region by region.

It is learnt from the periods before. The whole stream gives the delays of each weekday. A source,
a source on one weekday, and a region each have more or fewer late cases than that, by a factor on
the hazards. Where the share that comes in time has varied, more is expected than usually comes, so
that a report which is early does not look like an outbreak.
"""

import zlib
from typing import NamedTuple

import numpy as np

from core.delays import triangle
from core.delays.triangle import LEARNT, Triangle
from core.numerics.arrays import Floats, Indices, Ints, State
from core.streams import calendar
from core.streams.arrivals import LONGEST_DELAY
from core.streams.calendar import Period
from core.streams.cells import Cells

NEARLY_ALL = 0.95
"""Once this share of cases has usually come, a period is taken to be complete."""
CAUTION = 2.0
"""Standard deviations of the share that has come, by which more is expected than is usual."""
SECOND_LOOKS = 0.25
"""A period is judged anew with each report, and each time could alarm by chance. So this much is
added to the share that is expected, times the share that has come, times the share that has not."""
TOO_EARLY = 0.15
"""With less than this share due, the cases so far say next to nothing of the period's total."""
LEAST = 0.01

_REGION, _SOURCE, _DELAY, _CASES = range(4)
_UNDATED = -1


class Arrived(NamedTuple):
    """The share of each region's cases in a period that is known by now."""

    usual: Floats
    cautious: Floats

    def due(self, observed: Floats, expected: Floats) -> Floats:
        """The share of each complete expectation that a detector is told.

        Where hardly any report is due, a count up to the complete expectation is no evidence.
        """
        early = np.minimum(observed / np.maximum(expected, 1e-9), 1) * (self.usual < TOO_EARLY)
        return np.asarray(np.maximum(self.cautious, early))


class Completeness:
    """Remembers when the cases of the last periods were reported."""

    def __init__(self, regions: int, period: Period) -> None:
        self._regions = regions
        self._period = period
        self._past: dict[int, Indices] = {}
        """By period: columns of region, source, delay and cases. Empty without report dates."""
        self._by_delay = np.zeros(LONGEST_DELAY[period] + 1)
        """The sum of their dated cases."""

    @property
    def has_dates(self) -> bool:
        return bool(self._past)

    def update(self, cells: Cells, age: int) -> Arrived | None:
        """None if the period, at this many days from its first, is taken to be complete."""
        newest = self._reports(cells)
        arrived = None
        if self._by_delay[age + 1 :].sum() > (1 - NEARLY_ALL) * self._by_delay.sum():
            arrived = self._estimate(cells.period, age, newest)
        self._past[cells.period] = newest
        self._by_delay += self._delays(newest)
        if (oldest := self._past.pop(cells.period - LEARNT[self._period], None)) is not None:
            self._by_delay -= self._delays(oldest)
        if not self._by_delay.any():
            self._past.clear()
        return arrived

    def _reports(self, cells: Cells) -> Indices:
        first, late = calendar.days_of(cells.period, self._period)[0], len(self._by_delay)
        sums: dict[tuple[int, int, int], int] = {}
        for region, source, _, cases, day in cells.arrivals:
            key = region, _number(source), min(max(day - first, 0), late)
            sums[key] = sums.get(key, 0) + cases
        dated = np.array([(*key, sums[key]) for key in sorted(sums)], np.int64).reshape(-1, 4).T
        rest = cells.observed - np.bincount(dated[_REGION], dated[_CASES], self._regions)
        regions = np.flatnonzero(rest > 0)
        undated = np.broadcast_arrays(regions, 0, _UNDATED, rest[regions].astype(np.int64))
        found = np.hstack([dated[:, dated[_DELAY] < late], undated])
        return np.minimum(found, np.iinfo(np.int32).max).astype(np.int32)

    def _delays(self, reports: Indices) -> Floats:
        delays = reports[_DELAY] - _UNDATED
        return np.bincount(delays, reports[_CASES], len(self._by_delay) + 1)[1:]

    def _estimate(self, period: int, age: int, newest: Indices) -> Arrived | None:
        periods = np.array([*self._past, period])
        firsts, lasts = np.array([calendar.days_of(p, self._period) for p in periods.tolist()]).T
        columns = [*self._past.values(), newest]
        region, source, delay, cases = np.hstack(columns)
        row = np.repeat(np.arange(len(periods)), [part.shape[1] for part in columns])
        sources = np.unique(source)
        source = sources.searchsorted(source)
        # History that was loaded in one go does not show how long reports take.
        began = np.full(len(sources), np.iinfo(np.int64).max)
        np.minimum.at(began, source[delay >= 0], (firsts[row] + delay)[delay >= 0])
        teaches = (delay >= 0) & (lasts[row] >= began[source]) & (row < len(periods) - 1)
        if not teaches.any():
            return None
        ages = np.minimum(age + firsts[-1] - firsts, len(self._by_delay) - 1)
        shape = len(periods), len(self._by_delay)
        taught = _Taught(
            *(a[teaches].astype(np.int64) for a in (row, region, source, delay, cases))
        )
        table = np.bincount(taught.row * shape[1] + taught.delay, taught.cases, shape[0] * shape[1])
        weights, kinds = (
            triangle.weights(shape[0], self._period),
            triangle.kinds(periods, self._period),
        )
        usual, spread = _learn(
            Triangle(table.reshape(shape), ages, weights, kinds), taught, self._regions
        )

        # Cases whose delays are not known are taken to be all there.
        unknown = (delay < 0) | (np.bincount(taught.source, minlength=len(sources)) == 0)[source]
        prompt = np.zeros(self._regions)
        for weight in (cases * weights[row], cases * (row == len(periods) - 1)):
            total = np.maximum(np.bincount(region, weight, self._regions), 1e-9)
            prompt = np.maximum(
                prompt, np.bincount(region, weight * unknown, self._regions) / total
            )
        doubt = usual * (1 - usual)
        cautious = np.clip(
            usual + CAUTION * np.sqrt(spread * doubt) + SECOND_LOOKS * doubt, LEAST, 1
        )
        return Arrived(usual + prompt * (1 - usual), cautious + prompt * (1 - cautious))

    def state(self) -> State:
        return {str(period): reports for period, reports in self._past.items()}

    def restore(self, state: State) -> None:
        self._past = {int(period): state[period].copy() for period in sorted(state, key=int)}
        self._by_delay[:] = sum(map(self._delays, self._past.values()))


def _number(source: str) -> int:
    return zlib.crc32(source.encode()) >> 1


class _Taught(NamedTuple):
    """The reports that teach, as columns."""

    row: Ints
    region: Ints
    source: Ints
    delay: Ints
    cases: Ints


def _learn(past: Triangle, reports: _Taught, regions: int) -> tuple[Floats, float]:
    """Each region's share p at the age of the last period, and its variance over p(1 − p)."""
    row, region, source, delay, cases = reports
    age, kind, weight = past.ages[-1], past.kinds[row], cases * past.weights[row]
    hazards = triangle.hazards(past)
    logs = triangle.log_completeness(hazards)
    # The late cases that each report's cases would go with, at the stream's own hazards.
    ahead = (hazards[past.kinds] * past.shown())[:, ::-1].cumsum(1)[:, ::-1]
    due, late = cases * ahead[row, np.maximum(delay, age + 1)], weight * (delay > age)
    factors, factors_now = np.ones((2, len(row)))
    for group, group_now in (
        (source, source),
        (source * 7 + kind, source * 7 + past.kinds[-1]),
        (region, region),
    ):
        size = int(max(group.max(), group_now.max())) + 1
        ratio = triangle.shrunk(
            np.bincount(group, late, size), np.bincount(group, due * factors, size)
        )
        factors, factors_now = factors * ratio[group], factors_now * ratio[group_now]
    shares = np.exp(factors_now * logs[past.kinds[-1], age])
    mean = float(weight @ shares / weight.sum())
    sums = np.bincount(region, weight * shares, regions), np.bincount(region, weight, regions)
    usual = (sums[0] + 1e-9 * mean) / (sums[1] + 1e-9)

    in_time = np.exp(factors * (logs[kind, age] - logs[kind, past.ages[row]]))
    parts = cases, cases * (delay <= age), cases * in_time
    rows = len(past.ages)
    by_cell = [np.bincount(region * rows + row, p, regions * rows).reshape(-1, rows) for p in parts]
    by_period = [table.sum(0) for table in by_cell]
    spread = max(_spread(*tables, past.weights) for tables in (by_cell, by_period))
    # The estimate itself rests on so many cases and periods.
    return usual, spread + 1 / (1 + weight.sum()) + 1 / np.count_nonzero(by_period[0]) ** 2


def _spread(cases: Floats, in_time: Floats, expected: Floats, weights: Floats) -> float:
    """How far cases come together: 0 if each has its own delay, and 1 if a group shares one."""
    size = np.maximum(cases, 1)
    binomial = expected * (1 - expected / size)
    excess = float((((in_time - expected) ** 2 - binomial) / size * weights).sum())
    return min(max(excess / float((binomial * (1 - 1 / size) * weights).sum() + 1), 0), 1)
