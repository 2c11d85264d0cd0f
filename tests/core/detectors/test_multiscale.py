"""`multiscale`'s kernels against naive versions."""

import math

import numpy as np
import pytest
import scipy

from core.detectors.area.multiscale import MultiscaleConfig
from core.detectors.kernels import cylinder_cells as cells
from core.detectors.kernels import cylinder_scores
from core.detectors.kernels.cylinder_choice import core_of, disjoint
from core.detectors.kernels.cylinder_scores import CylinderScores
from core.detectors.kernels.cylinder_variance import CylinderVariance
from core.geography import zone_ladder
from core.geography.zones import ZonesConfig, build_zones
from core.reporting.model import Expectation
from tests.core.detectors.scenes import map_of, scattered

LADDER = ZonesConfig(shape="multiscale")


def naive_score(ring, regions, a, b, phi):
    """`ring` is by age, field and region, newest first."""
    window, found = len(ring), [0.0]
    lately = ring[: math.ceil(window / 7)][:, :, regions].sum(axis=(0, 2))
    for length in range(1, window + 1):
        x, m, weighted, excused, squares = ring[:length][:, :, regions].sum(axis=(0, 2))
        found.append(0.0)
        if not m:
            continue
        psi, n = max(weighted / m, 0.3), length - 1
        drift = min(
            psi * (b[n] * squares / m + phi[n] * m), max(3 * math.sqrt(squares / m), 0.06 * m)
        )
        ratio = max(psi * (1 + a[n]) + drift, 1.0001)
        x, cases = x - excused, x
        if cases < 2 or x - m <= math.sqrt(m * ratio):
            continue
        if (lately[1] * (x / m - 1) - lately[0] * math.log(x / m)) / ratio > 1:
            continue
        surplus = max(ratio / min(max(psi * (1 + a[n]), 1), ratio) - 1, 1e-4)
        size, batch = m / surplus, ratio / (1 + surplus)
        half_deviance = x * math.log(x / m) - (x + size) * math.log((x + size) / (m + size))
        tilt = 1 - m * (x + size) / (x * (m + size))
        wald = tilt**2 * x * (x + size) / size
        found[-1] = half_deviance / batch + math.log(1 + 2 * math.pi * wald / batch) / 2
    return max(found), max(int(np.argmax(found)), 1)


@pytest.mark.parametrize("level", [0.05, 3, 4000])
@pytest.mark.parametrize("window", [1, 4, 11])
def test_every_zone_s_score_is_the_naive_one(window, level):
    random, regions = np.random.default_rng(window), 40
    zones = build_zones(LADDER, scattered(regions))
    variance = CylinderVariance(zones, window, 150)
    variance.coefficients[:] = random.uniform(0, 0.2, variance.coefficients.shape)
    scores = CylinderScores(zones, window, variance, np.zeros(len(zones)))
    ring, steps = np.zeros((window, 5, regions + 1)), window + 2
    for step in range(steps):
        expected = level * random.uniform(0.2, 2, regions) * (random.random(regions) > 0.1)
        observed = random.poisson(expected * random.gamma(2, 1, regions) + 0.1).astype(float)
        period = ring[step % window]
        cells.admit(observed, expected, 0.8 * expected, period)
        period[cells.WEIGHTED] = period[cells.EXPECTED] * random.uniform(0.5, 2, regions + 1)
        period[cells.EXCUSED] = 0.1 * period[cells.OBSERVED]
    struck = np.zeros(regions + 1, dtype=np.int32)
    scores.begin(ring, steps, steps)
    found, lengths = scores.of_zones(struck)
    by_age = ring[(steps - 1 - np.arange(window)) % window]
    for zone, scale in enumerate(variance.scales):
        columns = zones.regions(zone) if scale else [regions]
        wanted = naive_score(by_age, columns, *variance.coefficients[scale])
        score = (found[zone], lengths[zone]) if scale else scores.of_whole_map()
        assert score == pytest.approx(wanted, rel=1e-6)
    assert (found > 0).sum() > 5

    penalties, learnt = random.uniform(2, 8, len(zones)), variance.step_sums.copy()
    terms, penalised = found - penalties, CylinderScores(zones, window, variance, penalties)
    for enough in (*np.quantile(terms[variance.scales > 0], [0.5, 0.9]), math.inf):
        penalised.begin(ring, steps, steps)
        rough, rough_lengths = penalised.of_zones(struck, enough)
        needed = terms >= min(enough, terms.max())
        assert (rough[needed] == terms[needed]).all() and (rough <= terms).all()
        assert (rough_lengths[needed] == lengths[needed]).all()
        assert (variance.step_sums[1:] == learnt[1:]).all()


