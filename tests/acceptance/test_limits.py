"""Past a limit comes a clear refusal, from an API that has little memory and little CPU time."""

import gzip
import json
import resource
import socket
import sys

import psutil
import pytest

from app import limits
from tests.support.hospitals import hospital
from tests.support.messages import adt
from tests.support.scenes import GRID, day
from tests.support.service import KEY, Server

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="caps another process by prlimit"),
]

MORE_MEMORY = 700 << 20
MORE_CPU_SECONDS = 30


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("capped") / "data", requests_per_second="20") as server:
        server.client.stream(GRID).monitor({"threshold": {"value": 1}})
        [server.api] = server.children("api")
        yield server


@pytest.fixture
def refused(capped):
    """Past either cap the API dies or answers 500, and the test fails."""
    api = capped.api
    used = api.memory_info().data + MORE_MEMORY, int(sum(api.cpu_times()[:2])) + MORE_CPU_SECONDS
    for kind, cap in zip((resource.RLIMIT_DATA, resource.RLIMIT_CPU), used, strict=True):
        api.rlimit(kind, (cap, resource.RLIM_INFINITY))

    def send(method, path, body, status, cause):
        content = json.dumps(body) if isinstance(body, dict | list) else body
        response = capped.client.request(method, f"/v1{path}", content=content)
        assert response.status_code == status, response.text[:500]
        assert cause in response.json()["detail"]
        assert api.status() != psutil.STATUS_ZOMBIE

    return send


@pytest.fixture
def town(capped):
    return capped.client.stream(GRID)


def test_a_body_announced_as_too_large_is_refused_unread(capped):
    with socket.create_connection(("127.0.0.1", capped.client.base_url.port), timeout=30) as sender:
        head = f"PUT /v1/maps/m HTTP/1.1\r\nhost: x\r\nauthorization: Bearer {KEY}\r\n"
        sender.sendall(f"{head}content-length: {10**12}\r\n\r\n".encode())
        assert b" 413 " in sender.recv(4096)


def test_body_size(refused, town):
    endless = (b" " * (1 << 20) for _ in range((limits.BODY_BYTES >> 20) + 1))
    refused("POST", f"{town.path}/counts", endless, 413, "128 MB")
    refused("PUT", town.path, b" " * (limits.SETTINGS_BYTES + 1), 413, "4 MB")
    bomb = gzip.compress(b"0" * (16 << 20)) * 600
    refused("POST", f"{town.path}/counts", bomb, 413, "decompressed")


def test_nesting(refused, town):
    refused("POST", f"{town.path}/counts", b"[" * 1_000_000, 422, "nested")
    refused("PUT", f"{town.path}/monitors/m", b'{"zones":' * 100_000, 422, "nested")


def test_rows_and_values(refused, town):
    path = f"{town.path}/counts"
    refused("POST", path, b"region,period,count\n" + b"r\n" * 50_000_000, 413, "rows")
    refused("POST", path, b"[" + b"{}," * 40_000_000 + b"{}]", 413, "rows")
    refused("POST", path, b"[" + b"0," * 60_000_000 + b"0]", 413, "rows")
    refused("POST", path, b"region" + b"," * 100_000_000, 413, "values")


def test_columns_and_keys(refused, town):
    path, row = f"{town.path}/counts", {"region": "r00", "period": day(0), "count": 1}

    def widened(width):
        return row | {f"x{n}": "a" for n in range(width - len(row))}

    def as_csv(wide):
        return f"{','.join(wide)}\n{','.join(map(str, wide.values()))}\n"

    town.post(as_csv(widened(10_000)))
    refused("POST", path, as_csv(widened(10_001)), 413, "10,000 columns")
    town.post([widened(500)])
    refused("POST", path, [widened(501)], 413, "500 different keys")
    refused("POST", path, f"{json.dumps(widened(501))}\n" * 2, 413, "500 different keys")
    refused("PUT", "/maps/wide", as_csv({"id": 1, "x": 0, "y": 0} | widened(10_001)), 413, "10,000")


