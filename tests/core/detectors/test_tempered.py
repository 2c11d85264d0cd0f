"""The tempered forms' evidence against their formulas, and which form a monitor gets."""

import math

import numpy as np
import pytest
import scipy

from core.config import ConfigError
from core.detectors.area import alr, bayes_factor, posterior
from core.plans.monitor_config import MonitorConfig
from core.streams.settings import StreamConfig
from tests.core.detectors.scenes import scattered

RANDOM = np.random.default_rng(0)
MEANS = RANDOM.uniform(0.5, 2, (30, 6)) * 10 ** RANDOM.uniform(-1, 3, (30, 1))
CASES = RANDOM.poisson(1.6 * MEANS).astype(float)
RATIOS = RANDOM.integers(1, 4, MEANS.shape).astype(float)
SUMS = CASES.cumsum(axis=1), MEANS.cumsum(axis=1), RATIOS
"""By zone and length. The cells are by age."""
KINDS = ["alr", "bayes_factor", "posterior"]


def test_the_ratio_scores_each_period_at_the_risk_of_those_before_it():
    for (zone, start), found in np.ndenumerate(alr.tempered_ratios(0.8, 2.0, *SUMS)):
        cases, means = CASES[zone, start::-1], MEANS[zone, start::-1]
        guess = means.mean() + 2 * math.sqrt(RATIOS[zone, start] * means.mean())
        wanted = 0
        for n in range(start + 1):
            weights = 0.8 ** np.arange(n, -1, -1)
            risk = max(1, weights @ [guess, *cases[:n]] / (weights @ [means.mean(), *means[:n]]))
            models = (scipy.stats.poisson(means[n] * r) for r in (risk, 1))
            wanted += np.subtract(*(model.logpmf(cases[n]) for model in models))
        assert found == pytest.approx(wanted / RATIOS[zone, start], abs=1e-8)


def test_the_factor_is_that_of_a_variance_so_many_times_as_large():
    cases, means, ratios = SUMS
    found = bayes_factor.tempered_factors(0.05, cases * ratios, means * ratios, ratios)
    vague = scipy.stats.nbinom(means / 19, 0.05)
    assert vague.var() == pytest.approx(20 * means)
    wanted = math.log(2) + vague.logpmf(cases) - scipy.stats.poisson.logpmf(cases, means)
    assert found == pytest.approx(wanted * (cases > means), abs=1e-8)


def test_a_zone_s_odds_are_the_mean_over_starts_and_rises():
    cases, means, ratios = SUMS
    raised = means + posterior.RISES[:, None, None] * np.sqrt(means * ratios)
    logs = scipy.stats.poisson.logpmf(cases, raised) - scipy.stats.poisson.logpmf(cases, means)
    by_start = scipy.special.logsumexp(logs / ratios, axis=0, b=1 / len(raised))
    found = posterior.tempered_odds(posterior.RISES, *SUMS)
    assert found.max(axis=1) == pytest.approx(scipy.special.logsumexp(by_start, axis=1, b=1 / 6))
    assert (found.argmax(axis=1) == by_start.argmax(axis=1)).all()


def filled(kind, detector=None, **monitor):
    map_ = scattered(20)
    config = MonitorConfig(detector={"kind": kind} | (detector or {}), **monitor)
    return config.filled(StreamConfig(kind="counts", map="m").filled(map_), map_)


@pytest.mark.parametrize("kind", KINDS)
def test_its_name_alone_gives_what_the_recommended_monitor_has(kind):
    config, recommended = filled(kind), filled("multiscale")
    assert config.detector.tempered
    assert config.model_dump(exclude={"detector"}) == recommended.model_dump(exclude={"detector"})
    shown = config.model_dump()
    assert filled(kind, shown.pop("detector"), **shown) == config


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "settings",
    [
        {"detector": {"adaptive": False}},
        {"detector": {"tempered": False}},
        {"baseline": {"kind": "share"}},
        {"baseline": {"dispersion": None}},
        {"threshold": {"published": 0.01}},
        {"threshold": {"value": 0.5}},
    ],
)
def test_a_setting_of_the_paper_s_form_gives_that_form(kind, settings):
    config = filled(kind, **settings)
    assert not config.detector.tempered
    assert (config.zones.shape, config.baseline.kind) == ("circle", "share")


@pytest.mark.parametrize("kind", KINDS)
def test_a_setting_that_the_tempered_form_would_ignore_is_refused(kind):
    with pytest.raises(ConfigError, match="adaptive: goes only with `tempered` false"):
        filled(kind, {"tempered": True, "adaptive": True})
