"""Farrington's regression for many series: ln μ = the season's level + slope × time.

Given the slope, each season's level has a closed form, so a fit is Newton's method in the slope
alone. Hat values and standard errors follow from the same sums, and no matrix is formed.
"""

import math

import numpy as np

from core.numerics.arrays import Floats, Ints, kernel

EXPECTED, DISPERSION, VARIANCE = range(FIELDS := 3)
"""The rows of a result. `VARIANCE` is that of ln `EXPECTED`."""

_AGE, _COUNT, _WEIGHT, _GROWTH = range(4)
"""The rows of a series' points. The growth is e^(slope × time), where time is minus the age."""
_CASES, _MASS, _CENTRE, _SQUARES = range(4)
"""The rows of the seasons' sums: of weight × count, of weight × growth, and under the latter
the mean age and the mean of its square."""
_STEEPEST = 200.0
"""The most that ln μ may change over the whole past. A lone case can call for an endless slope."""
_MOST_ITERATIONS = 100


@kernel()
def predict(
    counts: Floats,
    rows: Ints,
    times: Floats,
    seasons: Ints,
    fewest: int,
    outlier: float,
    critical: Floats,
    as_in_r: bool,
    from_oldest_count: bool,
) -> Floats:
    """For each column of `counts`, the model's prediction for age 0 in season 0.

    `rows`, `seasons` and the `times` since are by age, and a negative season is left out. A series
    needs `fewest` counts in season 0. Anscombe residuals above `outlier` are weighted down. A trend
    is kept if its t is above `critical`, which is by degrees of freedom, and infinite for none.

    `as_in_r`, standard errors are scaled by the mean square of the relative residuals (y − μ)/μ,
    and not by the dispersion. The output of R's `farringtonFlexible` does so if it reweights.
    `from_oldest_count`, the prediction is for an earlier time, by as much as the oldest counts are
    missing. R's is so for a series with dates.
    """
    found = np.full((FIELDS, counts.shape[1]), np.nan)
    table, labels = np.empty((4, len(rows))), np.empty(len(rows), np.int64)
    sizes = np.empty(seasons.max() + 1, np.int64)
    sums = np.empty((4, len(sizes)))
    for series in range(counts.shape[1]):
        size, highest = 0, 0.0
        sizes.fill(0)
        for age in range(len(rows)):
            count, season = counts[rows[age], series], seasons[age]
            if season >= 0 and not math.isnan(count):
                table[_AGE, size], table[_COUNT, size], labels[size] = times[age], count, season
                sizes[season] += 1
                size, highest = size + 1, max(highest, count)
        freedom = size
        for season in range(len(sizes)):
            freedom -= 1 if sizes[season] else 0
        if sizes[0] < fewest or freedom < 1:
            continue
        if from_oldest_count:
            table[_AGE, :size] -= times[len(rows) - 1] - table[_AGE, size - 1]
        # First with a trend, if there may be one; then without.
        for slopes in range(1 if critical[freedom - 1] < np.inf else 0, -1, -1):
            expected, dispersion, variance, t = _model(
                table, labels[:size], sums, freedom - slopes, slopes > 0, outlier, as_in_r
            )
            found[EXPECTED, series] = expected
            found[DISPERSION, series], found[VARIANCE, series] = dispersion, variance
            # A trend may not lead beyond every count so far.
            if t > critical[freedom - 1] and expected <= highest:
                break
    return found


@kernel()
def _model(
    points: Floats,
    seasons: Ints,
    sums: Floats,
    freedom: int,
    has_trend: bool,
    outlier: float,
    as_in_r: bool,
) -> tuple[float, float, float, float]:
    """Fit, weigh outliers down and fit again. The fields of a result, and the slope's |t|."""
    points[_WEIGHT].fill(1)
    slope, information = _fit(points, seasons, sums, has_trend, 0.0)
    pearson, relative = _mean_squares(points, seasons, sums, freedom)
    if _reweigh(points, seasons, sums, information, max(pearson, 1), outlier):
        slope, information = _fit(points, seasons, sums, has_trend, slope)
        pearson, relative = _mean_squares(points, seasons, sums, freedom)
    dispersion = max(pearson, 1)
    variance = 1 / sums[_CASES, 0] + sums[_CENTRE, 0] ** 2 / information
    variance *= relative if as_in_r else dispersion
    t = abs(slope) * math.sqrt(information / (relative if as_in_r else pearson)) if slope else 0.0
    return sums[_CASES, 0] / sums[_MASS, 0], dispersion, variance, t


