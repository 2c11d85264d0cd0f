"""Maps and tables in agencies' formats, and maps that change, on a running service."""

import csv
import io
import json
from datetime import date

import pytest
from playwright.sync_api import expect
from shapely import box

from tests.acceptance.test_dashboard import enter, heading, reader
from tests.support.gis_files import dbf, geopackage, parquet, shapefile_zip, zipped
from tests.support.hospitals import cells, hospital
from tests.support.messages import adt
from tests.support.scenes import GRID, MONITOR, counts, day, quiet
from tests.support.service import KEY, epivigia, unique
from tests.support.shared_data import shared

WARDS = {"01": box(-44, -20, -43.8, -19.8), "02": box(-43.8, -20, -43.6, -19.8)}
FIXED = {"threshold": {"value": 5}}
"""For the recommended monitor: a little below its own threshold on a small map."""


def case(folder, name):
    return shared(f"cases/{folder}/{name}").read_bytes()


def test_the_shared_dhis2_answer(embedded):
    stream = embedded.client.stream(case("dhis2-analytics-json", "map.csv"), period="week")
    answer = case("dhis2-analytics-json", "in.json")
    assert stream.post(answer, column=["region=ou", "period=pe", "count=value"])["created"] == 2
    assert stream.post(answer)["unchanged"] == 2
    assert cells(stream) == [("2025-W05", "90101", 9), ("2025-W06", "90102", 4)]


def test_the_shared_shapefile(embedded):
    client, path = embedded.client, f"/maps/{unique('map')}"
    assert client.ok("PUT", path, case("zipped-shapefile", "map.zip"))["size"] == 1
    assert client.ok("GET", path)["regions"][0]["id"] == "90101"
    bare = client.put(f"/v1{path}", content=case("zipped-shapefile", "map.shp"))
    assert bare.status_code == 422
    assert "zip the .shp together with its .dbf" in bare.json()["detail"]


def test_the_shared_split(embedded):
    regions = list(csv.DictReader(io.StringIO(case("region-split", "map.csv").decode())))
    stream = embedded.client.stream(regions)
    [warning] = stream.post(case("region-split", "in.csv"))["warnings"]
    assert "`90101` stop and those of `N1`, `N2` start" in warning
    stream.monitor(FIXED)
    assert stream.alarms() == []  # the heirs are taken for new senders

    heir = {"begins": "2026-01-31", "succeeds": ["90101"]}
    dates = {"90101": {"ends": "2026-01-30"}, "N1": heir, "N2": heir}
    path = f"/maps/{stream.name}"
    embedded.client.ok("PUT", path, [region | dates.get(region["id"], {}) for region in regions])
    assert stream.alarms() == []
    assert embedded.client.ok("GET", path)["regions"][-1].items() >= heir.items()
    today = {r["region"]: r["expected"] for r in embedded.client.all(f"{stream.path}/regions")}
    assert today["90101"] is None
    assert today["N1"] + today["N2"] == pytest.approx(8, abs=1.5)


def test_the_shared_regions_at_zero_zero(embedded):
    stream = embedded.client.stream(regions := case("regions-at-zero-zero", "map.csv"))
    [warning] = embedded.client.ok("PUT", f"/maps/{stream.name}", regions)["warnings"]
    assert "2 regions have the place 0, 0" in warning
    stream.post(case("regions-at-zero-zero", "in.csv"))
    stream.monitor({"detector": {"kind": "shiryaev_roberts"}, "threshold": {"value": 3}})
    assert sorted(alarm["regions"] for alarm in stream.alarms()) == [["U1"], ["U2"]]


def test_a_map_in_use_takes_dates_only_if_no_case_is_stranded(client):
    stream = client.stream(GRID)
    stream.post(quiet(range(3)))
    cases = client.stream(GRID, kind="events")
    cases.post([{"id": "1", "time": f"{day(2)}T23:00", "region": "r00"}])
    for used in stream, cases:
        path = f"/maps/{used.name}"
        for dates in {"ends": day(1)}, {"begins": day(3)}:
            answer = client.put(f"/v1{path}", json=[GRID[0] | dates, *GRID[1:]])
            assert answer.status_code == 409
            assert f"stream {used.name} has cases in it then" in answer.json()["detail"]
        gained = [GRID[0] | {"ends": day(2)}, *GRID[1:], {"id": "new", "x": 9, "y": 9}]
        [warning] = client.ok("PUT", path, gained)["warnings"]
        assert "new regions with no `begins` (`new`)" in warning


