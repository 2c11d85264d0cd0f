"""The detectors of series as their formulas read, for one count and the whole past before it."""

import math
from datetime import date, timedelta

import numpy as np
from scipy import stats

from core.streams import calendar


def years_ago(number, period, years):
    """The period that begins nearest to the same date, so many years before."""
    day = calendar.first_day(number, period)
    target = date(day.year - years, day.month, 1) + timedelta(day.day - 1)
    near = [calendar.period_of(target, period) + step for step in (0, 1)]
    return min(near, key=lambda n: abs(calendar.first_day(n, period) - target))


def seasons(number, period, config):
    """Of each period that is fitted. Season 0 is the present one."""
    centres = [years_ago(number, period, years) for years in range(config.b, -1, -1)]
    if not config.epoch_as_date:
        length = {"day": 365, "month": 12}.get(period, 52)
        centres = [number - length * years for years in range(config.b, -1, -1)]
    found = {}
    for centre, following in zip(centres, [*centres[1:], None], strict=True):
        found |= dict.fromkeys(range(centre - config.w, centre + config.w + 1), 0)
        if following and config.no_periods > 1:
            between = range(centre + config.w + 1, following - config.w)
            dealt = sorted(1 + n % (config.no_periods - 1) for n in range(len(between)))
            found |= dict(zip(between, dealt, strict=True))
    return {n: season for n, season in found.items() if n < number - config.past_weeks_not_included}


def regression(design, counts, weights):
    """Iteratively reweighted least squares: coefficients, means and the unscaled covariance."""
    means = counts + 0.5
    for _ in range(20):
        covariance = np.linalg.inv(design.T @ (design * (weights * means)[:, None]))
        working = np.log(means) + (counts - means) / means
        coefficients = covariance @ design.T @ (weights * means * working)
        means = np.exp(design @ coefficients)
    return coefficients, means, covariance


def model(design, counts, config):
    """The coefficients, the dispersion, the variance of the first, and the last one's p-value."""
    weights, freedom = np.ones(len(counts)), len(counts) - design.shape[1]
    for is_last in (False, True)[not config.reweight :]:
        coefficients, means, covariance = regression(design, counts, weights)
        pearson = (weights * (counts - means) ** 2 / means).sum() / freedom
        dispersion = max(pearson, 1)
        if not is_last:
            hat = means * np.diag(design @ covariance @ design.T)
            anscombe = 1.5 * (counts ** (2 / 3) - means ** (2 / 3)) / means ** (1 / 6)
            anscombe /= np.sqrt(dispersion * (1 - hat))
            weights = np.maximum(anscombe * (anscombe > config.weights_threshold), 1) ** -2
            weights /= weights.mean()
    scale = dispersion
    if config.reweight and config.as_in == "r":
        scale = pearson = (weights * (counts / means - 1) ** 2).sum() / freedom
    t = coefficients[-1] / math.sqrt(pearson * covariance[-1, -1])
    return coefficients, dispersion, scale * covariance[0, 0], 2 * stats.t.sf(abs(t), freedom)


def quantile(mean, dispersion, alpha):
    if dispersion == 1:
        return stats.poisson.isf(alpha, mean)
    return stats.nbinom.isf(alpha, mean / (dispersion - 1), 1 / dispersion)


def farrington(counts, number, period, config):
    """The expected count, the bound and the alarm. `counts` are by period number."""
    reference = seasons(number, period, config)
    used = {n: s for n, s in reference.items() if not math.isnan(counts[n])}
    past = np.array([counts[n] for n in used])
    times = np.array([*used], float) - number
    if config.epoch_as_date:
        now = calendar.first_day(number, period)
        times = np.array([(calendar.first_day(n, period) - now).days / 365 for n in used])
        if config.as_in == "r":
            oldest, counted = (calendar.first_day(min(its), period) for its in (reference, used))
            times += (counted - oldest).days / 365
    levels = sorted(set(used.values()))
    design = np.array([[level in (0, s) for level in levels] for s in used.values()], float)
    found, dispersion, variance, p_value = model(np.c_[design, times], past, config)
    is_kept = p_value < config.p_threshold_trend and math.exp(found[0]) <= past.max()
    if not (config.trend and config.b >= 3 and is_kept):
        found, dispersion, variance, _ = model(design, past, config)
    mean, z = math.exp(found[0]), stats.norm.isf(config.alpha)
    tau = dispersion + mean * variance
    bound = {
        "nbPlugin": quantile(mean, dispersion, config.alpha),
        "muan": quantile(math.exp(found[0] + z * math.sqrt(variance)), dispersion, config.alpha),
        "delta": {
            "2/3": (mean ** (2 / 3) + z * math.sqrt(4 / 9 * mean ** (1 / 3) * tau)) ** 1.5,
            "1/2": (math.sqrt(mean) + z * math.sqrt(tau / 4)) ** 2,
            "none": mean + z * math.sqrt(mean * tau),
        }[config.powertrans],
    }[config.threshold_method]
    cases, periods = config.limit54
    is_enough = np.nansum([counts[number - age] for age in range(periods)]) >= cases
    return mean, bound, counts[number] > bound and is_enough


def ears(counts, config):
    """The expected count and the alarm, of the last of these counts."""

    def score(t):
        end = t - (0 if config.method == "C1" else 2)
        baseline = counts[end - config.baseline : end]
        deviation = max(np.std(baseline, ddof=1), config.min_sigma)
        return np.mean(baseline), (counts[t] - np.mean(baseline)) / deviation

    now, z = len(counts) - 1, stats.norm.isf(config.alpha)
    mean, statistic = score(now)
    if config.method == "C3":
        ages = (0, 1, 2) if config.as_in == "paper" else (1, 2)
        statistic = sum(max(0, score(now - age)[1] - 1) for age in ages)
    return mean, statistic > z and counts[now] > 0


def count(counts, config, resolve_after):
    """The statistic of the last of these counts, and if it exceeds, its cluster's cases."""
    counts = np.nan_to_num(counts)
    sums = [counts[max(0, t + 1 - config.window) : t + 1].sum() for t in range(len(counts))]
    if sums[-1] < config.cases:
        return sums[-1], None
    first = len(counts) - 1
    for t in range(first, -1, -1):
        if sums[t] >= config.cases and first - t <= resolve_after:
            first = t
    return sums[-1], counts[max(0, first + 1 - config.window) :].sum()
