"""The improved Farrington method, which R's surveillance calls `farringtonFlexible`.

C. P. Farrington, N. J. Andrews, A. D. Beale and M. A. Catchpole (1996), A statistical algorithm
for the early detection of outbreaks of infectious disease; and A. Noufaily et al. (2013), An
improved algorithm for outbreak detection in multiple surveillance systems. A quasi-Poisson
regression on the last years, with seasons and a trend, gives each count an upper bound.

>>> config = FarringtonConfig(b=2).filled("week")
>>> detector, first = config.build(Series(1, "week", resolve_after=2)), 105_000
>>> for week in range(first, first + config.warm_up(first, "week")):
...     found = detector.update(week, np.array([10.0]), np.array([True]))
>>> found = detector.update(week + 1, np.array([19.0]), np.array([True]))
>>> print(found.expected[0], found.upper_bounds[0], found.statistics[0])
10.0 18.0 1.0
"""

import math
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
import scipy
from pydantic import Field

from core.config import ConfigError
from core.detectors.config import Series
from core.detectors.kernels import quasi_poisson
from core.detectors.kernels.count_quantiles import upper_quantiles
from core.detectors.protocol import SeriesResult
from core.detectors.series import reference_periods
from core.detectors.series.past_counts import PastCounts
from core.detectors.series.reference_periods import A_YEAR
from core.detectors.series.upper_bound import LEAST_ALPHA, MOST_ALPHA, UpperBoundConfig, exceedance
from core.numerics.arrays import Flags, Floats, State
from core.streams.calendar import DAYS_IN, Period

FEWEST_REFERENCE_COUNTS = 3
"""A zone needs this many in the windows about this time of year."""
FEWEST_YEARS_FOR_TREND = 3
POWERS = {"2/3": 2 / 3, "1/2": 1 / 2, "none": 1.0}
OF_PERIOD: dict[Period, dict[str, object]] = {
    "day": {"w": 21, "past_weeks_not_included": 182, "limit54": (5, 28)},
    "month": {"w": 1, "past_weeks_not_included": 6, "limit54": (5, 1)},
}
"""Defaults that span about the same time as those for weeks."""


class FarringtonConfig(UpperBoundConfig):
    """Farrington flexible: a count against a regression on the same time of earlier years.

    The settings are those of `farringtonFlexible` in R's surveillance, and count the stream's own
    periods. The defaults follow Noufaily et al. (2013).
    """

    kind: Literal["farrington"] = "farrington"
    b: int = Field(5, ge=1, le=30, description="The years of history.")
    w: int = Field(
        3, ge=0, le=182, description="Periods on each side of this time of year, in its season."
    )
    no_periods: int = Field(
        10, ge=1, le=53, description="The seasons of a year. With 1, only this one is fitted."
    )
    past_weeks_not_included: int = Field(
        26, ge=0, le=366, description="The newest periods, left out of the fit."
    )
    reweight: bool = Field(True, description="Whether past outbreaks are weighted down.")
    weights_threshold: float = Field(
        2.58, ge=1, le=100, description="The Anscombe residual above which they are."
    )
    trend: bool = Field(True, description="Whether a trend is fitted, given three years or more.")
    p_threshold_trend: float = Field(
        1, gt=0, le=1, description="The trend is kept if its p-value is below this."
    )
    threshold_method: Literal["nbPlugin", "muan", "delta"] = Field(
        "nbPlugin",
        description="The bound is a negative binomial quantile about the expected count "
        "(`nbPlugin`) or about its upper limit (`muan`), or a normal one (`delta`).",
    )
    powertrans: Literal["2/3", "1/2", "none"] = Field(
        "2/3", description="For `delta`: the power of a count that is taken as normal."
    )
    alpha: float = Field(
        0.01, ge=LEAST_ALPHA, lt=MOST_ALPHA, description="The tail above the upper bound."
    )
    limit54: tuple[Annotated[int, Field(ge=0, le=10**12)], Annotated[int, Field(ge=1, le=365)]] = (
        Field(
            (5, 4),
            description="An alarm needs so many cases in so many periods, up to the present.",
        )
    )
    epoch_as_date: bool = Field(
        True,
        description="Whether earlier years are found by date, or else as 52 weeks or 365 days.",
    )

    sooner: ClassVar[str] = ". Send earlier counts, or lower `b`"

    def filled(self, period: Period) -> Self:
        if period not in A_YEAR:
            raise ConfigError(
                "detector", "`farrington` needs days, weeks or months, since it fits seasons"
            )
        config, year = self.with_defaults(**OF_PERIOD.get(period, {})), A_YEAR[period]
        between = year - 2 * config.w - 1
        if between < 0:
            raise ConfigError("detector.w", f"may be at most {(year - 1) // 2}, for half a year")
        if between < config.no_periods - 1:
            raise ConfigError(
                "detector.no_periods",
                f"may be at most {between + 1}, since a year has {between} periods outside the "
                f"window of `w` = {config.w}",
            )
        if config.past_weeks_not_included >= year - config.w:
            raise ConfigError(
                "detector.past_weeks_not_included",
                f"may be at most {year - config.w - 1}, or it would reach last year's window",
            )
        if config.limit54[1] > year:
            raise ConfigError("detector.limit54", f"may span at most a year, of {year} periods")
        if config.b * (2 * config.w + 1) < FEWEST_REFERENCE_COUNTS:
            raise ConfigError(
                "detector.b",
                f"with `w` = {config.w}, that is fewer than {FEWEST_REFERENCE_COUNTS} counts from "
                "this time of year",
            )
        return config

    def periods(self, period: Period) -> int:
        return math.ceil(self.b * DAYS_IN["year"] / DAYS_IN[period]) + self.w + 1

    def ages(self, number: int, period: Period) -> tuple[int, ...]:
        return reference_periods.years_back(number, period, self.b, self.epoch_as_date)

    def warm_up(self, origin: int, period: Period) -> int:
        steps = self.b * A_YEAR[period] + self.w
        while steps < self.ages(origin + steps, period)[-1] + self.w:
            steps += 1
        return steps

    def build(self, series: Series) -> "Farrington":
        return Farrington(self, series)

    def cost(self, series: Series) -> float:
        return 60 + 0.05 * series.size * self.periods(series.period)


