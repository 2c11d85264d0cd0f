"""Each area detector against its formula. The scan's searches are checked in tests/core/scan."""

import math

import numpy as np
import pytest

from core.detectors.area.alr import AlrConfig
from core.detectors.area.bayes_factor import BayesFactorConfig
from core.detectors.area.posterior import PosteriorConfig
from core.detectors.area.shiryaev_roberts import ShiryaevRobertsConfig
from core.detectors.kernels.factor_table import factor_table
from core.detectors.kernels.quadrature import Quadrature
from core.geography.zones import ZonesConfig, build_zones
from core.numerics.simd import filled
from core.reporting.model import Expectation
from tests.core.detectors import naive
from tests.core.detectors.scenes import AREA_FORMS, map_of, name_of, periods, scattered

PLAIN = [ShiryaevRobertsConfig(), AlrConfig(), BayesFactorConfig(), PosteriorConfig()]
PAPERS = [form for form in AREA_FORMS if form.kind != "scan" and not form.learns_variance]
"""The naive versions of the others are with their own tests."""
MAP = scattered(19)


def log_factors(observed, expected, reference, shape, m, method=factor_table):
    cells = filled(0, 3, len(observed))
    cells[:2, : len(observed)] = observed, expected
    method(reference, shape, m).log_factors(*cells)
    return cells[2, : len(observed)]


def compare(config, zones_config, map_, steps, threshold=None):
    """Returns the last result."""
    zones = build_zones(zones_config, map_)
    sets = [frozenset(zones.regions(zone).tolist()) for zone in range(len(zones))]
    extents, centres = dict.fromkeys(sets, 0), [[zone] for zone in sets]
    if zones_config.shape in naive.FORMS:
        extents, centres = naive.zones(zones_config, map_)
    detector = config.build(zones)
    formula = naive.AREAS[config.kind](config, sets, [extents[zone] for zone in sets], centres)
    formula.log_factors = lambda *cells: log_factors(
        *cells, config.reference, config.shape, config.m
    )
    if threshold is None:
        threshold = 0.05 if config.kind == "posterior" else -1.0
    for step in steps:
        result = detector.update(*step, threshold)
        statistic, clusters = formula.update(step[0], *step[1][:2], threshold)
        assert result.statistic == pytest.approx(statistic, rel=1e-8, abs=1e-8)
        assert [(c.zone, c.length) for c in result.clusters] == [c[:2] for c in clusters]
        found = [(c.observed, c.expected, c.statistic) for c in result.clusters]
        assert np.allclose(found, [cluster[2:] for cluster in clusters], rtol=1e-8, atol=1e-8)
    return result


@pytest.mark.parametrize("level", [0.3, 3, 2000])
@pytest.mark.parametrize("config", PAPERS, ids=name_of)
def test_every_form_follows_its_formula(config, level):
    compare(config, ZonesConfig(max_regions=5), MAP, periods(MAP, 10, level))


@pytest.mark.parametrize(
    "zones",
    [
        ZonesConfig(shape="ellipse", max_regions=3),
        ZonesConfig(max_regions=19),
        ZonesConfig(shape="single"),
        ZonesConfig(shape="whole"),
        ZonesConfig(shape="custom", sets=[["r0", "r18"], ["r3"], list(MAP.ids[2:14])]),
    ],
    ids=lambda zones: zones.shape,
)
@pytest.mark.parametrize("config", PLAIN, ids=name_of)
def test_every_shape_of_zone(config, zones):
    compare(config.model_copy(update={"window": 3}), zones, MAP, periods(MAP, 6))


@pytest.mark.parametrize("window", [1, 8, 9, 17])
@pytest.mark.parametrize("config", PLAIN, ids=name_of)
def test_windows_on_either_side_of_the_vector_width(config, window):
    config = config.model_copy(update={"window": window})
    compare(config, ZonesConfig(max_regions=2), MAP, periods(MAP, window + 5), math.inf)


