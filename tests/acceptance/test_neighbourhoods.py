"""Risk maps and context trees over HTTP, on the command line and in the dashboard."""

import json
from itertools import combinations

import numpy as np
import pytest
from playwright.sync_api import expect

from core.methods.context_tree import lattices
from tests.acceptance.test_dashboard import MARKUP, NAMED, enter, reader
from tests.support.scenes import counts, day
from tests.support.service import Client, epivigia, finished

pytestmark = pytest.mark.slow

TOWN = {
    "regions": [region | {"population": 1000} for region in NAMED],
    "adjacency": [
        [a["id"], b["id"]]
        for a, b in combinations(NAMED, 2)
        if abs(a["x"] - b["x"]) + abs(a["y"] - b["y"]) == 1
    ],
}
ROWS = counts(0, r11=40, r12=15)
LATTICE = lattices.as_rows(np.random.default_rng(0).random((24, 36)) < np.repeat([0.1, 0.8], 18))
COMPILING = 300_000
"""Milliseconds. An analysis compiles its kernels at low priority, beside the other tests."""


def start(stream, question):
    return finished(stream.client, stream.client.ok("POST", f"{stream.path}/analyses", question))


def test_a_risk_map_is_the_same_over_http_and_from_files_and_is_drawn(page, embedded, tmp_path):
    town = embedded.client.stream(TOWN)
    town.post(ROWS)
    enter(page, embedded, path=town.path)
    page.get_by_label("New analysis").select_option("risk_map")
    page.get_by_label("First period").fill("last week")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("neither a date")
    page.get_by_label("First period").fill(day(0))
    page.keyboard.press("Enter")
    finding = page.get_by_text(f"in 2 of 36 regions, most surely in {MARKUP}.")
    expect(finding).to_be_visible(timeout=COMPILING)

    question = {"kind": "risk_map", "graph": ["pruned", "hubs"], "chains": 2, "sweeps": 30}
    question |= {"warm_up": 0}
    (regions := tmp_path / "regions.json").write_text(json.dumps(TOWN))
    (rows := tmp_path / "counts.json").write_text(json.dumps(ROWS))
    files = "--regions", regions, "--counts", rows, "--html", (report := tmp_path / "report.html")
    done = epivigia("analyse", *files, "--analysis", json.dumps(question), "--json")
    assert json.loads(done.stdout) == start(town, question)["result"]
    assert "have not converged" in done.stderr
    page.goto(report.as_uri())
    expect(page.get_by_text("have not converged")).to_be_visible()
    page.get_by_label("Show").select_option("paths")
    expect(page.get_by_text("the steps between regions")).to_be_visible()
    assert page.locator("main img, main b").count() == 0


def test_a_lattice_is_uploaded_and_only_admins_see_occupied_cells(page, embedded, tmp_path):
    cases = embedded.client.stream(coordinates="planar")
    places = np.random.default_rng(0).uniform(0, 20, (200, 2)).tolist()
    cases.post([{"id": n, "time": day(0), "x": x, "y": y} for n, (x, y) in enumerate(places)])
    gridded = start(cases, {"kind": "context_tree"})
    assert "".join(gridded["result"]["local"]["lattice"]).count("1") > 100

    (path := tmp_path / "lattice.csv").write_text("\n".join(map(",".join, LATTICE)))
    enter(page, embedded, path=cases.path)
    page.get_by_label("New analysis").select_option("context_tree")
    page.get_by_label("Split into").select_option("2")
    page.get_by_label("Or a lattice").set_input_files(path)
    page.get_by_role("button", name="Start").click()
    expect(page.get_by_role("img", name="Context tree.")).to_have_count(3, timeout=COMPILING)
    expect(page.get_by_role("heading", name="Region B")).to_be_visible()

    printed = epivigia("analyse", "--lattice", path, "--analysis", '{"regions": 2}')
    assert (printed.returncode, "Region 1 has" in printed.stdout) == (0, True), printed.stdout

    uploaded = f"/analyses/{page.url.rpartition('/')[2]}"
    assert embedded.client.ok("GET", uploaded)["config"]["lattice"] == LATTICE
    with Client(embedded.url, reader(embedded, cases)) as limited:
        for view in uploaded, f"{cases.path}/analyses":
            assert LATTICE[0] not in json.dumps(limited.ok("GET", view))
        seen = limited.ok("GET", f"/analyses/{gridded['id']}")["result"]
    assert seen == gridded["result"] | {"local": None}
