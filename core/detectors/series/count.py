"""At least so many cases in so many periods, whatever is usual.

A zone's statistic is its cases in the window. Its cluster holds all its cases since the rule was
first met, so that each further case adds to the alarm.

>>> detector = CountConfig(cases=2, window=3).build(Series(1, "day", resolve_after=5))
>>> for day, cases in enumerate([1, 0, 1, 0, 1]):
...     found = detector.update(day, np.array([cases], float), np.array([True]))
...     print(found.statistics[0] >= 2, found.observed[0], found.lengths[0])
False 1.0 1
False 1.0 2
True 2.0 3
False 1.0 2
True 3.0 5
"""

from typing import Literal

import numpy as np
from pydantic import Field

from core.detectors.config import Series, SeriesDetectorConfig
from core.detectors.protocol import SeriesResult
from core.detectors.series.past_counts import PastCounts
from core.numerics.arrays import Flags, Floats, State
from core.streams.calendar import Period


class CountConfig(SeriesDetectorConfig):
    """An alarm at `cases` cases in `window` periods in a zone. It needs no history."""

    kind: Literal["count"] = "count"
    cases: int = Field(1, ge=1, le=10**12, description="The fewest that raise an alarm.")
    window: int = Field(
        1, ge=1, le=366, description="The periods that are added up, the present one included."
    )

    @property
    def threshold(self) -> float:
        return float(self.cases)

    @property
    def case_limit(self) -> int:
        return self.cases

    def periods(self, period: Period) -> int:
        return self.window

    def warm_up(self, origin: int, period: Period) -> int:
        return 0

    def build(self, series: Series) -> "CountRule":
        return CountRule(self, series)

    def cost(self, series: Series) -> float:
        return 30 + 0.005 * series.size * (self.window + 10)


class CountRule:
    """Each zone's cases in the window, and in its present run of exceeding steps."""

    def __init__(self, config: CountConfig, series: Series) -> None:
        self._config = config
        self._resolve_after = series.resolve_after
        self._past = PastCounts(config.window, series.size)
        self._runs = np.zeros((3, series.size))
        """The cases and the periods of each run, and the quiet steps that it can still outlast."""

    def update(self, period: int, observed: Floats, complete: Flags) -> SeriesResult:
        reported = np.nan_to_num(observed)
        self._past.push(reported)
        window = np.nan_to_num(self._past.latest(self._config.window))
        totals = window.sum(axis=0)
        lengths = np.where(totals > 0, len(window) - (window > 0).argmax(axis=0), 1)
        exceeds = totals >= self._config.cases

        cases, periods, patience = self._runs
        goes_on = patience > 0
        cases[:] = np.where(goes_on, cases + reported, totals * exceeds)
        periods[:] = np.where(goes_on, periods + 1, lengths * exceeds)
        patience[:] = np.where(exceeds, self._resolve_after, np.maximum(patience - 1, 0))
        nothing = np.full(len(totals), np.nan)
        return SeriesResult(
            totals,
            np.where(exceeds, cases, totals),
            np.where(exceeds, periods, lengths).astype(np.int64),
            nothing,
            nothing,
        )

    def state(self) -> State:
        return self._past.state() | {"runs": self._runs}

    def restore(self, state: State) -> None:
        self._past.restore(state)
        self._runs[:] = state["runs"]
