"""A forecast of the map's total: level, trend, season, weekdays, holidays and slow drift.

The logarithm of the mean is a dynamic linear model, updated from counts by linear Bayes (West,
Harrison and Migon 1985). How much a stream drifts, and how noisy it is, is not known beforehand. So
several filters run side by side, each with its own values, and count by their past forecasts.
"""

import math
from datetime import date
from itertools import product
from typing import NamedTuple

import numpy as np

from core.baselines.model import Level
from core.numerics.arrays import Floats, State, kernel
from core.streams import calendar
from core.streams.calendar import DAYS_IN, Period

DRIFTS = (0.0, 0.04, 0.1, 0.25, 0.6)
"""Standard deviations of the drift, in the logarithm."""
NOISES = (0.02, 0.07, 0.2)
"""Standard deviations of a single period's own departure."""
DRIFT_DAYS = 60.0
"""A drift fades by a factor of e in this time."""
LEVEL_A_YEAR = 0.08
TREND = 0.05
SEASON = 0.3
"""The likely size of the first yearly harmonic. The n-th is n times smaller."""
HARMONICS = 4
WEEKDAY, WRONG_WEEKDAY = 0.7, 0.25
SCORE_MEMORY_DAYS = 730.0
OUTLIER = 2.0
"""A total more standard deviations than this from its forecast teaches less and less."""
JUMP, MOST_DRIFT = 10.0, 100.0
"""As multiples of the forecast."""
MOST_OWED = 1.5
"""In periods' worth of cases."""

_LEVEL, _TREND, _DRIFT, _DATE, _REBOUND, _FIRST_HARMONIC = range(6)
_LEAP_YEAR = date(2000, 1, 1)


class Outlook(NamedTuple):
    """The forecast of one period's total."""

    total: float
    variance: float
    """Of the logarithm of the period's mean."""
    terms: Floats
    """What each of the model's effects is multiplied by in this period."""
    level: float
    """The total without the effects of its weekday and its date."""


