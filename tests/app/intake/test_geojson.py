import json

import pytest

from app.intake.problems import InputError
from app.intake.rows.maps import read_map, with_outlines
from app.intake.table import DEFAULT
from core.geography.maps import Map
from tests.support.readers import events, map_of, read_adjacency
from tests.support.shared_data import shared


def ring(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def polygon(*rings):
    return {"type": "Polygon", "coordinates": list(rings)}


def collection(crs=None, **geometries):
    features = [
        {"type": "Feature", "id": n, "properties": {"GEOID": name}, "geometry": geometry}
        for n, (name, geometry) in enumerate(geometries.items())
    ]
    named = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    return json.dumps({"type": "FeatureCollection", "features": features} | named).encode()


def test_new_mexico_has_the_census_bureaus_borders_and_its_seats_in_their_counties():
    found = read_map(shared("data/nm_brain/counties.geojson").read_bytes(), None)
    map_ = Map.of(found.regions, "geographic")
    assert found.adjacency == read_adjacency(
        shared("data/nm_brain/adjacency.csv").read_bytes(), map_
    )
    table = shared("data/nm_brain/regions.csv").read_text().splitlines()[1:]
    seats = [line.split(",") for line in table]
    rows = "".join(f"{seat[0]},2024-01-01,{seat[-2]},{seat[-1]}\n" for seat in seats)
    placed = events(f"id,time,lat,lon\n{rows}", map_)
    assert placed.column("region") == placed.column("id")


def test_a_case_falls_in_its_region_else_its_outline_else_the_nearest():
    map_ = map_of(
        collection(
            wide=polygon(ring(10, 10, 14, 11), ring(10.2, 10.2, 10.4, 10.4)),
            small=polygon(ring(14, 10, 14.2, 11)),
            enclave=polygon(ring(10.2, 10.2, 10.4, 10.4)),
        )
    )
    places = ["10.5,13.9,", "10.5,13.9,small", "11.1,13.9,", "10.3,10.3,", "10.5,14,"]
    rows = "".join(f"{n},2024-01-01,{place}\n" for n, place in enumerate(places))
    found = events(f"id,time,lat,lon,region\n{rows}", map_)
    assert found.column("region") == ["wide", "small", "small", "enclave", "wide"]


def test_centroids_and_borders():
    islands = {
        "type": "MultiPolygon",
        "coordinates": [[ring(179, 50, 180, 52)], [ring(-180, 50, -177, 52)]],
    }
    squares = {"a": (0, 0, 2, 2), "b": (2, 0, 4, 2), "c": (4, 2, 6, 4)}
    found = read_map(
        collection(**{k: polygon(ring(*v)) for k, v in squares.items()}, d=islands), None
    )
    assert [r[:3] for r in found.regions] == [
        ("a", 1, 1),
        ("b", 3, 1),
        ("c", 5, 3),
        ("d", -179, 51),
    ]
    assert found.adjacency == [("a", "b"), ("b", "c")]


def test_a_projected_map_is_converted_or_kept_planar():
    zone = polygon(ring(499_000, 9_999_000, 501_000, 10_001_000))
    [region] = read_map(collection("urn:ogc:def:crs:EPSG::31983", a=zone), None).regions
    assert (region.x, region.y) == pytest.approx((-45, 0), abs=1e-5)  # the zone's origin
    assert read_map(collection(a=zone), "planar").regions[0][1:3] == (500_000, 10_000_000)


def test_an_outline_that_crosses_itself_is_repaired():
    found = read_map(collection(a=polygon([[0, 0], [2, 2], [2, 0], [0, 2], [0, 0]])), None)
    assert found.regions[0][1:3] == (1, 1)
    assert "repaired" in found.warnings[0]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (collection(a=polygon(ring(30, 100, 31, 101))), "swapped"),
        (collection(a=polygon(ring(0, 0, 1, 1)[:-1])), "closed rings"),
        (collection(a=polygon(ring(0, 0, 0, 1))), "encloses nothing"),
        (collection(a=None), "must be a Polygon"),
        (collection("nonsense", a=polygon(ring(0, 0, 1, 1))), "EPSG"),
        (collection(), "at least one"),
        (b'{"type": "Topology"}', "TopoJSON"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_map_says_why(data, cause):
    with pytest.raises(InputError, match=cause):
        read_map(data, None)


def test_outlines_are_added_without_moving_regions():
    found = read_map(b"id,lat,lon\n01,0.2,0.3\n02,5,5\n", None)
    data = collection(**{"1": polygon(ring(0, 0, 1, 1)), "9": polygon(ring(1, 0, 2, 1))})
    batch = with_outlines(data, found.regions, Map.of(found.regions, "geographic"), DEFAULT)
    assert [(r[:3], bool(r.outline)) for r in batch.rows] == [
        (("01", 0.3, 0.2), True),
        (("02", 5, 5), False),
    ]
    assert len(batch.warnings) == 2
