"""The parts of the baseline `seasonal` against naive versions and known means."""

import math

import numpy as np
import pytest

from core.baselines import regional_shares, seasonal, total_forecast
from core.baselines.total_forecast import TotalForecast


def test_a_filter_s_step_is_the_kalman_filter_s_for_large_counts():
    random = np.random.default_rng(0)
    root = random.normal(0, 0.1, (6, 6))
    mean, covariance, terms = np.array([14.0, 0.1, 0.2, 0, 0, 0]), root @ root.T, random.random(6)
    terms[0], noise, wander = 1, 0.01, random.random(6) / 100
    cases = 1.1 * math.exp(mean @ terms)
    gain = covariance @ terms / (terms @ covariance @ terms + noise)
    moved = np.eye(6)
    moved[0, 1], moved[2, 2] = 0.02, 0.9
    wanted = moved @ (mean + gain * math.log(1.1))
    spread = moved @ (covariance - np.outer(gain, terms @ covariance)) @ moved.T + np.diag(wander)

    means, covariances, noises = mean[None].copy(), covariance[None].copy(), np.array([noise])
    total_forecast._update(means, covariances, noises, np.zeros(1), terms, cases, 1.0, math.inf)
    total_forecast._advance(means, covariances, wander[None], 0.02, 0.9)
    assert means[0] == pytest.approx(wanted, abs=1e-4)
    assert covariances[0] == pytest.approx(spread, abs=1e-4)
    total, variance = total_forecast._mix(
        means, covariances, wander[None], noises, np.zeros(1), terms, 3
    )
    assert math.log(total) == pytest.approx(wanted @ terms, abs=1e-3)
    assert variance == pytest.approx(terms @ spread @ terms + noise + 3 * wander[2], abs=1e-3)


@pytest.mark.parametrize(("level", "error"), [(0.5, 0.2), (30, 0.04), (50_000, 0.01)])
def test_the_total_s_weekdays_season_and_trend_are_learnt(level, error):
    days = 730_000 + np.arange(1500)
    weekdays = np.array([0.2, 1.4, 1.2, 1.1, 1, 1, 0.6])[days % 7]
    means = (
        level * weekdays * np.exp(0.4 * np.sin(2 * np.pi * days / 365.25) + np.arange(1500) / 5000)
    )
    counts, forecast, found = np.random.default_rng(1).poisson(means), TotalForecast("day"), []
    for day, count in zip(days.tolist(), counts.tolist(), strict=True):
        found.append(forecast.outlook(day, 0).total)
        forecast.learn(day, count, 1.0, None, math.inf)
    assert np.abs(np.log(found / means))[-365:].mean() < error


def test_the_common_factor_follows_the_map_and_not_a_few_regions():
    forecast = np.full(50, 100.0)
    cases = 1.5 * forecast
    assert seasonal._common_factor(cases, forecast, 20.0, 0.0) == pytest.approx(1.5, abs=0.01)
    cases[:2], cases[2:6] = 9000, 0
    assert seasonal._common_factor(cases, forecast, 20.0, 0.0) == pytest.approx(1.5, abs=0.03)


def test_counts_are_tamed_and_clues_formed_as_the_formulas_say():
    random = np.random.default_rng(2)
    expected = random.exponential(5, 30) * (random.random(30) > 0.2)
    cases = random.exponential(20, 30)
    ceiling = 1.2 * expected + 1.5 + 3 * np.sqrt(expected + 0.1 * expected**2)
    wanted = np.where(expected > 0, np.minimum(cases, ceiling), cases)
    assert seasonal._tamed(cases, expected, 0.1) == pytest.approx(wanted)
    (seen, due), shares = random.exponential(9, (2, 22, 30)), random.random(30)
    found = regional_shares._ratios(seen, due, shares, (11, 0.3), (12, 0.7), 4, 6)
    sums = [[*its[:2], 0.3 * its[11] + 0.7 * its[12], its[4], its[6]] for its in (seen, due)]
    cases, expected = np.array(sums)
    expected[:2] *= shares
    assert found == pytest.approx((cases + 8) / (expected + 8))
