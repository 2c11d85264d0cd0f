"""The totals that recent periods will reach, once their late reports are in.

A period's level is judged from its own cases over its completeness, and from the periods before
it, each by its precision. The cases still to come are negative binomial about the part of that
level which is not yet due. Their dispersion is that of the errors which the same method would have
made on earlier days.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from core.delays import triangle
from core.delays.triangle import Triangle
from core.numerics.arrays import Floats, Ints, sums_by

TRIALS = 52
"""The earlier periods at whose date the method is tried."""
FEWEST_PERIODS = 3
SIZES = np.geomspace(0.1, 1000, 41)
"""The negative binomial sizes among which the errors choose."""
PRIOR_SIZE, PRIOR_SPREAD = 8.0, 1.5
"""Their log-normal prior."""
ONE_TRIAL = 5.0
"""The most that one error counts against a size, in log-likelihood. A backlog is no dispersion."""
DELAY_DRIFT = 0.004
"""A delay of d days is learnt from periods at least that much older, and the trials have seen few
such. So the cases to come have a squared coefficient of variation of at least this times their
mean delay."""
FIRST_DRIFT = 0.05
"""The variance of the level's logarithm from one period to the next, until it is learnt."""


class Remainder(NamedTuple):
    """For each period, the cases that are still to be reported."""

    mean: Floats
    completeness: Floats
    chances: Floats
    """By period, of each of `SIZES`."""

    def quantiles(self, period: int, levels: Floats) -> Ints:
        mean, likely = self.mean[period], self.chances[period] > 1e-4
        if mean < 1e-6:
            return np.zeros(len(levels), dtype=np.int64)
        sizes, chances = SIZES[likely], self.chances[period, likely]
        odds = sizes / (sizes + mean)
        low = np.full(len(levels), -1)
        high = np.full(len(levels), int(200 * mean + 200))
        while (high - low > 1).any():
            middle = (low + high + 1) // 2
            below = (
                scipy.special.betainc(sizes, middle[:, None] + 1, odds) @ chances / chances.sum()
            )
            low, high = (
                np.where(below < levels, middle, low),
                np.where(below < levels, high, middle),
            )
        return high


def remainder(own: Triangle, whole: Triangle | None = None) -> Remainder:
    """`own` may be a part of a `whole` stream, whose delays it then leans on. Ages are not capped
    at the longest delay."""
    count, longest = len(own.ages), own.cases.shape[1] - 1
    level, logs = _levels(own, whole)
    now = np.exp(logs[own.kinds, np.minimum(own.ages, longest)])
    known, is_usual = own.cases.cumsum(1), triangle.without_outages(own).weights > 0
    likelihood = np.zeros((count, len(SIZES)))
    """By the periods from the newest."""
    for back in range(1, min(TRIALS, count - FEWEST_PERIODS) + 1):
        then = _earlier(own, back)
        guess, its_logs = _levels(then, whole and _earlier(whole, back))
        rows = np.flatnonzero(then.ages < longest)
        ages = then.ages[rows], np.minimum(own.ages[rows], longest)
        came = known[rows, ages[1]] - known[rows, ages[0]]
        shares = [np.exp(its_logs[own.kinds[rows], age]) for age in ages]
        due = guess[rows] * (shares[1] - shares[0])
        fit = _log_chance(came[:, None], due[:, None] + 0.05, SIZES)
        fit = np.maximum(fit, fit.max(1, keepdims=True) - ONE_TRIAL)
        likelihood[count - back - 1 - rows] += (own.weights[rows + back] * is_usual[rows])[
            :, None
        ] * fit
    posterior = likelihood[::-1] - (np.log(SIZES / PRIOR_SIZE) / PRIOR_SPREAD) ** 2 / 2
    posterior[SIZES * DELAY_DRIFT * _mean_delay_to_come(own, logs)[:, None] > 1] = -np.inf
    return Remainder(level * (1 - now), now, scipy.special.softmax(posterior, axis=1))


def _mean_delay_to_come(own: Triangle, logs: Floats) -> Floats:
    delays = np.arange(logs.shape[1])
    chances = np.diff(np.exp(logs), prepend=0)[own.kinds] * (delays > own.ages[:, None])
    return np.asarray(chances @ delays / (chances.sum(1) + 1e-12))


def _earlier(now: Triangle, back: int) -> Triangle:
    """As it stood so many periods ago."""
    ages = now.ages[:-back] - (now.ages[-back - 1] - now.ages[-1])
    cases = now.cases[:-back] * (np.arange(now.cases.shape[1]) <= ages[:, None])
    return Triangle(cases, ages, now.weights[back:], now.kinds[:-back])