def test_cells_of_a_wide_table(refused, town):
    days = ",".join(map(day, range(-2000, 0)))
    table = f"region,{days}\n" + f"r00{',1' * 2000}\n" * 1001
    refused("POST", f"{town.path}/counts", table, 413, "2,000,000 cells")


def test_texts(refused, town, capped):
    row = {"region": "r00", "period": day(0), "count": 1}
    town.post(row | {"stratum": "s" * 200})
    refused("POST", f"{town.path}/counts", row | {"stratum": "s" * 201}, 422, "200")
    cases = capped.client.stream(coordinates="planar")
    case = {"id": "k" * 201, "time": day(0), "x": 0, "y": 0}
    refused("POST", f"{cases.path}/events", case, 422, "200")
    refused("PUT", "/maps/named", [{"id": "r", "x": 0, "y": 0, "name": "n" * 201}], 422, "200")


def test_hospital_messages(refused, capped):
    hospital(capped.client)
    refused("POST", "/hl7?answer=receipt", "MSH|^~\\&|\r" * 10_001, 413, "10,000 messages")
    bundle = {"resourceType": "Bundle", "type": "collection", "entry": [{}] * 50_001}
    answer = capped.client.post("/v1/fhir", json=bundle)
    assert (answer.status_code, "50,000 entries" in answer.text) == (413, True)
    answer = capped.client.post("/v1/hl7", content=adt() + "\rOBX" + "|" * 200_000)
    assert "MSA|AE" in answer.text
    assert "200,000 values" in answer.text


def test_points_of_outlines(refused):
    ring = b"[0,0]," * 2_000_000 + b"[0,0]"
    shape = b'{"type":"Feature","id":"a","geometry":{"type":"Polygon","coordinates":[[%s]]}}'
    refused("PUT", "/maps/fine", shape % ring, 413, "2,000,000 points")


def test_a_million_bad_rows_get_an_answer_of_bounded_size(refused, town):
    refused(
        "POST",
        f"{town.path}/counts",
        b"region,period,count\n" + b"x,y,z\n" * 1_000_000,
        422,
        "1,000,000 bad rows",
    )


def test_regions(refused):
    rows = "".join(f"{n},{n},0\n" for n in range(limits.REGIONS + 1))
    refused("PUT", "/maps/huge", f"id,x,y\n{rows}", 413, "100,000 regions")


def test_zones_times_window(refused, capped):
    stream = capped.client.stream(
        [{"id": n, "x": n % 77 + n / 9e3, "y": n // 77} for n in range(5570)]
    )
    path = f"{stream.path}/monitors/m"
    refused("PUT", path, {"zones": {"max_regions": 5000}}, 422, "zones")
    refused("PUT", path, {"zones": {"max_radius": 1000}}, 422, "zones")
    refused("PUT", path, {"zones": {"shape": "ellipse", "max_regions": 40}}, 422, "zones")
    refused(
        "PUT",
        path,
        {"zones": {"max_regions": 30}, "detector": {"kind": "alr", "window": 300}},
        422,
        "window",
    )
    refused("PUT", path, {"baseline": {"span": 1800}}, 422, "span")


def test_time_span(refused, town):
    town.post({"region": "r00", "period": day(0), "count": 1})
    row = {"region": "r00", "period": "1924-01-01", "count": 1}
    refused("POST", f"{town.path}/counts", row, 422, "1924-01-01")
    stream = {"kind": "counts", "map": town.name, "start": "1900-01-01"}
    refused("PUT", "/streams/old", stream, 422, "20,000 periods")


def test_replicates(refused, town):
    analysis = {"kind": "evaluation", "replicates": 10**9}
    refused("POST", f"{town.path}/analyses", analysis, 422, "replicates")


def test_request_rate_is_limited_for_each_key(capped):
    greedy = capped.client.with_key("read")
    answers = (greedy.get("/v1/me") for _ in range(5000))
    refusal = next(answer for answer in answers if not answer.is_success)
    assert (refusal.status_code, refusal.headers["retry-after"]) == (429, "1")
    assert capped.client.get("/v1/me").is_success
