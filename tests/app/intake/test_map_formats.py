"""Shapefiles, GeoPackage, GeoParquet and TopoJSON as maps, and layers of points as cases."""

import json

import pyproj
import pytest
import shapely
from shapely import Point, box

from app import limits
from app.intake.formats import projections
from app.intake.problems import InputError, TooLargeError
from app.intake.rows.maps import read_map
from app.intake.table import Reading
from core.streams.column_mapping import ColumnMapping
from tests.support.gis_files import dbf, geopackage, parquet, shapefile_zip, shp, zipped
from tests.support.readers import counts, events

WARDS = {"01": box(-44, -20, -43.8, -19.8), "02": box(-43.8, -20, -43.6, -19.8)}
ROWS = [{"GEOID": id_, "geom": shape} for id_, shape in WARDS.items()]
UTM = pyproj.CRS.from_epsg(31983).to_wkt("WKT1_ESRI")
ORIGIN = box(499_000, 9_999_000, 501_000, 10_001_000)  # about 45° W on the equator
GEO = {"geo": json.dumps({"primary_column": "g", "columns": {"g": {"encoding": "WKB"}}})}


def topology(geometries, arcs, **more):
    objects = {"wards": {"type": "GeometryCollection", "geometries": geometries}}
    return json.dumps({"type": "Topology", "objects": objects, "arcs": arcs} | more).encode()


TOPOLOGY = topology(
    [
        {"type": "Polygon", "id": "01", "arcs": [[0, 1]]},
        {"type": "MultiPolygon", "id": "02", "arcs": [[[2, -1]]]},
    ],
    [[[2, 0], [0, 2]], [[2, 2], [-2, 0], [0, -2], [2, 0]], [[2, 0], [2, 0], [0, 2], [-2, 0]]],
    transform={"scale": [0.1, 0.1], "translate": [-44, -20]},
)