class TotalForecast:
    """Learns the map's total one period at a time, and forecasts the next ones."""

    def __init__(self, period: Period) -> None:
        self._period = period
        self._year = DAYS_IN["year"] / DAYS_IN[period]
        self._harmonics = min(HARMONICS, int(self._year / 3))
        self._cycle = 7 if period == "day" else 0
        self._fade = math.exp(-DAYS_IN[period] / DRIFT_DAYS)
        self._forgetting = math.exp(-min(DAYS_IN[period] / SCORE_MEMORY_DAYS, 0.02))
        drifts, noises = np.array(list(product(DRIFTS, NOISES))).T ** 2
        self._noises = noises
        seasons = np.repeat(SEASON / np.arange(1, self._harmonics + 1), 2)
        spreads = np.array([3, TREND, 0, 0.3, 0.2, *seasons, *[WEEKDAY] * self._cycle])
        self._means = np.zeros((len(noises), len(spreads)))
        self._means[:, _DATE:_FIRST_HARMONIC] = 0.5
        self.effects = len(spreads)
        self._covariances = np.tile(np.diag(spreads**2), (len(noises), 1, 1))
        self._covariances[:, _DRIFT, _DRIFT] = drifts
        yearly = [LEVEL_A_YEAR, TREND / 3, 0, 0, 0, *seasons / 10, *[0.02] * self._cycle]
        self._wander = np.tile(np.square(yearly) / self._year, (len(noises), 1))
        self._wander[:, _DRIFT] = drifts * (1 - self._fade**2)
        self._scores = np.zeros(len(noises))
        self._dates = np.zeros((2, 366 if self._cycle else round(self._year) + 1))
        """For each date of the year: its past departures from the forecast, and their number."""
        self._misses = np.zeros((3, self._cycle))
        """Of each weekday's last three totals, as logarithms."""
        self._recent = np.zeros(2)
        """The last period's shortfall, and the periods learnt."""

    @property
    def has_learnt(self) -> bool:
        return bool(self._recent[1])

    def outlook(self, period: int, ahead: int) -> Outlook:
        """For a period `ahead` of the next one to be learnt."""
        terms = np.zeros(self._means.shape[1])
        departures, years = self._dates[:, self._date(period)].tolist()
        terms[:_DATE] = 1, ahead / self._year, self._fade**ahead
        angle = 2 * math.pi * period / self._year
        for n in range(self._harmonics):
            at = _FIRST_HARMONIC + 2 * n
            terms[at], terms[at + 1] = math.cos((n + 1) * angle), math.sin((n + 1) * angle)
        terms[len(terms) - self._cycle :] = 1 / 7
        level, _ = self._mix(terms, ahead)
        terms[len(terms) - self._cycle :] = 0
        terms[_DATE] = departures / (years + 1)
        if self._cycle:
            terms[period % 7 - 7] = 1
        usual, _ = self._mix(terms, ahead)
        terms[_REBOUND] = math.log1p(min(self._recent.item(0) / (usual + 1), MOST_OWED))
        return Outlook(*self._mix(terms, ahead), terms, level)

    def level(self, outlook: Outlook, shares: Floats) -> Level:
        season = slice(_FIRST_HARMONIC, _FIRST_HARMONIC + 2 * self._harmonics)
        weights = np.exp(self._scores - self._scores.max())
        effects = weights @ self._means[:, season] / weights.sum()
        return Level(shares * (outlook.level / shares.sum()), effects, outlook.terms[season])

    def _mix(self, terms: Floats, ahead: int) -> tuple[float, float]:
        arrays = self._means, self._covariances, self._wander, self._noises, self._scores
        return _mix(*arrays, terms, ahead)

    def note_shortfall(self, total: float, outlook: Outlook) -> None:
        """After each period. Cases that a holiday held back come in the next."""
        gap = outlook.total - total
        noise = math.sqrt(outlook.total + outlook.variance * outlook.total**2)
        self._recent[0] = gap if gap > 2 * noise else 0.0

    def learn(
        self, period: int, cases: float, share: float, terms: Floats | None, most: float
    ) -> bool:
        """Take the next period, in which `share` of the map had these cases. No more than `most`
        are learnt. Returns whether its weekday had to be learnt anew."""
        is_mended = False
        if share > 0:
            if not self.has_learnt:
                self._means[:, _LEVEL] = math.log((cases + 0.5) / share)
            self._recent[1] += 1
            terms = self.outlook(period, 0).terms if terms is None else terms.copy()
            terms[:_DATE] = 1, 0, 1
            undated = terms.copy()
            undated[_DATE] = 0
            usual = share * self._mix(undated, 0)[0]
            miss = math.log((cases + 20) / (usual + 20))
            is_mended = bool(self._cycle) and self._mend_weekday(period, miss)
            cases = min(cases, most)
            departure = min(max(math.log((cases + 5) / (usual + 5)), -1.0), 0.4)
            dates, at = self._dates, self._date(period)
            dates[0, at], dates[1, at] = 0.85 * dates[0, at] + departure, 0.85 * dates[1, at] + 1
            self._scores *= self._forgetting
            arrays = self._means, self._covariances, self._noises, self._scores
            young = self._recent[1] <= 2 * self._cycle
            _update(*arrays, terms, cases, share, math.inf if young else OUTLIER)
            positive = self._means[:, _DATE:_FIRST_HARMONIC]
            np.maximum(positive, 0.0, out=positive)
        _advance(self._means, self._covariances, self._wander, 1 / self._year, self._fade)
        return is_mended

    def _mend_weekday(self, period: int, miss: float) -> bool:
        """A weekday that stands out three weeks running was learnt wrongly, as from holidays in
        the feed's first weeks, or has changed. The filters would never learn it."""
        misses, day = self._misses, period % 7
        misses[:, day] = *misses[1:, day], miss
        if abs(miss) > WRONG_WEEKDAY:
            own = misses[:, day] - np.median(misses, axis=1)
            if max(own.min(), -own.max()) > WRONG_WEEKDAY:
                self._means[:, day - 7] += np.median(own)
                misses[:, day] = 0
                return True
        return False

    def jump(self, total: float, terms: Floats) -> None:
        """Accept a total so far above the forecast that the filters would never learn from it.

        As far as an epidemic could explain it, it is drift, which fades. The rest is a new level.
        """
        terms = np.concatenate([(1, 0, 1), terms[_DATE:]])
        rises = math.log(total) - self._means @ terms
        if rises[self._scores.argmax()] > math.log(JUMP):
            drifts = np.minimum(rises, math.log(MOST_DRIFT) - self._means[:, _DRIFT])
            self._means[:, _DRIFT] += drifts
            self._means[:, _LEVEL] += rises - drifts

    def rescale(self, factor: float) -> None:
        """The map has gained regions, or lost some."""
        self._means[:, _LEVEL] += math.log(factor)

    def _date(self, period: int) -> int:
        day = calendar.first_day(period, self._period)
        if self._cycle:
            return (day.replace(year=_LEAP_YEAR.year) - _LEAP_YEAR).days
        if self._period == "month":
            return day.month - 1
        return (day.timetuple().tm_yday - 1) // 7 % self._dates.shape[1] if self._year > 1 else 0

    def state(self) -> State:
        return {
            "means": self._means,
            "covariances": self._covariances,
            "scores": self._scores,
            "dates": self._dates,
            "misses": self._misses,
            "recent": self._recent,
        }

    def restore(self, state: State) -> None:
        for name, array in self.state().items():
            array[:] = state[name]


