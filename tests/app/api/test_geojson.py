import numpy as np
import pytest
import shapely

from app.api.files.geojson import Shapes
from core.geography.geometry import arc, embed


@pytest.mark.parametrize("lon", [120.2, 179.999])
def test_a_point_cluster_is_its_circle_on_the_globe(lon):
    geometry = Shapes(None).of({"centre": {"lat": 60, "lon": lon}, "radius": 2.5})
    ring = np.array(geometry["coordinates"][0])
    chords = embed(ring, "geographic") - embed(np.array([[lon, 60.0]]), "geographic")
    assert arc(np.linalg.norm(chords, axis=1), "geographic") == pytest.approx(2.5, abs=1e-3)
    polygon = shapely.geometry.shape(geometry)
    assert polygon.is_valid
    assert polygon.exterior.is_ccw


@pytest.mark.parametrize("centre", [{"x": 0, "y": 0}, {"lon": 0, "lat": 0}])
def test_an_ellipse_is_turned_from_east_towards_north(centre):
    ellipse = {"semi_major": 30, "semi_minor": 10, "angle": 60}
    ring = Shapes(None).of({"centre": centre, "radius": 30, "ellipse": ellipse})["coordinates"][0]
    tip, side = complex(*ring[0]), complex(*ring[16])
    assert (np.angle(tip, deg=True), abs(tip / side)) == pytest.approx((60, 3), rel=1e-3)