def read(data, coordinates=None, sheet=None, **mapping):
    return read_map(data, coordinates, Reading(ColumnMapping(**mapping), sheet))


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("shapefile", shapefile_zip(WARDS, xml="<metadata/>")),
        ("geopackage", zipped({"a.gpkg": geopackage(wards=ROWS), "licence.txt": "Open"})),
        ("parquet", parquet(GEO, GEOID=[*WARDS], g=[shape.wkb for shape in WARDS.values()])),
        ("topojson", TOPOLOGY),
        ("topojson", TOPOLOGY.decode().encode("utf-16")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_format_gives_the_same_map(name, data):
    found = read(data)
    assert [region[:3] for region in found.regions] == [("01", -43.9, -19.9), ("02", -43.7, -19.9)]
    for region in found.regions:
        assert (shapely.from_geojson(region.outline) ^ WARDS[region.id]).area < 1e-12
    assert (found.adjacency, found.warnings, found.how["format"]) == ([("01", "02")], [], name)


def test_a_projected_layer_is_converted_or_kept_planar():
    shapes = shapefile_zip({"a": ORIGIN}, PRJ=UTM)
    for data in shapes, geopackage(31983, a=[{"id": "a", "geom": ORIGIN}]):
        assert read(data).regions[0][1:3] == pytest.approx((-45, 0), abs=1e-5)
    assert read(shapes, "planar").regions[0][1:3] == (500_000, 10_000_000)


def test_holes_islands_deleted_records_and_rows_with_no_shape():
    ring = box(10, 50, 13, 53) - box(11, 51, 12, 52)
    shapes = [ring, box(20, 50, 21, 51), box(11, 51, 12, 52), box(14, 50, 15, 51), None]
    records = [["land"], ["gone", "deleted"], ["city"], ["land"], ["unknown"]]
    found = read(zipped({"m.shp": shp(shapes), "M.DBF": dbf(["ID C 9"], records)}))
    areas = {r.id: r.outline and shapely.from_geojson(r.outline).area for r in found.regions}
    assert areas == {"land": 9, "city": 1, "unknown": None}
    assert found.adjacency == [("city", "land")]
    assert all(word in str(found.warnings) for word in ("deleted", "joined", "no place"))


def test_a_shapefile_s_names_are_read_in_the_encoding_of_its_cpg():
    table = dbf(["ID C 2", "NAME C 9"], [["01", "Тверь"], ["02", "Омск"]], "cp1251")
    found = read(shapefile_zip(WARDS, dbf=table, cpg="ANSI 1251\r\n"))
    assert [region.name for region in found.regions] == ["Тверь", "Омск"]


def test_no_row_of_a_layer_is_taken_for_a_note():
    wards = dict(zip(["#north", "* far end"], WARDS.values(), strict=True))
    assert [(r.id, r.x) for r in read(shapefile_zip(wards)).regions] == [
        ("#north", -43.9),
        ("* far end", -43.7),
    ]


def test_a_layer_is_chosen_by_name():
    data = geopackage(wards=ROWS, **{"the city": [{"id": "all", "geom": box(-44, -20, -43, -19)}]})
    assert [region.id for region in read(data, sheet="the city").regions] == ["all"]
    with pytest.raises(
        InputError, match=r"several layers \(the city, wards\); choose with `sheet`"
    ):
        read(data)


def test_a_topology_across_the_date_line_and_one_too_coarse_for_a_region():
    arcs = [[[179, 50], [-179, 50], [-179, 52], [179, 52], [179, 50]], [[178, 50], [178, 50]]]
    shapes = [{"type": "Polygon", "id": id_, "arcs": [[n]]} for n, id_ in enumerate("ab")]
    wide, tiny = read(topology(shapes, arcs)).regions
    assert (abs(wide.x), wide.y, shapely.from_geojson(wide.outline).area) == (180, 51, 4)
    assert (tiny.x, tiny.y, tiny.outline) == (178, 50, None)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (shp([*WARDS.values()]), "one part of a shapefile.* zip the .shp together with its .dbf"),
        (shapefile_zip(WARDS, dbf=None), "has no .dbf"),
        (shapefile_zip(WARDS, dbf=dbf(["ID C 2"], [["01"]])), "2 shapes and the .dbf 1"),
        (shapefile_zip(WARDS, shp=shp([*WARDS.values()])[:-9]), "cut short"),
        (shapefile_zip(WARDS, dbf=dbf(["PCODE C 2"], ["a", "b"])), "`pcode`.*column=id=NAME"),
        (shapefile_zip({"a": ORIGIN}), "add its .prj to the zip, or use coordinates=planar"),
        (shapefile_zip(WARDS, prj="unknown"), "EPSG code, or plain WKT"),
        (zipped({f"{n}.{part}": "" for n in "ab" for part in ("shp", "dbf")}), r"layers \(a, b\)"),
        (geopackage(a=[{"id": 1, "geom": WARDS["01"].exterior}]), "must be a Polygon"),
        (geopackage(a=[{"name": "Lee", "geom": s} for s in WARDS.values()]), "the same id"),
        (geopackage(a=[{"id": 1, "state": n, "geom": WARDS[n]} for n in WARDS]), "the same id"),
        (geopackage(wards=ROWS)[:5000], "damaged or cut short"),
        (topology([{"type": "Polygon", "arcs": [[3]]}], []), "arcs or transform are damaged"),
        (TOPOLOGY.replace(b"Topology", b"topology"), 'must be "Topology"'),
        (b'<?xml version="1.0"?>\n<kml/>', "KML"),
        (b"7z\xbc\xaf\x27\x1c", "use zip or gzip"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_map_says_why(data, cause):
    with pytest.raises(InputError, match=cause):
        read(data)


def test_a_geopackage_s_views_are_never_run():
    endless = "WITH RECURSIVE n(id) AS (SELECT 1 UNION ALL SELECT id FROM n) SELECT id FROM n"
    script = f"CREATE VIEW v AS {endless}; INSERT INTO gpkg_contents VALUES ('v', 'attributes')"
    with pytest.raises(InputError, match="only views"):
        read(geopackage(script=script))
    listing = "CREATE VIEW gpkg_spatial_ref_sys AS SELECT 7 srs_id, 'EPSG' organization, "
    listing += "abs(4326) organization_coordsys_id, '' definition"
    with pytest.raises(InputError, match="damaged"):
        read(geopackage(wards=ROWS, script=f"DROP TABLE gpkg_spatial_ref_sys; {listing}"))


def test_a_shape_that_nests_without_end_is_refused():
    nested = b"GP\0\1\0\0\0\0" + b"\1\7\0\0\0\1\0\0\0" * 200_000
    with pytest.raises(InputError, match=r"must be a Polygon|over the limits"):
        read(geopackage(a=[{"id": 1, "geom": nested}]))


def test_a_coordinate_system_cannot_name_a_file(tmp_path):
    (own := tmp_path / "systems").write_text("<1> +proj=utm +zone=23 +south +datum=WGS84 <>\n")
    extended = f'{UTM[:-1]},EXTENSION["PROJ4","+init={own}:1"]]'
    for crs in f"+init={own}:1", extended, f'{UTM[:-1]},PARAMETERFILE["grid","{own}"]]':
        with pytest.raises(InputError, match="names no file"):
            projections.to_degrees(crs)
    # GDAL writes such an extension for Web Mercator, beside its code.
    mercator = pyproj.CRS.from_epsg(3857).to_wkt("WKT1_GDAL")
    assert "EXTENSION" in mercator
    assert projections.to_degrees(mercator)(111_319.49, 0) == pytest.approx((1, 0))


def test_files_that_inflate_are_stopped_at_the_limits(monkeypatch):
    arcs = [[[n % 7, n % 5] for n in range(3000)]]
    with pytest.raises(TooLargeError, match="points"):
        read(topology([{"type": "Polygon", "arcs": [[0] * 1000]}], arcs))
    monkeypatch.setattr(limits, "BODY_BYTES", 100_000)
    with pytest.raises(TooLargeError, match="once decompressed"):
        read(shapefile_zip(WARDS, prj=" " * 60_000, cpg=" " * 60_000))
    with pytest.raises(TooLargeError, match="over the limits"):
        read(geopackage(a=[{"id": "a" * 200_000}]))


def test_a_layer_of_points_gives_cases_their_places():
    table = dbf(["ID C 2", "ONSET D 8"], [["a1", "20260105"], ["a2", "20260106"]])
    data = zipped({"c.shp": shp([Point(500_000, 10_000_000), None]), "c.dbf": table, "c.prj": UTM})
    located, unlocated = events(data).rows
    assert (located["lon"], located["lat"]) == pytest.approx((-45, 0), abs=1e-5)
    assert unlocated == {"id": "a2", "time": "2026-01-06T00:00:00"}
    assert events(data, stream={"coordinates": "planar"}).column("x") == [500_000, None]


def test_a_geopackage_s_plain_table_gives_counts():
    rows = [{"fips": 1001, "date": "2026-01-05", "cases": 3.0}]
    assert counts(geopackage(week=rows)).rows == [
        {"region": "01001", "period": "2026-01-05", "count": 3}
    ]


def test_a_geopackage_is_not_called_damaged_where_sqlite_is_too_old(tmp_path, monkeypatch):
    older = "import sqlite3\nsqlite3.connect = lambda name: object()"  # it has no `deserialize`
    (tmp_path / "sitecustomize.py").write_text(older)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match=r"SQLite 3\.36"):
        read_map(geopackage(wards=ROWS), None)
