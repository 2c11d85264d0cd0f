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
        config, is_warm = self._config, self._past.steps >= len(self._past.counts)
        past = self._past.latest(len(self._past.counts))
        self._past.push(np.where(complete, observed, np.nan))
        carried = CARRIED if config.method == "C3" else 0
        allowed = np.full(len(observed), self._quantile if is_warm else np.nan)
        for first in range(carried):
            mean, deviation = self._moments(past[first : first + config.baseline])
            with np.errstate(divide="ignore", invalid="ignore"):
                allowed -= np.fmax((past[first - carried] - mean) / deviation - 1, 0)
        mean, deviation = self._moments(past[carried : carried + config.baseline])
        with np.errstate(invalid="ignore"):
            bounds = np.maximum(mean + deviation * allowed, 0)
        return exceedance(observed, np.where(np.isnan(bounds), np.nan, mean), bounds)

    def _moments(self, counts: Floats) -> tuple[Floats, Floats]:
        """Of the counts that are not missing. NaN unless those are most of them."""
        known = np.count_nonzero(~np.isnan(counts), axis=0)
        number = np.where(2 * known > len(counts), known, np.nan)
        mean = np.nansum(counts, axis=0) / number
        variance = np.nansum((counts - mean) ** 2, axis=0) / (number - 1)
        return mean, np.maximum(np.sqrt(variance), self._config.min_sigma)

    def state(self) -> State:
        return self._past.state()

    def restore(self, state: State) -> None:
        self._past.restore(state)
