import math

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from core.detectors.point.surface import SurfaceConfig
from core.geography import geometry
from core.monitors import scales
from core.results import surface_grid
from core.streams.calendar import DAY
from tests.core.detectors.scenes import events


@pytest.mark.parametrize("window", [1, 25])
@pytest.mark.parametrize("coordinates", ["planar", "geographic"])
def test_it_follows_the_formula(coordinates, window):
    _, points, times = events(300, coordinates)
    config = SurfaceConfig(radius=12, lag=6, window=window, bandwidth=5)
    result = config.build(coordinates).update(points, times, 0.01)
    density = np.exp(-cdist(points, points, "sqeuclidean") / 50) / (50 * math.pi)
    for event, statistic in enumerate(result.statistics):
        held = [n for n in range(max(0, event - window + 1), event + 1) if result.scores[n] > 0]
        heights = density[np.ix_(held, held)] @ result.scores[held]
        assert statistic == pytest.approx(max(heights, default=0), rel=1e-9, abs=1e-12)
    best = {cluster.event: cluster.statistic for cluster in reversed(result.clusters)}
    assert best == {n: s for n, s in enumerate(result.statistics.tolist()) if s >= 0.01} != {}


def last_clusters(outbreak, coordinates="planar", threshold=0.3):
    places = np.vstack([np.random.default_rng(0).uniform(0, 100, (600, 2)), outbreak])
    if coordinates == "geographic":
        places = np.degrees(places / geometry.EARTH_RADIUS_KM) * (2, 1) + (179.2, 59.6)
    times = np.minimum(np.arange(len(places)), 600 + np.arange(len(places)) / 1000) * DAY
    config = SurfaceConfig(radius=4, lag=5, bandwidth=2, window=len(outbreak))
    result = config.build(coordinates).update(
        geometry.embed(places, coordinates), times.astype(np.int64), threshold
    )
    return [cluster for cluster in result.clusters if cluster.event == len(places) - 1]


@pytest.mark.parametrize("coordinates", ["planar", "geographic"])
def test_the_ellipse_lies_along_a_road(coordinates):
    along = np.random.default_rng(1).uniform(-7, 7, 60)[:, None]
    [cluster] = last_clusters(50 + along * (math.cos(0.5), math.sin(0.5)), coordinates)
    assert cluster.ellipse.angle == pytest.approx(0.5, abs=0.02)
    assert cluster.radius == cluster.ellipse.semi_major > 1.7 * cluster.ellipse.semi_minor
    assert cluster.observed > 45 and cluster.expected < 10


def test_two_spots_are_two_clusters_outlined_at_30_percent_of_their_height():
    found = last_clusters(np.tile([(20, 20), (80, 70)], (10, 1)))
    assert sorted(cluster.centre[:2] for cluster in found) == [(20, 20), (80, 70)]
    for cluster in found:
        assert cluster.ellipse[:2] == pytest.approx(
            [2 * math.sqrt(-2 * math.log(0.3))] * 2, rel=0.02
        )


def test_the_bandwidth_is_formula_6():
    places = np.random.default_rng(0).standard_t(3, (200, 2)) * (1, 3)
    ranges = np.subtract(*np.quantile(places, [0.75, 0.25], axis=0))
    wanted = 1.06 / 200**0.2 * min(places.std(axis=0, ddof=1).mean(), ranges.mean() / 1.34)
    assert scales.bandwidth(geometry.embed(places, "planar"), "planar") == pytest.approx(
        wanted, 1e-5
    )
    globe = np.degrees(places / geometry.EARTH_RADIUS_KM) * (2, 1) + (10, 60)
    found = scales.bandwidth(geometry.embed(globe, "geographic"), "geographic")
    assert found == pytest.approx(wanted, rel=0.01)
    assert scales.bandwidth(np.zeros((50, 3)), "planar") == 1


@pytest.mark.parametrize(("coordinates", "bandwidth"), [("planar", 0.02), ("geographic", 2)])
def test_the_grid_holds_the_scores_and_hides_addresses(coordinates, bandwidth):
    def grid(shift):
        places = np.array([(179.98, 10.003), (180.02, 10.033), (180.021, 10.034)]) + shift
        points = geometry.embed(places, coordinates)
        return surface_grid.grid(
            surface_grid.by_square(points, np.array([1, 2, 3]), bandwidth, coordinates), 80
        )

    found = grid(0.0001)
    assert found == grid(0.0002)
    assert 179.8 < abs(found["x"][0]) < 180.2 and len(found["x"]) == 80
    area = np.diff(found["x"])[0] * np.diff(found["y"])[0]
    if coordinates == "geographic":
        area *= math.radians(geometry.EARTH_RADIUS_KM) ** 2 * math.cos(math.radians(10))
    assert np.sum(found["heights"]) * area == pytest.approx(6, rel=0.01)
