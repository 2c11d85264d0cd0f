from itertools import product

import numpy as np
import pytest
from scipy.sparse.csgraph import floyd_warshall
from scipy.special import expit

from core.methods.risk_map import field, graphs, layers
from core.methods.risk_map.diagnostics import diagnose
from validation import enumerated, risk_maps
from validation.enumerated import matrix, precision


def some_pairs(size, share, random):
    pairs = graphs.every_pair(size)
    return pairs[random.random(len(pairs)) < share]


@pytest.mark.slow
@pytest.mark.parametrize("name", [n for n in enumerated.GRAPHS if "all pairs" not in n])
def test_edges_and_risks_equal_the_exact_posterior(name):
    _, _, posterior, risks = enumerated.exact(enumerated.GRAPHS[name])
    edges, found = enumerated.sampled(enumerated.GRAPHS[name], chains=2, sweeps=3000, warm_up=100)
    assert enumerated.gap(edges, posterior) < 0.035
    assert found == pytest.approx(risks, rel=0.02)


def test_the_exact_posterior_is_far_enough_from_the_prior_to_tell():
    _, prior, posterior, _ = enumerated.exact(enumerated.GRAPHS["pruned, with islands"])
    assert abs(posterior - prior).max() > 0.1


@pytest.mark.slow
def test_intervals_cover_the_risks_that_a_map_was_simulated_from():
    runs = [risk_maps.covered(("classical, with an island", seed)) for seed in range(12)]
    assert np.mean(runs, axis=0)[0] == pytest.approx(0.95, abs=0.03)  # three standard errors


@pytest.mark.parametrize("share", [0, 0.05, 0.3, 1])
def test_determinants_equal_those_of_the_dense_matrix(share):
    random, size = np.random.default_rng(1), 30
    pairs, theta, work = (
        some_pairs(size, share, random),
        random.normal(size=size),
        np.zeros((30, 30)),
    )
    weights = random.uniform(0.1, 1, len(pairs))
    joined = graphs.matrix(pairs, size, weights).toarray()
    table = graphs.log_determinants(pairs, weights, size, lambda: None)
    for logit in (-13.9, -1.234, 0.77, 5.1, 13.9):
        dense = precision(joined, expit(logit))
        wanted = np.linalg.slogdet(dense)[1], theta @ dense @ theta
        found = layers.measure(pairs, weights, expit(logit), theta, random.permutation(size), work)
        assert found == pytest.approx(wanted, abs=1e-7)
        assert field._read(table, logit) == pytest.approx(wanted[0], abs=1e-4)
    assert not work.any()


@pytest.mark.parametrize(
    ("observed", "expected", "pull"),
    [(0, 0, 1), (0, 1e-3, 0.1), (0, 1e4, 0.1), (1, 1, 2), (10**6, 3, 50)],
)
def test_one_log_risk_is_drawn_from_its_density(observed, expected, pull):
    grid = np.linspace(-40, 25, 650_001)
    logs = observed * grid - expected * np.exp(grid) - pull * grid**2 / 2
    density = np.exp(logs - logs.max())
    mean = np.average(grid, weights=density)
    deviation = np.average((grid - mean) ** 2, weights=density) ** 0.5
    draws, given = [mean], (float(observed), float(expected), 0.0, float(pull))
    for place, chance in np.random.default_rng(0).random((20_000, 2)).tolist():
        draws.append(field._log_risk(draws[-1], *given, place, chance))
    assert np.mean(draws) == pytest.approx(mean, abs=0.05 * deviation)
    assert np.std(draws) == pytest.approx(deviation, rel=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_the_medoids_follow_formulas_14_and_16(seed):
    random = np.random.default_rng(seed)
    sample = [some_pairs(8, share, random) for share in [0, *random.uniform(0.1, 0.6, 14)]]
    sets = [set(map(tuple, pairs.tolist())) for pairs in sample]
    paths = [np.minimum(floyd_warshall(matrix(pairs, 8)), 8) for pairs in sample]
    by_edges = [sum(len(a ^ b) / max(len(a) + len(b), 1) for b in sets) for a in sets]
    by_paths = [sum(((a - b) ** 2).sum() for b in paths) for a in paths]
    assert graphs.edge_medoid(sample, 8) == np.argmin(by_edges)
    assert graphs.path_medoid(sample, 8, lambda: None) == np.argmin(by_paths)


def test_diagnostics_know_an_autoregression_and_chains_that_disagree():
    noise = np.random.default_rng(0).normal(size=(4, 4000))
    slow = noise.copy()
    for chain, step in product(range(4), range(1, 4000)):
        slow[chain, step] += 0.8 * slow[chain, step - 1]
    odd = np.array([[1], [0], [0], [0]])
    faults = [noise + odd, noise * (1 + 3 * odd), noise + np.linspace(0, 2, 4000), odd + 0 * noise]
    r_hat, size = diagnose(np.array([noise, slow, 0 * noise, *faults]))
    assert (r_hat[:3] < 1.01).all()
    assert (r_hat[3:] > 1.05).all()
    assert size[:3] == pytest.approx([16_000, 16_000 * 0.2 / 1.8, 16_000], rel=0.15)
