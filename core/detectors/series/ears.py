"""The methods C1, C2 and C3 of the CDC's Early Aberration Reporting System.

R. D. Fricker, B. L. Hegler and D. A. Dunfee (2008), Comparing syndromic surveillance detection
methods: EARS' versus a CUSUM-based methodology, as the manual of R's `earsC` gives them. A count is
set against the mean and the standard deviation of the periods just before it.

>>> detector = EarsConfig().filled("day").build(Series(1, "day", resolve_after=5))
>>> for day, cases in enumerate([4, 6, 5, 3, 7, 5, 5, 10]):
...     found = detector.update(day, np.array([cases], float), np.array([True]))
>>> print(found.expected[0], found.upper_bounds[0].round(2), found.statistics[0] >= 1)
5.0 8.99 True
"""

from typing import Literal, Self

import numpy as np
import scipy
from pydantic import Field

from core.detectors.config import Series
from core.detectors.protocol import SeriesResult
from core.detectors.series.past_counts import PastCounts
from core.detectors.series.upper_bound import LEAST_ALPHA, MOST_ALPHA, UpperBoundConfig, exceedance
from core.numerics.arrays import Flags, Floats, State
from core.streams.calendar import Period

GUARD = 2
"""The periods between the baseline of C2 or C3 and the present."""
CARRIED = 2
"""The earlier periods whose excess C3 adds."""
ALPHA_OF_C3 = 0.025


class EarsConfig(UpperBoundConfig):
    """EARS: a count against the mean and the standard deviation of the last few periods.

    The settings are those of `earsC` in R's surveillance.
    """

    kind: Literal["ears"] = "ears"
    method: Literal["C1", "C2", "C3"] = Field(
        "C1",
        description="`C2` leaves two periods between the baseline and the present. `C3` also adds "
        "the excess of those two.",
    )
    baseline: int = Field(7, ge=3, le=366, description="The periods that a count is set against.")
    min_sigma: float = Field(
        0, ge=0, le=1e12, description="The least standard deviation. 0.5 or 1 suits sparse counts."
    )
    alpha: float = Field(
        0.001,
        ge=LEAST_ALPHA,
        lt=MOST_ALPHA,
        description="The normal tail above the upper bound. For `C3` it is 0.025 unless given.",
    )

    def filled(self, period: Period) -> Self:
        return self.with_defaults(alpha=ALPHA_OF_C3) if self.method == "C3" else self

    def warning(self) -> str | None:
        if (self.method, self.as_in) != ("C3", "r"):
            return None
        return (
            "as in R's surveillance, the bound of C3 is set from the count itself, so a rise "
            'raises its alarm only in the two periods after it; `"as_in": "paper"` does so at once'
        )

    def periods(self, period: Period) -> int:
        return self.baseline + {"C1": 0, "C2": GUARD, "C3": GUARD + CARRIED}[self.method]

    def warm_up(self, origin: int, period: Period) -> int:
        return self.periods(period)

    def build(self, series: Series) -> "Ears":
        return Ears(self, series)

    def cost(self, series: Series) -> float:
        return (50 + 0.02 * series.size * self.baseline) * (1 + CARRIED * (self.method == "C3"))


class Ears:
    """Each zone's last few counts."""

    def __init__(self, config: EarsConfig, series: Series) -> None:
        self._config = config
        self._past = PastCounts(config.periods(series.period), series.size)
        self._quantile = -float(scipy.special.ndtri(config.alpha))

    def update(self, period: int, observed: Floats, complete: Flags) -> SeriesResult:
        past = self._past.latest(len(self._past.counts))
        self._past.push(np.where(complete, observed, np.nan))
        if self._config.method == "C3":
            return self._c3(past, observed)
        mean, deviation = self._moments(past, 0)
        return exceedance(observed, mean, mean + self._quantile * deviation)

    def _c3(self, past: Floats, observed: Floats) -> SeriesResult:
        """C3 is the sum of max(0, C2 − 1) over this period and the two before it."""
        mean, deviation = self._moments(past, CARRIED)
        mean[np.isnan(past).any(axis=0)] = np.nan
        with np.errstate(divide="ignore", invalid="ignore"):
            earlier = [self._moments(past, first) for first in range(CARRIED)]
            scores = [(y - m) / s for y, (m, s) in zip(past[-CARRIED:], earlier, strict=True)]
            if self._config.as_in == "paper":
                left = self._quantile - np.fmax(np.array(scores) - 1, 0).sum(axis=0)
                bounds = np.where(left < 0, 0 * mean, mean + deviation * (1 + left))
                return exceedance(observed, mean, bounds)
            # A score of 0/0, after a run of equal counts, leaves R with no bound and no alarm.
            left = self._quantile - np.maximum(np.array(scores) - 1, 0).sum(axis=0)
            return exceedance(observed, mean, np.maximum(observed + deviation * left, 0))

    def _moments(self, past: Floats, first: int) -> tuple[Floats, Floats]:
        """The mean and the deviation of the baseline from this row on. NaN if any is missing."""
        counts = past[first : first + self._config.baseline]
        return counts.mean(axis=0), np.maximum(counts.std(axis=0, ddof=1), self._config.min_sigma)

    def state(self) -> State:
        return self._past.state()

    def restore(self, state: State) -> None:
        self._past.restore(state)
