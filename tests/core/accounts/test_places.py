"""The kernels that place an outbreak, against the formulas."""

import numpy as np
import pytest
from scipy import stats

from core.accounts import places
from core.geography.maps import Map, Region
from core.geography.zones import ZonesConfig, build_zones

SIZE = 40


def scene(seed):
    random = np.random.default_rng(seed)
    map_ = Map.of([Region(f"r{n}", *random.random(2)) for n in range(SIZE)], "planar")
    zones = build_zones(ZonesConfig(shape="multiscale"), map_)
    expected = random.gamma(1, 4, SIZE) + 0.01
    risks = np.ones(SIZE)
    risks[zones.regions(random.integers(len(zones)))] = 2
    return random, zones, random.poisson(expected * risks).astype(float), expected


@pytest.mark.parametrize("seed", range(6))
def test_zones_count_by_their_likelihood_ratios(seed):
    random, zones, observed, expected = scene(seed)
    is_centre, is_ignored, whole = random.random(SIZE) < 0.5, random.random(SIZE) < 0.1, seed % 2
    weights = ~is_ignored / (places.BATCHING + (0.02 + places.DRIFT**2) * expected)
    naive, total = np.zeros(SIZE), 0
    for regions in map(zones.regions, range(len(zones))):
        if whole if len(regions) == SIZE else is_centre[regions[0]]:
            cases, mean = (weights[regions] @ values[regions] for values in (observed, expected))
            ratio = (cases / mean) ** cases * np.exp(mean - cases) if cases > mean else 1
            naive[regions] += ratio * len(regions)
            total += ratio * len(regions)
    layout = zones.chains, zones.members, zones.sizes
    found = places.by_zones(observed, expected, 0.02, *layout, is_centre, is_ignored, bool(whole))
    assert found == pytest.approx(naive / total, abs=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_a_region_s_own_count_moves_its_prior_by_bayes_s_rule(seed):
    random, _, observed, expected = scene(seed)
    observed[:5] *= 4
    observed[5], expected[5] = 20, 90
    naive = priors = random.random(SIZE)
    steady = 1 / (0.02 + places.DRIFT**2)

    def chance(means, shape):
        return stats.nbinom.pmf(observed, shape, shape / (shape + means)) ** (1 / places.BATCHING)

    for _ in range(2):
        risk = max(naive @ observed / (naive @ expected), 1.001)
        shape = min(places.UNEVENNESS * (risk / (risk - 1)) ** 2, steady)
        prior = np.minimum(priors, places.SUREST)
        raised = prior * chance(risk * expected, shape)
        spilt = (places.SPILL * (risk - 1) * expected).clip(
            max=places.MOST_SPILT * naive @ observed
        )
        ordinary = (1 - prior) * chance(expected + spilt, steady)
        naive = np.minimum(raised / (raised + ordinary), np.where(observed < expected, prior, 1))
    assert places.by_regions(observed, expected, 0.02, priors) == pytest.approx(naive, abs=5e-3)