def _log_chance(cases: Floats, mean: Floats, size: Floats) -> Floats:
    """The negative binomial's, but for a term without the size."""
    ways = scipy.special.gammaln(cases + size) - scipy.special.gammaln(size)
    return np.asarray(ways + size * np.log(size / (size + mean)) - cases * np.log(size + mean))


def _levels(own: Triangle, whole: Triangle | None) -> tuple[Floats, Floats]:
    """Each period's expected total, and the completeness's logarithm by kind and age."""
    own, whole = triangle.without_outages(own), whole and triangle.without_outages(whole)
    hazards = triangle.hazards(own, whole and triangle.hazards(whole))
    logs = triangle.log_completeness(_with_tail(hazards, int(own.ages[0])))
    ages = np.minimum(own.ages, own.cases.shape[1] - 1)
    shares, cases = np.exp(logs[own.kinds, ages]), own.cases.sum(1)
    usual = _by_kind(own, cases, shares)
    exposure, spread = shares * usual, _spread(own, logs, shares)
    drift = _drift(cases, exposure, own.weights * shares**2)
    # A gamma level that drifts, updated by counts whose share of it is itself unsure.
    shape, rate, levels = 0.5, 1e-6, list[float]()
    for count, seen, doubt in zip(cases.tolist(), exposure.tolist(), spread.tolist(), strict=True):
        kept = 1 / (1 + drift * shape)
        shape, rate = shape * kept, rate * kept
        weight = 1 / (1 + doubt * (seen * shape / rate if levels else count))
        shape, rate = max(shape + weight * count, 0.25), rate + weight * seen
        levels.append(shape / rate)
    return np.array(levels) * usual, logs


def _with_tail(hazards: Floats, oldest: int) -> Floats:
    """A young stream has not yet shown its longest delays. Their hazards go on from those of the
    later half that it has shown, and fall with the square of the delay."""
    delays = np.arange(hazards.shape[1], dtype=np.float64)
    if not 0 < oldest < delays[-1]:
        return hazards
    shown = slice(oldest // 2 + 1, oldest + 1)
    scale = hazards[:, shown].mean(0).sum() / (delays[shown] ** -2).sum()
    return np.where(delays > oldest, scale / np.maximum(delays, oldest) ** 2, hazards)


def _by_kind(own: Triangle, cases: Floats, shares: Floats) -> Floats:
    """The factor of each period's weekday."""
    if not own.kinds.any():
        return np.ones(len(cases))
    week = np.ones(7)
    around = np.convolve(cases, week)[3:-3] / np.convolve(shares, week)[3:-3]
    seen, due = (sums_by(own.kinds, a * own.weights, 7) for a in (cases, around * shares))
    return triangle.shrunk(seen, due)[own.kinds]


def _spread(own: Triangle, logs: Floats, shares: Floats) -> Floats:
    """Each period's squared coefficient of variation of its share, beyond chance, going by how
    the share at its age has varied among the periods before it."""
    count, longest = len(shares), own.cases.shape[1] - 1
    rows = np.flatnonzero(own.ages < longest)
    known = own.cases.cumsum(1)
    total, ages = known[:, -1:], own.ages[rows]
    chance = np.minimum(np.exp(logs[own.kinds][:, ages]) / shares[:, None], 1)
    weight = own.weights[:, None] * (np.arange(count)[:, None] < rows) / np.maximum(total, 1)
    binomial = total * chance * (1 - chance)
    excess = (weight * ((known[:, ages] - total * chance) ** 2 - binomial)).sum(0)
    together = (excess + 0.1) / ((weight * binomial * (total - 1)).sum(0) + 1)
    spread = np.zeros(count)
    spread[rows] = np.clip(together, 0, 1) * (1 - shares[rows]) / shares[rows]
    return spread


def _drift(cases: Floats, exposure: Floats, weights: Floats) -> float:
    """The variance of the level's logarithm from one period to the next, beyond chance."""
    changes = np.diff(np.log((cases + 0.5) / exposure))
    chance = 1 / (cases[1:] + 1) + 1 / (cases[:-1] + 1)
    weight = weights[1:] / (chance + FIRST_DRIFT) ** 2
    prior = 1 / FIRST_DRIFT**2
    found = (weight @ (changes**2 - chance) + prior * FIRST_DRIFT) / (weight.sum() + prior)
    return max(float(found), FIRST_DRIFT / 10) if math.isfinite(found) else FIRST_DRIFT