def test_a_message_with_a_code_that_has_ended_is_kept(embedded):
    stream, sender = hospital(embedded.client)
    regions = embedded.client.ok("GET", f"/maps/{stream.name}")["regions"]
    embedded.client.ok("PUT", f"/maps/{stream.name}", [regions[0] | {"ends": "2000"}, *regions[1:]])
    receipt = sender.ok("POST", "/hl7", adt(postal_code=regions[0]["id"]), answer="receipt")
    assert receipt["created"] == 1
    assert "does not exist on that day" in receipt["warnings"][0]


def test_an_alarm_with_no_place_is_exported_and_shown(page, embedded):
    client = embedded.client
    stream = client.stream([{"id": "r00", "name": "Unassigned"}, *GRID[1:]])
    stream.monitor(MONITOR)
    stream.post(quiet(range(10)) + counts(10, r00=20))
    [alarm] = stream.alarms()
    [feature] = client.ok("GET", "/alarms", stream=stream.name, format="geojson")["features"]
    assert feature["geometry"] is None
    outlines = client.ok("GET", f"/maps/{stream.name}/outlines")
    assert outlines["features"][0]["geometry"] is None
    again = client.ok("PUT", f"/maps/{stream.name}", outlines, coordinates="planar")
    assert again["size"] == len(GRID)

    enter(page, embedded, reader(embedded, stream), f"/streams/{stream.name}")
    expect(page.get_by_role("cell", name="Unassigned", exact=True)).to_be_visible()
    page.goto(f"{embedded.url}/#/alarms/{alarm['id']}")
    expect(heading(page)).to_contain_text("20 cases in Unassigned")
    expect(page.locator(".atlas canvas")).to_be_visible()


def test_the_dashboard_takes_a_zipped_shapefile(page, embedded, tmp_path):
    (path := tmp_path / f"{unique('wards')}.zip").write_bytes(shapefile_zip(WARDS))
    enter(page, embedded, path="/setup")
    page.get_by_label("zipped shapefile").set_input_files(path)
    expect(page.get_by_text("2 regions, with geographic coordinates and 1 border")).to_be_visible()


@pytest.mark.slow
def test_the_commands_read_them_too(embedded, tmp_path):
    rows = [{"id": id_, "geom": shape, "ends": "2030"} for id_, shape in WARDS.items()]
    table = dbf(["REGION C 2", "DATE D 8", "CASES N 3"], [["01", "20240101", 3]])
    patient = {"resourceType": "Patient", "id": "p", "address": [{"postalCode": "02130"}]}
    condition = {"resourceType": "Condition", "id": "c", "onsetDateTime": "2024-01-05"}
    condition["subject"] = {"reference": "Patient/p"}
    condition["code"] = {"coding": [{"system": "http://hl7.org/fhir/sid/icd-10", "code": "J11"}]}
    files = {
        "map.gpkg": geopackage(wards=rows, others=rows[:1]),
        "a.dbf": table,
        "b.parquet": parquet(region=["02"], date=[date(2024, 1, 2)], cases=[4]),
        "bulk.zip": zipped(
            {f"{r['resourceType']}.ndjson": json.dumps(r) for r in (condition, patient)}
        ),
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    stream = embedded.client.stream(geopackage(wards=rows))
    done = epivigia("send", tmp_path / "a.dbf", "--stream", stream.name, url=embedded.url, key=KEY)
    assert cells(stream) == [("2024-01-01", "01", 3)], done.stderr
    stream, sender = hospital(embedded.client)
    done = epivigia("send", tmp_path / "bulk.zip", url=embedded.url, key=sender.key["key"])
    assert cells(stream) == [("2024-01-05", "02130", 1)], done.stderr
    inputs = "--regions", tmp_path / "map.gpkg", "--counts", tmp_path / "b.parquet", "--json"
    done = epivigia("run", *inputs, "--map-sheet", "wards")
    assert [step["step"] for step in json.loads(done.stdout)["timeline"]] == ["2024-01-02"]
