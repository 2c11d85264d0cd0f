"""A client that openapi-python-client makes from the OpenAPI document, used as its owner would."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.scenes import GRID, MONITOR
from tests.support.service import KEY, environment

GENERATOR = Path(sys.prefix) / "generator" / "bin"
PROGRAM = """
import json, sys
from client import AuthenticatedClient
from client.api.alarms import list_alarms
from client.api.monitors import get_monitor
from client.api.observations import post_events
from client.models import EventRow

url, key, stream = sys.argv[1:]
client = AuthenticatedClient(url, key, httpx_args={"trust_env": False})
for n in range(40):
    case = EventRow(id=str(n), time=f"2026-01-{min(n + 1, 10):02}", region="r11")
    receipt = post_events.sync(stream, client=client, body=case)
    assert receipt.created == 1, receipt
get_monitor.sync(stream, "m", client=client, wait=receipt.version)
[alarm] = list_alarms.sync(client=client, stream=stream).items
cluster = alarm.cluster
print(json.dumps([alarm.state, cluster.observed, cluster.regions, alarm.created_at.year]))
"""


@pytest.mark.slow
def test_it_has_every_operation_and_posts_a_case_and_reads_an_alarm(embedded, tmp_path):
    if not GENERATOR.exists() and not os.environ.get("CI"):
        pytest.skip("`make test-all` installs openapi-python-client")
    document = embedded.client.get("/openapi.json").json()
    (tmp_path / "openapi.json").write_text(json.dumps(document))
    (tmp_path / "settings.json").write_text('{"post_hooks": []}')

    def run(*command):
        done = subprocess.run(
            command, cwd=tmp_path, env=environment(), capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    options = "--path openapi.json --config settings.json --meta none --output-path client"
    said = run(GENERATOR / "openapi-python-client", "generate", *options.split())
    assert "Unable to" not in said, said
    operations = {o["operationId"] for path in document["paths"].values() for o in path.values()}
    assert operations == {file.stem for file in tmp_path.glob("client/api/*/[a-z]*.py")}, said

    town = embedded.client.stream(GRID, kind="events")
    town.monitor(MONITOR | {"baseline": {"kind": "forecast", "warm_up": 4, "guard": 1}})
    printed = run(GENERATOR / "python", "-c", PROGRAM, embedded.url, KEY, town.name)
    [alarm] = town.alarms()
    year = int(alarm["created_at"][:4])
    assert json.loads(printed) == ["open", alarm["cluster"]["observed"], ["r11"], year]
    assert alarm["cluster"]["observed"] >= 31
