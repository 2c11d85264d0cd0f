"""Uploads, dry runs, look-ups, exports and `epivigia send`."""

import csv
import io
import json
import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import shapely

from tests.support.messages import adt
from tests.support.readers import workbook
from tests.support.scenes import GRID, MONITOR, counts, day, quiet
from tests.support.service import KEY, epivigia, unique
from tests.support.shared_data import shared


def table(client, path, **query):
    response = client.get(f"/v1{path}", params=query | {"format": "csv"})
    assert response.headers["content-type"] == "text/csv; charset=utf-8", response.text
    return list(csv.DictReader(io.StringIO(response.content.decode("utf-8-sig"), newline="")))


def features(client, path, **query):
    return client.ok("GET", path, format="geojson", **query)["features"]


def totals(stream, **query):
    cells = stream.client.all(f"{stream.path}/counts", **query)
    return [(cell["period"], cell["region"], cell["count"]) for cell in cells]


def test_an_upload_is_previewed_and_then_stored_under_the_streams_mapping(client):
    mapping = {"columns": {"region": "Bairro", "count": "N"}, "date_format": "day_first"}
    stream = client.stream(GRID, mapping=mapping)
    rows = [
        ["Boletim"],
        ["Bairro", "Data", "N"],
        ["r00", "01/02/2024", 3],
        ["r01", "01/02/2024", -1],
    ]
    upload = {"files": {"file": ("casos.xlsx", workbook(Casos=rows))}}
    preview = client.post(f"/v1{stream.path}/counts?dry_run=true", **upload)
    assert preview.status_code == 200
    preview = preview.json()
    assert preview["sample"] == [{"region": "r00", "period": "2024-02-01", "count": 3}]
    assert (preview["read_as"]["sheet"], preview["read_as"]["header_row"]) == ("Casos", 2)
    assert preview["read_as"]["columns"]["count"] == ["n"]
    assert (preview["created"], preview["rejected"], preview["errors"][0]["row"]) == (1, 1, 4)
    assert (client.ok("GET", stream.path)["version"], totals(stream)) == (0, [])
    assert client.all(f"{stream.path}/sources") == []
    path = f"/v1{stream.path}/counts?negatives=zero&date_format=month_first"
    assert client.post(path, **upload).status_code == 202
    assert totals(stream) == [("2024-01-02", "r00", 3), ("2024-01-02", "r01", 0)]


def test_no_option_is_passed_over(client):
    stream = client.stream(GRID)
    row, path = {"region": "r00", "period": day(0), "count": 1}, f"/v1{stream.path}/counts"
    misspelt = client.post(f"{path}?dry-run=true", json=row)
    assert (misspelt.status_code, totals(stream)) == (422, [])
    assert "`dry-run` is not an option here" in misspelt.text
    for source in "ab":
        stream.post(row, source=source)
    assert totals(stream) == [(day(0), "r00", 2)]
    assert (
        client.with_key("write", source="a").post(f"{path}?source=b", json=row).status_code == 403
    )
    before = client.ok("GET", f"/maps/{stream.name}")
    preview = client.ok("PUT", f"/maps/{stream.name}/adjacency", "a;b\nr00;r55", dry_run=True)
    assert (preview["adjacent_pairs"], preview["read_as"]["separator"]) == (1, ";")
    assert client.ok("GET", f"/maps/{stream.name}") == before


def test_a_sender_looks_up_only_its_own_rows(client):
    stream = client.stream(GRID)
    row = {"region": "r00", "period": day(0), "source": "a"}
    for sent in (row | {"count": 1}, row | {"count": 2}, row | {"count": 7, "source": "b"}):
        stream.post(sent)
    sender = client.with_key("write", source="a")
    assert sender.all(f"{stream.path}/lookup", region="r00", period=day(0)) == [
        {"current": True, "version": 2, "row": row | {"count": 2}},
        {"current": False, "version": 1, "row": row | {"count": 1}},
    ]
    assert sender.get(f"/v1{stream.path}/lookup?source=b").status_code == 403
    assert totals(stream) == [(day(0), "r00", 9)]


