"""Adjustments of a Poisson scan's expectations for weekdays, a trend in time, and place.

They follow the chapter "Spatial and Temporal Adjustments" of M. Kulldorff's SaTScan User Guide.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from core.config import ConfigError
from core.numerics.arrays import Flags, Floats, Ints
from core.streams.calendar import DAYS_IN, Period

Trend = Literal["nonparametric", "rescaled", "log_linear", "log_quadratic"]
SpatialAdjustment = Literal["nonparametric", "rescaled"]

_DEGREES = {"log_linear": 1, "log_quadratic": 2}
_ROUNDS = 200
_STEEPEST = 200.0
"""The largest logarithm of the ratio between a trend's extremes."""


@dataclass(frozen=True, slots=True)
class Adjustments:
    """What a scan is not to take for a cluster."""

    weekday: bool = False
    trend: Trend | None = None
    trend_percent: float | None = None
    spatial: SpatialAdjustment | None = None
    like_satscan: bool = False
    """SaTScan 10.3 spreads each weekday over the days beside it, and applies a log-quadratic
    trend one step late."""

    @property
    def fixed(self) -> Literal["steps", "regions"] | None:
        """Whose totals the replicates keep. They cannot keep both."""
        if self.trend == "nonparametric":
            return "steps"
        return "regions" if self.spatial == "nonparametric" else None

    def applied(
        self, observed: Floats, expected: Floats, edges: Ints, unit: Period
    ) -> tuple[Floats, float | None]:
        """To tables by period and region, whose steps begin at `edges`. Also gives a log-linear
        trend's percent a year. Each adjustment undoes a little of the last, so the order, which is
        SaTScan's, matters."""
        percent = self.trend_percent
        if not observed.any():
            return expected, percent
        steps = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        regions = np.arange(expected.shape[1])
        if self.trend == "rescaled":
            expected = _matched(observed, expected, steps)
        elif self.trend in _DEGREES:
            years = DAYS_IN[unit] * int(edges[-1] - edges[-2]) / 365.25
            cases, means = (
                np.add.reduceat(t.sum(axis=1), edges[:-1]) for t in (observed, expected)
            )
            logs = self._logs(cases, means, years)
            expected = expected * np.exp(np.maximum(logs - logs.max(), -_STEEPEST))[steps, None]
            if self.trend == "log_linear" and percent is None:
                percent = 100 * math.expm1(min((logs[1] - logs[0]) / years, _STEEPEST))
        if self.spatial == "rescaled":
            expected = _matched(observed.T, expected.T, regions).T
        if self.trend == "nonparametric":
            expected = _matched(observed, expected, steps)
        if self.spatial == "nonparametric":
            expected = _matched(observed.T, expected.T, regions).T
        if self.weekday and self.like_satscan:
            expected = _spread_weekdays(observed, expected)
        elif self.weekday:
            expected = _matched(observed, expected, np.arange(len(observed)) % 7)
        return np.ascontiguousarray(expected), percent

    def _logs(self, cases: Floats, expected: Floats, years: float) -> Floats:
        """Each step's log relative risk, for steps of so many years."""
        assert self.trend
        if self.trend_percent is None:
            lag = int(self.like_satscan and self.trend == "log_quadratic")
            return log_trend(cases, expected, _DEGREES[self.trend], lag)
        logs = (
            math.log1p(self.trend_percent / 100) * years * np.arange(len(cases), dtype=np.float64)
        )
        if abs(logs[-1]) > _STEEPEST:
            raise ConfigError("trend_percent", "is too steep for a study of this length")
        return logs


def _spread_weekdays(observed: Floats, expected: Floats) -> Floats:
    """A weekday's cases are expected on its own days, and half as much on the days beside them."""
    days = np.arange(len(observed))
    reach = (1 + 0.5 * (days > 0) + 0.5 * (days < days[-1]))[:, None]
    own = _matched(observed, expected * reach, days % 7) / reach
    spread: Floats = own.copy()
    spread[1:] += own[:-1] / 2
    spread[:-1] += own[1:] / 2
    return spread * (expected > 0)


def _matched(observed: Floats, expected: Floats, groups: Ints) -> Floats:
    """`expected`, with the rows of each group scaled to the cases that they have together."""
    cases, means = (np.bincount(groups, table.sum(axis=1)) for table in (observed, expected))
    scaled: Floats = expected * (cases / np.where(means > 0, means, 1))[groups, None]
    return scaled


def log_trend(cases: Floats, expected: Floats, degree: int, lag: int = 0) -> Floats:
    """Each step's log relative risk, by Poisson regression on a polynomial in the step's number."""
    known = expected > 0
    _refuse_unbounded(cases[known] > 0, degree)
    times, width = np.linspace(-1, 1, len(cases), retstep=True)
    design, counts = np.vander(times[known], degree + 1), cases[known]
    offsets = np.log(expected[known] * counts.sum() / expected.sum())

    def likelihood(terms: Floats) -> float:
        logs = offsets + design @ terms
        return float(counts @ logs - np.exp(np.minimum(logs, 600)).sum())

    terms = np.zeros(degree + 1)
    for _ in range(_ROUNDS):  # Newton's method, with steps halved until they gain
        means = np.exp(offsets + design @ terms)
        slope = design.T @ (counts - means)
        step = np.linalg.lstsq(design.T @ (design * means[:, None]), slope, rcond=None)[0]
        if slope @ step < 1e-10 * counts.sum():
            logs: Floats = np.vander(times - lag * width, degree + 1) @ (terms + step)
            return logs
        while likelihood(terms + step) < likelihood(terms):
            step /= 2
        terms += step
    raise ConfigError("trend", "the fit does not converge; use `nonparametric`")


def _refuse_unbounded(has_cases: Flags, degree: int) -> None:
    """The fit has no limit if a polynomial can be 0 at the steps with cases, and below 0 at all
    others. That takes one root for a run of such steps at an end, or two for one in the middle."""
    runs = np.diff(np.flatnonzero(np.diff(has_cases, prepend=False, append=False)))[::2]
    at_ends = [0] * int(has_cases[0]) + [len(runs) - 1] * int(has_cases[-1])
    roots = sum(size + (size % 2) * (n not in at_ends) for n, size in enumerate(runs.tolist()))
    if roots <= degree:
        raise ConfigError("trend", "the cases lie in too few steps to fit it; use `nonparametric`")
