import numpy as np
import pytest
from scipy.spatial import KDTree, distance

from core.geography.geometry import embed, pairwise_chords
from core.geography.nearest import Nearest

RANDOM = np.random.default_rng(0)
SCATTERED = {
    "a plane": embed(RANDOM.uniform(0, 1000, (400, 2)), "planar"),
    "far from the origin": embed(RANDOM.uniform(0, 10, (400, 2)) + 7e6, "planar"),
    "a town on the sphere": embed(RANDOM.uniform(-30, -29.9, (400, 2)), "geographic"),
}
GRID = np.indices((20, 20)).reshape(2, -1).T
TIED = {
    "a grid": embed(GRID * 1.0, "planar"),
    "a grid with rounding": embed(GRID * 0.1, "planar"),
    "a grid on the sphere": embed(GRID * 0.1, "geographic"),
    "shared spots": SCATTERED["a plane"][:200].repeat(2, axis=0),
    "one spot": np.ones((400, 3)),
}


@pytest.mark.parametrize("count", [1, 2, 50, 399, 400])
@pytest.mark.parametrize("name", SCATTERED | TIED)
def test_distances_and_their_order_are_the_tree_s(name, count):
    points = (SCATTERED | TIED)[name]
    search = Nearest(points)
    for centres in (points, points[7:8], points[::3] + 0.5):
        distances, positions = search.query(centres, count)
        wanted = KDTree(points).query(centres, range(1, count + 1))
        assert distances == pytest.approx(wanted[0], rel=1e-15)
        assert (positions == wanted[1]).all()
    if name in SCATTERED:
        assert "tree" not in vars(search)


@pytest.mark.parametrize("count", [1, 2, 60])
def test_pairwise_chords_are_scipy_s(count):
    points = SCATTERED["a town on the sphere"][:count]
    assert pairwise_chords(points) == pytest.approx(distance.pdist(points), rel=1e-15)
