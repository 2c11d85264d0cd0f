"""The reporting model's kernels against naive versions."""

import math

import numpy as np
import pytest
import scipy

from core.reporting import filling, senders
from core.streams.cells import Cells


@pytest.mark.parametrize("excess", [0, 0.2])
@pytest.mark.parametrize("mean", [0.3, 3, 50])
def test_the_level_is_the_most_likely_one_for_counts_without_their_zeros(mean, excess):
    random = np.random.default_rng(0)
    forecast = mean * random.uniform(0.5, 1.5, 400)

    def counts(level):
        means = level * forecast
        if not excess:
            return scipy.stats.poisson(means)
        return scipy.stats.nbinom(1 / excess, 1 / (1 + excess * means))

    observed = counts(1.3).rvs(random_state=random) * (np.arange(400) < 250)

    def misfit(log):
        model = counts(math.exp(log))
        return log**2 / 2 / 0.3**2 - (model.logpmf(observed) - model.logsf(0))[observed > 0].sum()

    wanted = math.exp(scipy.optimize.minimize_scalar(misfit, bounds=(-2, 2)).x)
    level, cases = filling._level_of_reported(observed.astype(float), forecast, 0.3, float(excess))
    assert (level, cases) == pytest.approx((wanted, observed.sum()), rel=0.02)


def naive_exposures(counts, level):
    """Of one sender whose counts are Poisson, for fewer periods than a backlog may have."""
    gap = surprise = owed = lately = 0
    for cases in counts:
        if cases == 0:
            gap, owed = gap + 1, owed + level
            surprise += max(min(level, lately) - senders.ORDINARY, 0)
            is_silent = surprise >= senders.CERTAIN
            yield not is_silent, is_silent and gap < 3, is_silent and gap >= 3
            continue
        owed *= not gap or surprise >= senders.LIKELY
        repaid = min(1.5 * max(cases - level, 0), owed)
        owed = senders.OWED_KEPT * (owed - repaid) * (owed - repaid > level)
        own = cases / (1 + repaid / level)
        surprise = senders.CERTAIN * (gap > 2 and repaid / level > gap / 2)
        gap, lately = 0, (lately + own) / 2 if lately else own
        yield 1 + repaid / level, 0, 0


@pytest.mark.parametrize("level", [0.5, 2.5, 20])
def test_a_sender_s_gaps_and_backlogs_are_the_naive_ones(level):
    random = np.random.default_rng(1)
    counts = random.poisson(level, 400)
    for first in range(20, 380, 30):
        end = first + random.integers(1, 12)
        counts[end] += random.integers(2) * counts[first:end].sum()
        counts[first:end] = 0
    counts[0] += 1
    model, forecast = senders.Senders(2, "day", True), np.array([level, 1000.0])
    for day, wanted in enumerate(naive_exposures(counts, level)):
        found = model.update(Cells.whole(day, np.array([counts[day], 1000.0])), forecast, 0.0, 0)
        assert [part[0] for part in found[:3]] == pytest.approx(np.array(wanted, float), abs=2e-3)