def test_a_list_in_many_parts_is_stored_whole_or_not_at_all(client):
    stream = client.stream(GRID, kind="events", period="year")
    rows = "id,time,region\n" + "".join(f"{n},1969-12-31 12:00,r00\n" for n in range(10_050))
    assert client.post(f"/v1{stream.path}/events", content=rows + "x,,r00").status_code == 422
    assert stream.post(rows)["created"] == 10_050
    version = stream.post(rows + "0,1970-01-01,r01\nstray,2024-01-01,r01", partial=True)["version"]
    assert client.ok("GET", stream.path)["version"] == version
    assert totals(stream, limit=1) == [("1969", "r00", 10_049), ("1970", "r01", 1)]
    assert totals(stream, since="1970") == [("1970", "r01", 1)]


def test_exports_of_an_outbreak_on_a_map_of_outlines(client):
    def square(region):
        box = shapely.box(
            region["x"] - 0.5, region["y"] - 0.5, region["x"] + 0.5, region["y"] + 0.5
        )
        properties = {"id": region["id"], "name": "=SÃO()"}
        return {"type": "Feature", "properties": properties, "geometry": box.__geo_interface__}

    stream = client.stream(
        {"type": "FeatureCollection", "features": list(map(square, GRID))}, "planar"
    )
    outlines = client.ok("GET", f"/maps/{stream.name}/outlines")["features"]
    assert [(f["id"], f["properties"]["x"]) for f in outlines] == [(r["id"], r["x"]) for r in GRID]
    stream.monitor(MONITOR)
    stream.post(quiet(range(2)) + counts(2, r11=20, r12=20))
    [alarm] = stream.alarms()
    client.ok("POST", f"/alarms/{alarm['id']}/acknowledge", {"note": '@x;=1+1\n"-2'})

    [row] = table(client, "/alarms", stream=stream.name)
    assert (row["id"], row["regions"], row["observed"]) == (alarm["id"], "r11|r12", "40")
    assert row["note"] == "'@x;'=1+1\n'\"-2"
    [feature] = features(client, "/alarms", stream=stream.name)
    assert shapely.geometry.shape(feature["geometry"]).equals(shapely.box(0.5, 0.5, 1.5, 2.5))
    assert feature["properties"]["note"].startswith("@x")

    timeline, path = stream.timeline(), f"{stream.path}/monitors/m/timeline"
    best = [row for row in table(client, path, limit=1) if row["rank"] in ("", "1")]
    assert [(row["step"], float(row["statistic"])) for row in best] == [
        (item["step"], item["statistic"]) for item in timeline
    ]
    assert len(features(client, path)) == sum(len(item["clusters"]) for item in timeline)

    cells = table(client, f"{stream.path}/counts")
    assert (len(cells), cells[0]["name"]) == (108, "'=SÃO()")
    exported = client.get(f"/v1{stream.path}/counts?format=csv").content
    copy = client.stream(GRID)
    copy.post(exported)
    assert totals(copy) == totals(stream, limit=7)
    sums = features(client, f"{stream.path}/counts", since=day(1))
    assert {f["id"]: f["properties"]["count"] for f in sums}["r11"] == 22


def test_satscans_files_over_http(embedded):
    client, name = embedded.client, unique("nm")
    folder = shared("data/nm_brain")
    preview = client.ok(
        "PUT", f"/maps/{name}", (folder / "satscan/nm.geo").read_bytes(), dry_run=True
    )
    assert (preview["read_as"]["format"], preview["sample"][0]["lat"]) == ("satscan", 35.101046)
    assert client.get(f"/v1/maps/{name}").status_code == 404
    stream = client.stream((folder / "satscan/nm.geo").read_bytes(), period="year")
    path = f"/maps/{stream.name}"
    population = client.ok("PUT", f"{path}/population", (folder / "satscan/nm.pop").read_bytes())
    assert population["population_rows"] == 3456
    client.ok("PUT", f"{path}/outlines", (folder / "counties.geojson").read_bytes())
    outlines = client.ok("GET", f"{path}/outlines")["features"]
    assert sum(f["geometry"]["type"].endswith("Polygon") for f in outlines) == 32
    assert stream.post((folder / "satscan/nm.cas").read_bytes())["received"] == 1175
    assert sum(count for *_, count in totals(stream)) == 1175


