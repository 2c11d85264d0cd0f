import math
from itertools import permutations

import numpy as np
import pytest

from core.detectors.point.knox_cusum import KnoxCusumConfig
from core.geography import geometry
from core.streams.calendar import DAY
from tests.core.detectors import naive
from tests.core.detectors.scenes import events


@pytest.mark.parametrize(("history", "lag"), [(1000, 6), (70, 6), (70, 0), (20, 9), (2, 1)])
@pytest.mark.parametrize("coordinates", ["planar", "geographic"])
@pytest.mark.parametrize("score", ["prospective", "rogerson"])
def test_scores_and_sums_follow_their_formulas(score, coordinates, history, lag):
    config = KnoxCusumConfig(score=score, radius=13, lag=lag, history=history)
    places, points, times = events(260, coordinates)
    statistics, scores, runs = naive.knox_cusum(config, places, times, coordinates, 2.1)
    result = config.build(coordinates).update(points, times, 2.1)
    assert result.scores == pytest.approx(scores, abs=1e-9)
    assert result.statistics == pytest.approx(statistics, abs=1e-9)
    assert [circle.event for circle in result.clusters] == list(runs)


@pytest.mark.parametrize("history", [1000, 150])
def test_circles_follow_their_definition(history):
    config = KnoxCusumConfig(radius=10, lag=8, history=history, k=0.1)
    places, points, times = events(500)
    _, scores, runs = naive.knox_cusum(config, places, times, "planar", 2.5)
    circles = config.build("planar").update(points, times, 2.5).clusters
    assert len(circles) == len(runs) > 3
    for found in circles:
        seen = slice(max(0, found.event - history), found.event + 1)
        first = max(0, runs[found.event] - seen.start)
        centre, *rest = naive.circle(config, places[seen], times[seen], scores[seen], first)
        assert found.centre == pytest.approx((*centre, 0))
        assert found.start == rest[0]
        assert (found.observed, found.expected, found.radius) == pytest.approx((*rest[1:], 10))


def test_a_circle_on_the_globe_lies_on_its_surface_at_the_cluster():
    _, points, times = events(600, "geographic")
    result = KnoxCusumConfig(radius=8, lag=10).build("geographic").update(points, times, 4)
    centre = np.array(max(result.clusters, key=lambda circle: circle.observed).centre)
    assert np.linalg.norm(centre) == pytest.approx(geometry.EARTH_RADIUS_KM, rel=1e-12)
    assert np.linalg.norm(centre - geometry.embed(np.array([[180, 55.3]]), "geographic")) < 5


def test_rogersons_score_is_standardised_over_all_permutations():
    times = np.array([0, 1, 2, 6, 7, 12]) * DAY
    places = np.array([(0, 0), (50, 0), (1, 0), (60, 0), (2, 0), (0, 1)], dtype=float)
    counts = [
        sum(abs(order[other] - order[-1]) <= 2 * DAY for other in (0, 2, 4))
        for order in permutations(times.tolist())
    ]
    detector = KnoxCusumConfig(score="rogerson", radius=5, lag=2).build("planar")
    score = detector.update(geometry.embed(places, "planar"), times, math.inf).scores[-1]
    assert score == pytest.approx((0 - np.mean(counts) - 0.5) / np.std(counts))


def test_places_exactly_a_radius_apart_are_near_whatever_the_rounding():
    places = np.array([(9, 9), (9, 9), (0.1, 0), (0.4, 0)])
    detector = KnoxCusumConfig(radius=0.3, lag=1).build("planar")
    times = np.array([0, 1, 5, 6]) * DAY
    assert detector.update(geometry.embed(places, "planar"), times, math.inf).scores[-1] > 0


def test_the_published_threshold_is_siegmunds():
    assert KnoxCusumConfig().published(0.1) == pytest.approx(5.01, abs=0.005)
    assert KnoxCusumConfig(k=0).published(0.1) == pytest.approx(math.sqrt(949.12) - 1.166, rel=1e-5)


def test_it_cannot_be_built_without_its_scales():
    with pytest.raises(ValueError, match="radius"):
        KnoxCusumConfig(lag=3).build("planar")
