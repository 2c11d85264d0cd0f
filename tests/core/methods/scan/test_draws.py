"""Each way of drawing has the means and variances of its distribution."""

import numpy as np
import pytest

from core.methods.scan import draws

SHARES = np.array([[0.3, 0, 0.01, 0.09], [0.05, 0.2, 0.1, 0.05]])
REPLICATES = 4000


def assert_moments(draw, means, variances):
    counts = draw(np.random.default_rng(0), REPLICATES)
    assert (np.abs(counts.mean(axis=0) - means) <= 4 * np.sqrt(variances / REPLICATES)).all()
    assert counts.var(axis=0) == pytest.approx(variances, rel=0.15)
    return counts


@pytest.mark.parametrize("total", [40, 4000])
def test_multinomial(total):
    means = total * SHARES
    assert_moments(draws.multinomial(means, total), means, means * (1 - SHARES))
    assert_moments(draws.multinomial(means, None), means, means)


def test_negative_binomial():
    means, excess = 40 * SHARES, np.array([0.1, 1, 0, 0.5])
    assert_moments(draws.negative_binomial(means, excess), means, means + means**2 * excess)


@pytest.mark.parametrize(("everyone", "total"), [(100, 8), (100, 60), (10**11, 60)])
def test_hypergeometric(everyone, total):
    means = total * SHARES
    variances = means * (1 - SHARES) * (everyone - total) / (everyone - 1)
    draw = draws.hypergeometric(np.round(everyone * SHARES), everyone, total)
    assert_moments(draw, means, variances)


@pytest.mark.parametrize("scale", [1, 100])
def test_permutation_keeps_each_stratum_s_margins(scale):
    by_period = scale * np.array([[5.0, 3], [0, 9]])
    by_region = scale * np.array([[10.0, 4, 0, 6], [1, 2, 3, 3]])
    sizes = by_region.sum(axis=1)[:, None, None]
    drawn, shares = by_period[:, :, None], by_region[:, None] / sizes
    variances = drawn * shares * (1 - shares) * (sizes - drawn) / (sizes - 1)
    draw = draws.permutation(by_period, by_region)
    counts = assert_moments(draw, (drawn * shares).sum(axis=0), variances.sum(axis=0))
    assert (counts.sum(axis=2) == by_period.sum(axis=0)).all()
    assert (counts.sum(axis=1) <= by_region.sum(axis=0)).all()
