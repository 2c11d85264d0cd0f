"""How much of a recent period a monitor should expect to have been reported, region by region.

It is learnt from the periods before. Where the share that comes in time has varied, more is
expected than usually comes, so that a report which is early does not look like an outbreak.
"""

import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from core.delays import regional_delays, triangle
from core.delays.regional_delays import CASES, DELAY, REGION, SOURCE, UNDATED, RegionalDelays
from core.delays.triangle import HALF_LIFE, LEARNT
from core.numerics.arrays import Floats, Indices, State, nest, part, sums_by
from core.streams import calendar
from core.streams.arrivals import LONGEST_DELAY
from core.streams.calendar import DAYS_IN, Period
from core.streams.cells import Cells

NEARLY_ALL = 0.95
"""Once this share of cases has usually come, a period is taken to be complete."""
CAUTION = 1.0
"""Standard deviations of the share that has come, by which more is expected than is usual."""
FADING = 0.7, 0.95
"""A period is judged anew with each report, and each time could alarm by chance. Once most cases
have come that gains little, so between these shares the correction fades out."""
LEAST = 0.01
FITTED_EACH_STEP = 7
"""Up to this age in days. An older period uses the last fit, until the age has halved."""

_AS_OF = "reported_until"


class Arrived(NamedTuple):
    """The share of each region's cases in a period that is known by now."""

    usual: Floats
    cautious: Floats


class Completeness:
    """Remembers when the cases of the last periods were reported."""

    def __init__(self, regions: int, period: Period) -> None:
        self._regions = regions
        self._period = period
        self._past: dict[int, Indices] = {}
        """By period: columns of region, source, delay and cases. Empty without report dates."""
        self._by_delay = np.zeros(LONGEST_DELAY[period] + 1)
        """The sum of their dated cases."""
        self._fitted: RegionalDelays | None = None
        self._as_of = np.zeros(2, dtype=np.int64)
        """The first day on which its answers so far hold, and 1 if they hold on no later one."""

    @property
    def has_dates(self) -> bool:
        return bool(self._past)

    def _lacks_reports(self, age: int) -> bool:
        return bool(self._by_delay[age + 1 :].sum() > (1 - NEARLY_ALL) * self._by_delay.sum())

    def update(self, cells: Cells) -> Arrived | None:
        """None if the period is taken to be complete."""
        if (age := cells.age) is None or not (self._past or cells.arrivals):
            return None
        newest, arrived = self._reports(cells), None
        if self._lacks_reports(age):
            arrived = self._estimate(cells.period, age, newest)
        if self._past:
            day = calendar.days_of(cells.period, self._period)[0] + min(age, len(self._by_delay))
            self._as_of = np.maximum(self._as_of, [day, arrived is not None])
        self._past[cells.period] = newest
        self._by_delay += self._delays(newest)
        if (oldest := self._past.pop(cells.period - LEARNT[self._period], None)) is not None:
            self._by_delay -= self._delays(oldest)
        if not self._by_delay.any():
            self._past.clear()
        return arrived

    def _reports(self, cells: Cells) -> Indices:
        """In a fixed order, so that sums do not depend on that of the posts."""
        regions, sources, _, cases, days = (
            zip(*cells.arrivals, strict=True) if cells.arrivals else [()] * 5
        )
        numbers = {source: zlib.crc32(source.encode()) >> 1 for source in set(sources)}
        dated = np.array([regions, [*map(numbers.get, sources)], days, cases], np.int64)
        dated[DELAY] = np.maximum(dated[DELAY] - calendar.days_of(cells.period, self._period)[0], 0)
        observed = cells.observed if self._regions > 1 else cells.observed.sum(keepdims=True)
        rest = observed - sums_by(dated[REGION], dated[CASES], self._regions)
        lacking = np.flatnonzero(rest > 0)
        undated = np.broadcast_arrays(lacking, 0, UNDATED, rest[lacking].astype(np.int64))
        found = np.hstack([dated[:, dated[DELAY] < len(self._by_delay)], undated])
        found = found[:, np.lexsort(found[[DELAY, REGION, SOURCE]])]
        firsts = np.flatnonzero(np.diff(found[:CASES], prepend=-1).any(0))
        found = np.vstack([found[:CASES, firsts], np.add.reduceat(found[CASES], firsts)])
        return np.asarray(np.minimum(found, np.iinfo(np.int32).max), np.int32)

    def _delays(self, reports: Indices) -> Floats:
        sums = sums_by(reports[DELAY] - UNDATED, reports[CASES], len(self._by_delay) + 1)
        return sums[1:]

    def _estimate(self, period: int, age: int, newest: Indices) -> Arrived | None:
        unit, fitted = self._period, self._fitted
        if fitted is None or age <= max(FITTED_EACH_STEP, int(fitted.age) / 2):
            # Periods that can show the longer delays, and still have some weight.
            oldest = period - 2 * HALF_LIFE[unit] - age / DAYS_IN[unit]
            past = {its: reports for its, reports in self._past.items() if its >= oldest}
            fitted = self._fitted = regional_delays.fit(past, period, age, unit, self._regions)
        if fitted is None:
            return None
        usual = np.exp(fitted.powers * fitted.logs[triangle.kinds(np.array(period), unit), age])
        margin = CAUTION * np.sqrt(fitted.spread * usual * (1 - usual))
        faded = np.interp(usual, FADING, (0, 1)) * (1 - usual)
        cautious = np.clip(usual + np.maximum(margin, faded), LEAST, 1)
        # Cases whose delays are not known are taken to be all there.
        is_new = (newest[DELAY] == UNDATED) | ~np.isin(newest[SOURCE], fitted.sources)
        new = regional_delays.share_by_region(
            newest[REGION], 1.0 * newest[CASES], is_new, self._regions
        )
        prompt = np.maximum(fitted.unknown, new)
        return Arrived(usual + prompt * (1 - usual), cautious + prompt * (1 - cautious))

    def state(self) -> State:
        past: State = {str(period): reports for period, reports in self._past.items()}
        fitted = nest("fitted", self._fitted._asdict()) if self._fitted else {}
        return nest("past", past) | fitted | ({_AS_OF: self._as_of} if self._as_of.any() else {})

    def restore(self, state: State) -> None:
        past = part("past", state)
        self._past = {int(period): past[period].copy() for period in sorted(past, key=int)}
        fitted = {name: array.copy() for name, array in part("fitted", state).items()}
        self._fitted = RegionalDelays(**fitted) if fitted else None
        self._as_of = state.get(_AS_OF, np.zeros(2, dtype=np.int64)).copy()
        self._by_delay[:] = sum(map(self._delays, self._past.values()))


def holds(state: State, until: Callable[[], int]) -> bool:
    """Whether a monitor's saved state is what it would be with reports up to that day."""
    days = (array.tolist() for name, array in state.items() if name.endswith(f".{_AS_OF}"))
    return all(day == until() if is_exact else day <= until() for day, is_exact in days)