class Farrington:
    """Each zone's last years. Every step fits them afresh."""

    def __init__(self, config: FarringtonConfig, series: Series) -> None:
        self._config, self._period = config, series.period
        self._past = PastCounts(config.periods(series.period), series.size)
        self._quantile = -float(scipy.special.ndtri(config.alpha))
        freedom = np.arange(len(self._past.counts) + 1)
        self._critical = np.full(len(freedom), np.inf)
        if config.trend and config.b >= FEWEST_YEARS_FOR_TREND:
            self._critical[1:] = np.abs(
                scipy.special.stdtrit(freedom[1:], config.p_threshold_trend / 2)
            )

    def update(self, period: int, observed: Floats, complete: Flags) -> SeriesResult:
        config, past = self._config, self._past
        expected, dispersions, variances = self._predict(period)
        cases, periods = config.limit54
        fewest = cases - np.nansum(past.latest(periods - 1), axis=0)
        past.push(np.where(complete, observed, np.nan))
        bounds = self._upper_bounds(expected, dispersions, variances)
        return exceedance(observed, expected, bounds, fewest)

    def _predict(self, period: int) -> Floats:
        """The regression's result for the next period, which has this number."""
        config, past = self._config, self._past
        seasons = reference_periods.seasons(
            config.ages(period, self._period),
            config.w,
            config.no_periods,
            config.past_weeks_not_included,
        )
        if past.steps < len(seasons) - 1:
            return np.full((quasi_poisson.FIELDS, past.counts.shape[1]), np.nan)
        return quasi_poisson.predict(
            past.counts,
            past.rows(np.arange(len(seasons))),
            reference_periods.times_since(period, self._period, len(seasons), config.epoch_as_date),
            seasons,
            FEWEST_REFERENCE_COUNTS,
            config.weights_threshold if config.reweight else np.inf,
            self._critical,
            config.as_in == "r" and config.reweight,
            config.as_in == "r" and config.epoch_as_date,
        )

    def _upper_bounds(self, expected: Floats, dispersions: Floats, variances: Floats) -> Floats:
        config, variances = self._config, np.where(expected > 0, variances, 0)
        if config.threshold_method == "nbPlugin":
            return upper_quantiles(expected, dispersions, config.alpha)
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            if config.threshold_method == "muan":
                means = expected * np.exp(self._quantile * np.sqrt(variances))
                return upper_quantiles(means, dispersions, config.alpha)
            power = POWERS[config.powertrans]
            spread = power * self._quantile * np.sqrt(dispersions / expected + variances)
            return np.where(expected == 0, 0, expected * (1 + spread) ** (1 / power))

    def state(self) -> State:
        return self._past.state()

    def restore(self, state: State) -> None:
        self._past.restore(state)
