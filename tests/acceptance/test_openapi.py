"""schemathesis against the OpenAPI document, on a server of its own, since it deletes things."""

import subprocess
from pathlib import Path

import pytest

from tests.support.cluster import Cluster
from tests.support.scenes import GRID, MONITOR, counts, quiet
from tests.support.service import EPIVIGIA, KEY, Stream, environment

pytestmark = pytest.mark.slow

CHECKS = (
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
)


@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
def test_no_answer_is_a_500_or_departs_from_the_document(kind, request, tmp_path, receiver):
    url = f"sqlite:///{tmp_path / 'db'}"
    if kind == "postgresql":
        url = request.getfixturevalue("postgres").new_database()
    with Cluster(tmp_path, url, apis=1, workers=1, forked=True) as server:
        client = server.client
        client.ok("PUT", "/maps/town", {"regions": GRID})
        client.ok("PUT", "/streams/town", {"kind": "counts", "map": "town", "clock": "data"})
        town = Stream(client, "town", "counts")
        town.monitor(MONITOR)
        town.post(quiet(range(2)) + counts(2, r11=20))
        ids = {
            "alarms": town.alarms()[0]["id"],
            "webhooks": town.subscribe(receiver)["id"],
            "analyses": client.ok("POST", "/streams/town/analyses", {"kind": "evaluation"})["id"],
        }
        # With no worker, no generated webhook URL is ever called, and no generated monitor run.
        server.workers[0].stop()
        settings = ['[parameters]\nstream = "town"\nmap = "town"\nmonitor = "m"\nwait = 0']
        settings += [
            f'[[operations]]\ninclude-path-regex = "^/v1/{resource}/"\n'
            f'parameters = {{ id = "{value}" }}'
            for resource, value in ids.items()
        ]
        (tmp_path / "schemathesis.toml").write_text("\n".join(settings))
        command = [
            *(Path(EPIVIGIA).with_name("schemathesis"), "run", f"{server.url}/openapi.json"),
            *("--header", f"Authorization: Bearer {KEY}", "--checks", ",".join(CHECKS)),
            *("--phases", "examples,fuzzing", "--max-examples", "15", "--seed", "1", "--no-color"),
        ]
        # First with everything in place; then what replaces or removes it.
        changes = "^(delete_.*|put_map|put_stream|put_monitor)$"
        for choice in ("--exclude-operation-id-regex", "--include-operation-id-regex"):
            done = subprocess.run(
                [*command, choice, changes],
                cwd=tmp_path,
                env=environment(),
                capture_output=True,
                text=True,
            )
            assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-2000:]
            assert " passed" in done.stdout
    assert "Traceback" not in server.log.read_text()