@pytest.mark.slow
def test_when_cases_stop_periods_go_on_and_a_backlog_lands_on_its_own_days(embedded, receiver):
    first = datetime.now(UTC).date() - timedelta(20)
    regions = [region | {"population": 1000} for region in GRID]
    stream = embedded.client.stream(regions, kind="events", clock="wall")
    stream.subscribe(receiver)
    stream.monitor(
        MONITOR | {"baseline": {"kind": "population", "rate": 0.001, "dispersion": None}}
    )

    def cases(number, many=1, **more):
        row = {"time": day(number, first), "region": "r11", "source": "lab"} | more
        return [row | {"id": f"{number}-{n}"} for n in range(many)]

    stream.post([case for number in range(5) for case in cases(number)] + cases(5, 20))
    assert stream.timeline()[-1]["step"] >= day(20, first)
    assert [alarm["state"] for alarm in stream.alarms()] == ["resolved"]
    assert receiver.wait_for("source.silent")["data"]["source"] == "lab"
    stream.post([c for n in range(13, 20) for c in cases(n, reported_at=day(20, first))])
    assert totals(stream, since=day(6, first)) == [(day(n, first), "r11", 1) for n in range(13, 20)]
    assert [alarm["state"] for alarm in stream.alarms()] == ["resolved"]
    assert not embedded.client.all(f"{stream.path}/sources")[0]["silent"]


@pytest.fixture
def flaky(embedded):
    """A proxy that loses the answer to the first post, and is busy for the third."""
    bodies = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            bodies.extend([body] if body else [])
            if body and len(bodies) == 3:
                return self.send_error(503)
            key = {"authorization": self.headers["authorization"]}
            answer = embedded.client.request(self.command, self.path, content=body, headers=key)
            if not (body and len(bodies) == 1):
                self.send_response(answer.status_code)
                self.end_headers()
                self.wfile.write(answer.content)
            return None

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{proxy.server_port}", bodies
        proxy.shutdown()


@pytest.mark.slow
def test_send_checks_the_whole_file_then_sends_it_in_batches(embedded, flaky, tmp_path):
    stream = embedded.client.stream(GRID, kind="events")
    url, bodies = flaky
    file = tmp_path / "list.csv"
    lines = ["Zyxwell;01/02/2024;r00"] * 4 + ["=Quillon;13/02/2024;atlantis", "Zyxwell;02/02/2024"]
    file.write_text("\n".join(["Patient;Date;Region", *lines]), "utf-16")
    key = embedded.client.with_key("write", source="lab").key["key"]

    def send(*arguments):
        return epivigia("send", file, "--stream", stream.name, *arguments, url=url, key=key)

    preview = send("--dry-run")
    assert "encoding 'utf-16'" in preview.stdout
    assert "2024-02-01T00:00:00" in preview.stdout
    refused = send()
    assert (refused.returncode, bodies) == (1, [])
    assert "list.csv, row 6, region: `atlantis` is not a region" in refused.stderr
    rejected = tmp_path / "list.csv.rejected.csv"
    rows = list(csv.reader(rejected.read_text("utf-8-sig").splitlines()))
    assert [[row[0], *row[2:]] for row in rows[1:]] == [
        ["6", "'=Quillon", "13/02/2024", "atlantis"],
        ["7", "Zyxwell", "02/02/2024"],
    ]
    assert rejected.stat().st_mode & 0o077 == 0

    done = send("--partial", "--batch", 2, "--json")
    receipt = json.loads(done.stdout)
    assert (done.returncode, done.stderr.count("trying again")) == (0, 2)
    assert (receipt["received"], receipt["created"] + receipt["unchanged"]) == (6, 4)
    assert totals(stream) == [("2024-02-01", "r00", 4)]
    assert b"Zyxwell" not in b"".join(bodies)
    other = {"partial": True, "date_format": "day_first"}
    assert stream.questions(file.read_bytes(), **other)["second_source"]["copies=skip"] == 0
    assert stream.post(file.read_bytes(), accept="second_source", **other)["created"] == 4
    again = embedded.client.with_key("write", source="lab")
    assert (
        again.ok("POST", f"{stream.path}/events", file.read_bytes(), partial=True)["unchanged"] == 4
    )


def test_send_takes_messages_and_names_what_is_amiss(embedded, tmp_path):
    stream = embedded.client.stream(case_definition={"icd10": ["J11"]})
    key = embedded.client.with_key("write", streams=[stream.name]).key["key"]
    (file := tmp_path / "feed.hl7").write_text(adt() + adt(visit="") + adt(visit="2", diagnosis=""))
    done = epivigia("send", file, url=embedded.url, key=key)
    assert "3 received: 1 created, 0 updated, 0 unchanged, 1 rejected, 1 filtered" in done.stdout
    assert (done.returncode, "row 2, PV1-19" in done.stderr) == (1, True)
    assert "401" in epivigia("send", file, url=embedded.url, key=KEY + "x").stderr