def test_the_z_that_a_surprise_needs_is_never_put_too_high():
    for z in np.geomspace(1.01, 1e4, 500):
        most = z * z / 2 + math.log(1 + 2 * math.pi * z * z) / 2
        assert cylinder_scores._z_needed.py_func(most) < z


@pytest.mark.parametrize(("mean", "cases"), [(0.02, 3), (0.5, 8), (5, 20), (400, 500)])
def test_the_score_of_poisson_counts_is_minus_the_log_of_their_tail(mean, cases):
    period = np.array([[[cases], [mean], [mean], [0], [mean**2]]])
    score, _ = naive_score(period, [0], [0], [0], [0])
    assert score == pytest.approx(-scipy.stats.poisson.logsf(cases - 1, mean), abs=0.15)


@pytest.mark.parametrize(
    ("batch", "alone", "drift"), [(1, 0, 0), (2, 0, 0), (1, 0.1, 0), (1, 0, 0.03)]
)
def test_the_variance_that_is_learnt_is_the_true_one(batch, alone, drift):
    random, regions, window = np.random.default_rng(0), 60, 4
    zones = build_zones(LADDER, scattered(regions))
    detector = MultiscaleConfig(window=window, memory=150).build(zones)
    expected = random.uniform(2, 20, regions)
    for step in range(600):
        if step % 40 == 0:
            lasting = random.gamma(1 / drift, drift, regions) if drift else 1
        own = random.gamma(1 / alone, alone, regions) if alone else 1
        observed = batch * random.poisson(expected * lasting * own / batch)
        detector.update(observed.astype(float), Expectation(expected, 10), math.inf)
    a, b, phi = detector.state()["variance.coefficients"][1]
    for length in (1, window):
        ratio = 1 + a[length - 1] + 10 * (b[length - 1] + phi[length - 1] * length)
        assert ratio == pytest.approx(batch + 10 * (alone + drift * length), rel=0.15)


def test_clusters_are_the_best_disjoint_zones_and_their_cores():
    random, zones = np.random.default_rng(0), build_zones(LADDER, scattered(70))
    sets = [set(zones.regions(zone).tolist()) for zone in range(len(zones))]
    terms, wanted = random.normal(0, 3, len(zones)), []
    for zone in np.argsort(-terms):
        if terms[zone] >= 2 and not any(sets[zone] & sets[other] for other in wanted):
            wanted.append(zone)
    assert disjoint(terms, zones, 2).tolist() == wanted
    assert disjoint(terms, zones, math.inf).tolist() == wanted[:1]
    excess = random.exponential(1, 70) ** 4
    for zone, own in enumerate(sets):
        enough = 0.95 * excess[list(own)].sum()
        smallest = min(len(s) for s in sets if s <= own and excess[list(s)].sum() >= enough)
        core = sets[core_of(zone, zones, excess)]
        assert core <= own and len(core) == smallest and excess[list(core)].sum() >= enough


@pytest.mark.parametrize("regions", [1, 2, 5, 40, 900])
def test_zones_are_nearest_regions_at_every_scale(regions):
    map_ = scattered(regions)
    zones = build_zones(LADDER, map_)
    assert set(zones.sizes.tolist()) == {*zone_ladder.sizes(regions), regions}
    assert len(zones) < 11 * regions
    for size in set(zones.sizes.tolist()) - {regions}:
        held = [zones.regions(zone) for zone in np.flatnonzero(zones.sizes == size)]
        assert len(np.unique(held)) >= (regions if size < 12 else 0.98 * regions)
        for members in held[:20]:
            distances = np.linalg.norm(map_.places - map_.places[members[0]], axis=1)
            assert set(members.tolist()) == set(np.argsort(distances)[:size].tolist())


def test_regions_on_one_spot_are_each_a_zone():
    zones = build_zones(LADDER, map_of([(0, 0)] * 30))
    assert (zones.sizes == 1).sum() == 30
