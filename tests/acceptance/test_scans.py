"""Scans, Knox tests and surfaces, through a running service and the command line."""

import json

import numpy as np
import pytest

from tests.support.service import epivigia, finished
from tests.support.shared_data import shared


@pytest.fixture
def client(embedded):
    return embedded.client


def upload(client, path, file, method="POST"):
    response = client.request(method, f"/v1{path}", content=shared(f"data/{file}").read_bytes())
    assert response.is_success, response.text


def analysed(client, stream, question):
    done = finished(client, client.ok("POST", f"{stream.path}/analyses", question))
    assert done["status"] == "done", done["reason"]
    return done


@pytest.fixture
def burkitt(client):
    stream = client.stream(coordinates="planar")
    upload(client, f"{stream.path}/events", "burkitt/events.csv")
    return stream


@pytest.mark.slow
def test_a_scan_is_the_same_over_http_and_from_files(client):
    upload(client, "/maps/fever", "nyc_fever/regions.csv", "PUT")
    stream = client.stream(kind="counts", map="fever")
    upload(client, f"{stream.path}/counts", "nyc_fever/counts.csv")
    question = {"kind": "scan", "model": "permutation", "window": 7, "zones": {"max_radius": 3}}
    result = analysed(client, stream, question)["result"]
    assert [round(c["statistic"], 6) for c in result["clusters"][:2]] == [3.845418, 3.164201]

    folder = shared("data/nyc_fever")
    arguments = ["--regions", folder / "regions.csv", "--counts", folder / "counts.csv"]
    arguments += ["--analysis", json.dumps(question)]
    assert json.loads(epivigia("analyse", *arguments, "--json").stdout) == result
    assert "3.845418" in epivigia("analyse", *arguments).stdout


def test_clusters_of_any_shape_need_the_stored_adjacency(client):
    upload(client, "/maps/brain?coordinates=planar", "nm_brain/regions.csv", "PUT")
    stream = client.stream(kind="counts", map="brain", period="year")
    upload(client, f"{stream.path}/counts", "nm_brain/counts_annual_population.csv")
    question = {"kind": "scan", "prospective": False, "search": "doubly", "max_cells": 59}
    question |= {"baseline": {"kind": "population"}, "replicates": 9, "agreement": True}
    refusal = client.post(f"/v1{stream.path}/analyses", json=question)
    assert (refusal.status_code, refusal.json()["errors"][0]["field"]) == (422, "search")
    upload(client, "/maps/brain/adjacency", "nm_brain/adjacency.csv", "PUT")
    result = analysed(client, stream, question)["result"]
    assert round(result["clusters"][0]["statistic"], 6) == 55.300748
    agreement = result["agreement"]
    each = (set(best["cells"]["1985"]) for best in agreement["searches"].values())
    assert set(agreement["cells"]["1985"]) == set.intersection(*each) != set()


def test_only_admins_see_the_knox_test_of_single_cases(client, burkitt):
    done = analysed(client, burkitt, {"kind": "knox_test", "radius": 5, "lag": 30, "local": True})
    assert (done["result"]["observed"], len(done["result"]["local"])) == (7, 188)
    shown = client.with_key("read").ok("GET", f"/analyses/{done['id']}")["result"]
    assert shown == done["result"] | {"local": None}
    arguments = ["--events", shared("data/burkitt/events.csv"), "--analysis"]
    printed = epivigia("analyse", *arguments, json.dumps(done["config"])).stdout
    assert "7 pairs are near and recent, against 4.69 expected" in printed


def test_a_surface_alarms_with_an_ellipse_and_is_served_as_a_grid(client, burkitt):
    detector = {"kind": "surface", "window": 30, "radius": 20, "lag": 180}
    burkitt.monitor({"detector": detector, "threshold": {"published": 0.5}})
    monitor = burkitt.settled()
    cluster = burkitt.alarms()[0]["cluster"]
    assert cluster["ellipse"]["semi_major"] >= cluster["ellipse"]["semi_minor"] > 0
    grid = client.ok("GET", f"{burkitt.path}/monitors/m/surface", size=100)
    assert (grid["step"], grid["bandwidth"]) == (188, monitor["learnt"]["bandwidth"])
    assert np.shape(grid["heights"]) == (len(grid["y"]), len(grid["x"]))
    assert np.max(grid["heights"]) == pytest.approx(monitor["statistic"], rel=0.2)

    burkitt.monitor({"detector": {"kind": "knox_cusum"}, "threshold": {"value": 5}}, "sum")
    assert client.get(f"/v1{burkitt.path}/monitors/sum/surface").status_code == 409


def test_point_shiryaev_roberts_alarms_where_r_does(client, burkitt):
    detector = {"kind": "point_shiryaev_roberts", "radius": 20, "epsilon": 0.5}
    burkitt.monitor({"detector": detector, "threshold": {"published": 1 / 161}})
    assert burkitt.settled()["warnings"]
    alarm = min(burkitt.alarms(), key=lambda alarm: alarm["first_step"])
    assert (alarm["first_step"], alarm["peak"]["start"]) == (148, "1970-11-29")