@pytest.mark.parametrize(
    "config",
    [
        ShiryaevRobertsConfig(window=3, risks=[1.01, 1000]),
        AlrConfig(window=3, smoothing=0, rule="weight", epsilon=0.1),
        AlrConfig(window=3, smoothing=1),
        BayesFactorConfig(window=3, prior=0.01, discount=0.3, rho=0.9, adaptive=True, keep=1.1),
        PosteriorConfig(window=3, shape=0.7, m=2.5, p0=0.99, size_penalty=20),
    ],
    ids=name_of,
)
def test_other_settings_on_a_grid_with_fractional_counts(config):
    grid = map_of([(x, y) for x in range(4) for y in range(4)] + [(0, 0)])
    steps = [(0.7 * y, told) for y, told in periods(grid, 8)]
    compare(config, ZonesConfig(max_regions=9), grid, steps)


@pytest.mark.parametrize("config", PLAIN, ids=name_of)
def test_an_epidemic_everywhere_lists_a_hundred_clusters(config):
    map_ = scattered(130)
    random = np.random.default_rng(5)
    expected = random.uniform(4, 6, 130)
    steps = [(random.poisson(8 * expected).astype(float), Expectation(expected)) for _ in range(2)]
    threshold = 1e-3 if config.kind == "posterior" else 1
    result = compare(config, ZonesConfig(shape="single"), map_, steps, threshold)
    assert len(result.clusters) == 100


def test_a_product_that_underflows_and_recovers_is_not_lost():
    """The zone of all three regions wins only from centres whose running product vanishes."""
    line = map_of([(0, 0), (1, 0), (3, 0)])
    steps = [(np.array([0, 0, 1500.0]), Expectation(np.array([300, 500, 1.0])))]
    zones = ZonesConfig(shape="custom", sets=[["r0", "r1", "r2"]])
    assert compare(ShiryaevRobertsConfig(risks=[2]), zones, line, steps).statistic > 200
    steps = [(np.array([0, 0, 900.0]), Expectation(np.array([300, 500, 1.0])))]
    assert compare(ShiryaevRobertsConfig(risks=[2]), zones, line, steps).statistic > -200


def test_of_equal_zones_the_smaller_wins_then_the_later_start():
    line = map_of([(0, 0), (1, 0), (9, 0), (10, 0)])
    expected = np.array([[2, 0, 0, 0], [2, 0, 2, 0], [0, 0, 2, 0]], dtype=float)
    detector = AlrConfig().build(zones := build_zones(ZonesConfig(max_regions=2), line))
    for row in expected:
        (cluster,) = detector.update(4 * row, Expectation(row), math.inf).clusters
    assert (zones.regions(cluster.zone).tolist(), cluster.length) == ([2], 2)


every_reference = pytest.mark.parametrize(
    ("reference", "shape", "m"),
    [
        ("weibull", 1, 8),
        ("weibull", 1, 1.1),
        ("weibull", 1, 1000),
        ("uniform", 1, 4),
        ("uniform", 1, 1000),
        ("gamma", 10, 8),
        ("gamma", 0.5, 1.5),
        ("gamma", 0.5, 1000),
        ("gamma", 1000, 30),
    ],
)


@every_reference
def test_the_posteriors_quadrature_holds_from_nothing_to_millions(reference, shape, m):
    cells = [(y, e) for y in (0, 1, 5, 40) for e in (1e-9, 0.5, 4, 60)]
    cells += [(0, 1e6), (3e6, 1), (88_821, 44_000), (2e6, 1e6), (3e6, 3.1e6), (2.5, 0)]
    wanted = [naive.log_factor(y, e, reference, shape, m) for y, e in cells]
    found = log_factors(*np.array(cells).T, reference, shape, m, Quadrature)
    assert found == pytest.approx(wanted, rel=1e-6, abs=1e-6)


@every_reference
def test_the_posteriors_table_agrees_with_its_quadrature(reference, shape, m):
    random = np.random.default_rng(6)
    cells = random.integers(0, 55, 20_000), np.exp(random.uniform(-9, 6, 20_000))
    wanted = log_factors(*cells, reference, shape, m, Quadrature)
    assert np.abs(log_factors(*cells, reference, shape, m) - wanted).max() < 1e-6
