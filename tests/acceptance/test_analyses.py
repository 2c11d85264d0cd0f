import json

import numpy as np
import pytest

from tests.support.scenes import GRID, MONITOR, counts, day, quiet
from tests.support.service import epivigia, eventually, finished

ROWS = [
    {"region": region["id"], "period": day(number), "count": count}
    for number, today in enumerate(np.random.default_rng(0).poisson(3, (70, len(GRID))).tolist())
    for region, count in zip(GRID, today, strict=True)
]
QUESTION = {
    "kind": "evaluation",
    "monitors": [{"threshold": {"false_alarm_every": 30}}],
    "outbreak": {"regions": ["r22", "r23"], "risk": 2},
    "replicates": 60,
    "steps": 1500,
}


@pytest.fixture
def town(client):
    stream = client.stream(GRID)
    stream.post(ROWS)
    return stream


@pytest.mark.slow
def test_an_evaluation_is_the_same_over_http_and_from_files(client, town, tmp_path):
    started = client.ok("POST", f"{town.path}/analyses", QUESTION)
    assert started["config"]["monitors"][0]["detector"]["kind"] == "multiscale"
    done = finished(client, started)
    assert (done["status"], done["progress"], done["version"]) == ("done", 1, 1)
    [monitor] = done["result"]["monitors"]
    assert done["result"]["background"]["cases_per_period"] == pytest.approx(108, rel=0.05)
    assert 0.8 * 30 < monitor["run_length"]["value"] < 2 * 30
    assert monitor["detected"]["value"] > 0.95
    assert 0 < monitor["delay"]["standard_error"] < monitor["delay"]["value"] < 4
    assert [a["id"] for a in client.all(f"{town.path}/analyses")] == [started["id"]]

    (tmp_path / "regions.json").write_text(json.dumps(GRID))
    (tmp_path / "counts.json").write_text(json.dumps(ROWS))
    arguments = ["--regions", tmp_path / "regions.json", "--counts", tmp_path / "counts.json"]
    arguments += ["--analysis", json.dumps(QUESTION)]
    assert json.loads(epivigia("analyse", *arguments, "--json").stdout) == done["result"]
    assert f"{monitor['delay']['value']:.2f} ±" in epivigia("analyse", *arguments).stdout


@pytest.mark.slow
def test_a_greater_risk_is_found_sooner_and_a_monitor_can_be_named(client, town):
    town.monitor({"threshold": {"value": 4}}, "ours")
    delays = []
    for risk in (1.7, 4):
        question = QUESTION | {
            "monitors": ["ours"],
            "outbreak": {"size": 3, "risk": risk},
            "steps": 200,
        }
        done = finished(client, client.ok("POST", f"{town.path}/analyses", question))
        delays.append(done["result"]["monitors"][0]["delay"]["value"])
    assert delays[0] > delays[1] + 1


@pytest.mark.slow
def test_what_an_evaluation_lacks_is_named(client, town):
    for change, field in [
        ({"outbreak": {"regions": ["atlantis"]}}, "outbreak.regions"),
        ({"monitors": ["nobody"]}, "monitors.0"),
        ({"replicate": 3}, "replicate"),
    ]:
        response = client.post(f"/v1{town.path}/analyses", json=QUESTION | change)
        assert (response.status_code, response.json()["errors"][0]["field"]) == (422, field)
    empty = client.stream(GRID)
    failed = finished(client, client.ok("POST", f"{empty.path}/analyses", {"kind": "evaluation"}))
    assert failed["status"] == "failed"
    assert "periods of counts are needed" in failed["reason"]


@pytest.mark.slow
def test_long_analyses_hold_up_no_alarm_and_can_be_cancelled(client, town):
    long = QUESTION | {"monitors": [{"threshold": {"value": 4}}] * 10, "steps": 100_000}
    paths = [
        f"/analyses/{client.ok('POST', f'{town.path}/analyses', long)['id']}" for _ in range(3)
    ]
    eventually(lambda: client.ok("GET", paths[0])["progress"])
    other = client.stream(GRID)
    other.monitor(MONITOR)
    other.post(quiet(range(3)) + counts(3, r11=20))
    assert len(other.alarms()) == 1
    assert [client.ok("GET", path)["status"] for path in paths] == ["running"] * 3
    for path in paths:
        client.ok("DELETE", path)
    short = long | {"monitors": long["monitors"][:1], "steps": 50, "replicates": 2}
    assert finished(client, client.ok("POST", f"{town.path}/analyses", short))["status"] == "done"
