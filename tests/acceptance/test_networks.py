"""A map's network and neighbour lists, and the scans and monitors that follow them."""

import json

import pytest

from app.store import maps
from app.store.sql import backup
from app.store.sql.database import Database
from tests.acceptance.test_scans import analysed
from tests.support.scenes import GRID, counts, quiet
from tests.support.service import epivigia, unique

FERRY = "a,b,distance\nr00,r55,2\nr00,r01,9\nr54,r55,9\n"
ROWS = [
    row | {"stratum": stratum}
    for stratum in ("fever", "rash")
    for row in quiet(range(3)) + counts(3, r00=9, r55=9)
]


def test_a_scan_of_data_sets_along_a_network_is_the_same_over_http_and_from_files(client, tmp_path):
    stream = client.stream(GRID)
    stream.post(ROWS)
    question = {"kind": "scan", "zones": {"shape": "network"}, "data_sets": {}, "replicates": 9}
    question |= {"trend": "nonparametric"}
    refusal = client.post(f"/v1{stream.path}/analyses", json=question)
    assert (refusal.status_code, refusal.json()["errors"][0]["field"]) == (422, "zones.shape")
    assert client.ok("PUT", f"/maps/{stream.name}/network", FERRY.encode())["network_edges"] == 3
    result = analysed(client, stream, question)["result"]
    best = result["clusters"][0]
    assert (best["regions"], best["radius"]) == (["r00", "r55"], 2)
    assert [one["observed"] for one in best["data_sets"]] == [18, 18]

    arguments = ["--analysis", json.dumps(question)]
    files = {"regions": json.dumps(GRID), "counts": json.dumps(ROWS), "network": FERRY}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
        arguments += [f"--{name}", tmp_path / name]
    assert json.loads(epivigia("analyse", *arguments, "--json").stdout) == result


@pytest.fixture
def linked(client):
    path = f"/maps/{unique('map')}"
    client.ok("PUT", path, GRID)
    client.ok("PUT", f"{path}/network", FERRY.encode())
    client.ok("PUT", f"{path}/meta-locations", b"docks r00 r55\nisle r55\n")
    client.ok("PUT", f"{path}/neighbours", [["r01", "docks"], ["r55", "r01"], ["r02", "isle"]])
    return path


def test_the_parts_outlast_new_regions_but_for_those_that_are_gone(client, linked):
    assert client.ok("PUT", f"{linked}/network", [], dry_run=True).get("network_edges") is None
    assert client.put(f"/v1{linked}/meta-locations", json=[]).status_code == 422
    clash = client.put(f"/v1{linked}", json=[*GRID, {"id": "docks", "x": 9, "y": 9}])
    assert clash.status_code == 409 and "meta location docks" in clash.text
    client.ok("PUT", linked, GRID[:-1])
    stored = client.ok("GET", linked)
    assert stored["network"] == [{"a": "r00", "b": "r01", "distance": 9}]
    assert stored["neighbours"] == [["r01", "docks"], ["r02"]]
    assert stored["meta_locations"] == [["docks", "r00"]]
    client.ok("PUT", f"{linked}/network", [])
    assert "network" not in client.ok("GET", linked)


def test_the_parts_are_backed_up_and_restored(server, linked, tmp_path):
    source, target = Database(server.database_url), Database(tmp_path / "restored.db")
    try:
        backup.back_up(source, tmp_path / "backup.db")
        backup.restore(target, tmp_path / "backup.db")
        with target.read() as connection:
            query = maps.maps.select().where(maps.maps.c.name == linked.removeprefix("/maps/"))
            row = connection.execute(query).one()
    finally:
        source.close()
        target.close()
    assert row.network == [["r00", "r01", 9], ["r00", "r55", 2], ["r54", "r55", 9]]
    assert (row.neighbours[0], row.meta_locations[1]) == (["r01", "docks"], ["isle", "r55"])