@kernel()
def _predict(
    mean: Floats, covariance: Floats, terms: Floats, leverage: Floats
) -> tuple[float, float]:
    """One filter's log mean and its variance. Fills `leverage` with each effect's covariance."""
    centre = variance = 0.0
    for row in range(len(terms)):
        leverage[row] = 0.0
        for column in range(len(terms)):
            leverage[row] += covariance[row, column] * terms[column]
        centre += mean[row] * terms[row]
        variance += leverage[row] * terms[row]
    return min(max(centre, -12.0), 30.0), variance


@kernel()
def _mix(
    means: Floats,
    covariances: Floats,
    wander: Floats,
    noises: Floats,
    scores: Floats,
    terms: Floats,
    ahead: int,
) -> tuple[float, float]:
    leverage = np.empty(len(terms))
    best = scores.max()
    weights = centres = variances = 0.0
    for n in range(len(means)):
        weight = math.exp(scores[n] - best)
        if weight > 1e-6:
            centre, variance = _predict(means[n], covariances[n], terms, leverage)
            weights += weight
            centres += weight * centre
            variances += weight * (variance + noises[n] + ahead * wander[n, _DRIFT])
    return math.exp(centres / weights), variances / weights


@kernel()
def _update(
    means: Floats,
    covariances: Floats,
    noises: Floats,
    scores: Floats,
    terms: Floats,
    cases: float,
    share: float,
    outlier: float,
) -> None:
    leverage = np.empty(len(terms))
    for n in range(len(means)):
        centre, known = _predict(means[n], covariances[n], terms, leverage)
        expected, variance = share * math.exp(centre), known + noises[n]
        # The period's mean has a gamma prior of this shape, which the count updates.
        shape = 1 / variance
        shift = math.log((shape + cases) / (shape + expected))
        information = expected / (1 + expected * variance)
        deviance = 2 * (cases * math.log(max(cases, 1e-9) / expected) - (cases + shape) * shift)
        deviance = max(deviance, 0.0)
        # Student's t with 4 degrees of freedom, so that one holiday decides little.
        scores[n] -= 0.5 * math.log1p(expected * variance) + 2.5 * math.log1p(deviance / 4)
        weight = min(1.0, outlier * outlier / max(deviance, 1e-9)) if expected > 1 else 1.0
        if cases < expected:  # a holiday says still less
            weight *= weight
        for row in range(len(terms)):
            means[n, row] += weight * leverage[row] * shift / variance
            for column in range(len(terms)):
                covariances[n, row, column] -= (
                    weight * information * (leverage[row] * leverage[column])
                )


@kernel()
def _advance(means: Floats, covariances: Floats, wander: Floats, years: float, fade: float) -> None:
    for n in range(len(means)):
        covariance = covariances[n]
        means[n, _LEVEL] += years * means[n, _TREND]
        means[n, _DRIFT] *= fade
        for other in range(means.shape[1]):
            covariance[_LEVEL, other] += years * covariance[_TREND, other]
            covariance[_DRIFT, other] *= fade
        for other in range(means.shape[1]):
            covariance[other, _LEVEL] += years * covariance[other, _TREND]
            covariance[other, _DRIFT] *= fade
            covariance[other, other] += wander[n, other]