@kernel()
def _fit(
    points: Floats, seasons: Ints, sums: Floats, has_trend: bool, slope: float
) -> tuple[float, float]:
    """The slope, and the information about it, which is infinite if there is none to estimate.
    Leaves the growth and the sums at that slope."""
    sums[_CASES].fill(0)
    moment = 0.0
    for n in range(len(seasons)):
        cases = points[_WEIGHT, n] * points[_COUNT, n]
        sums[_CASES, seasons[n]] += cases
        moment += cases * points[_AGE, n]
    span = points[_AGE, len(seasons) - 1]
    low, high = -_STEEPEST / span, _STEEPEST / span
    for _ in range(_MOST_ITERATIONS):
        _sum_up(points, seasons, sums, slope)
        score, information = -moment, 0.0
        for season in range(sums.shape[1]):
            cases, centre = sums[_CASES, season], sums[_CENTRE, season]
            score += cases * centre
            information += cases * (sums[_SQUARES, season] - centre * centre)
        if not has_trend or (information <= 0 and slope == 0):
            return 0.0, np.inf
        step = score / information
        if abs(step) * span < 1e-10 or (high - low) * span < 1e-10:
            break
        low, high = (slope, high) if score > 0 else (low, slope)
        slope = slope + step if low < slope + step < high else (low + high) / 2
    return slope, max(information, 1e-300)


@kernel()
def _sum_up(points: Floats, seasons: Ints, sums: Floats, slope: float) -> None:
    sums[_MASS:].fill(0)
    factor, growth, reached = math.exp(-slope), 1.0, 0.0
    mass = first = second = 0.0
    for n in range(len(seasons)):
        age = points[_AGE, n]
        growth = growth * factor if age == reached + 1 else math.exp(-slope * age)
        points[_GROWTH, n], reached = growth, age
        term = points[_WEIGHT, n] * growth
        mass, first, second = mass + term, first + term * age, second + term * age * age
        if n + 1 == len(seasons) or seasons[n + 1] != seasons[n]:
            sums[_MASS, seasons[n]] += mass
            sums[_CENTRE, seasons[n]] += first
            sums[_SQUARES, seasons[n]] += second
            mass = first = second = 0.0
    for season in range(sums.shape[1]):
        if sums[_MASS, season] > 0:
            sums[_CENTRE, season] /= sums[_MASS, season]
            sums[_SQUARES, season] /= sums[_MASS, season]


@kernel()
def _mean_squares(points: Floats, seasons: Ints, sums: Floats, freedom: int) -> tuple[float, float]:
    """Of the weighted Pearson residuals, and of the relative ones."""
    pearson = relative = 0.0
    for n in range(len(seasons)):
        mean = points[_GROWTH, n] * sums[_CASES, seasons[n]] / sums[_MASS, seasons[n]]
        square = points[_WEIGHT, n] * (points[_COUNT, n] / mean - 1 if mean > 0 else 1) ** 2
        pearson, relative = pearson + square * mean, relative + square
    return pearson / freedom, relative / freedom


@kernel()
def _reweigh(
    points: Floats,
    seasons: Ints,
    sums: Floats,
    information: float,
    dispersion: float,
    outlier: float,
) -> bool:
    """Farrington et al. (1996), section 3.6. Returns whether any weight has changed."""
    total = 0.0
    for n in range(len(seasons)):
        season, count = seasons[n], points[_COUNT, n]
        mean = points[_GROWTH, n] * sums[_CASES, season] / sums[_MASS, season]
        if count > mean:
            apart = points[_AGE, n] - sums[_CENTRE, season]
            hat = mean * (1 / sums[_CASES, season] + apart * apart / information)
            variance = dispersion * (1 - hat)
            # Above the mean, Anscombe's residual is less than Pearson's, which needs no powers.
            if hat < 1 - 1e-9 and (count - mean) ** 2 > outlier * outlier * variance * mean:
                excess = 1.5 * (count ** (2 / 3) * mean ** (-1 / 6) - math.sqrt(mean))
                if excess > outlier * math.sqrt(variance):
                    points[_WEIGHT, n] = variance / (excess * excess)
        total += points[_WEIGHT, n]
    if total == len(seasons):
        return False
    for n in range(len(seasons)):
        points[_WEIGHT, n] *= len(seasons) / total
    return True
