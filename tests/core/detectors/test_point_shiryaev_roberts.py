import math

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from core.detectors.point.point_shiryaev_roberts import PointShiryaevRobertsConfig
from core.geography import geometry
from core.streams.calendar import DAY
from tests.core.detectors.scenes import events


@pytest.mark.parametrize("history", [7, 60, 1000])
@pytest.mark.parametrize("coordinates", ["planar", "geographic"])
def test_it_follows_the_formula_over_the_remembered_events(coordinates, history):
    _, points, times = events(200, coordinates)
    near = geometry.arc(cdist(points, points), coordinates) < 10 - 1e-9
    wanted = []
    for n in range(1, 201):
        held = near[max(0, n - 1 - history) : n, max(0, n - 1 - history) : n]
        means = held.sum(axis=1) * np.arange(len(held), 0, -1) / len(held)
        wanted.append(logsumexp(np.triu(held).sum(axis=1) * math.log(1.3) - 0.3 * means))
    config = PointShiryaevRobertsConfig(radius=10, epsilon=0.3, history=history)
    found = config.build(coordinates).update(points, times, math.inf)
    assert found.statistics == pytest.approx(wanted, rel=1e-12)


def test_two_places_at_once_are_two_clusters():
    random = np.random.default_rng(0)
    places = np.vstack([random.uniform(0, 100, (400, 2)), np.tile([(20, 20), (80, 70)], (30, 1))])
    detector = PointShiryaevRobertsConfig(radius=3, epsilon=1).build("planar")
    result = detector.update(geometry.embed(places, "planar"), np.arange(460) * DAY, 10)
    last = [circle for circle in result.clusters if circle.event == 459]
    assert sorted(circle.centre[:2] for circle in last) == [(20, 20), (80, 70)]
    assert all(circle.observed >= 30 > 5 * circle.expected for circle in last)
