"""The service with every dependency at the oldest version that pyproject.toml allows."""

import re
import subprocess
import tomllib
from contextlib import ExitStack
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version
from shapely import box

from app.cli.main import COMMANDS
from tests.support.cluster import Cluster
from tests.support.gis_files import geopackage, parquet, shapefile_zip
from tests.support.hospitals import hospital, verdict
from tests.support.mailbox import Mailbox
from tests.support.messages import adt
from tests.support.readers import workbook
from tests.support.scenes import GRID, MONITOR, counts, quiet
from tests.support.service import KEY, Server, epivigia, eventually, finished

ROOT = Path(__file__).parents[2]
PROGRAMS = ROOT / ".venv" / "lowest" / "bin"
PROGRAM = str(PROGRAMS / "epivigia")
HELP = """
import typer.main
from app.cli.main import application

def show(command, *names):
    root([*names, "--help"], "epivigia", standalone_mode=False)
    for name, part in getattr(command, "commands", {}).items():
        show(part, *names, name)

show(root := typer.main.get_command(application()))
"""


def test_the_lowest_lock_has_each_dependency_at_its_bound():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    bounds = {}
    for text in project["dependencies"]:
        required = Requirement(text)
        [bound] = [Version(s.version) for s in required.specifier if s.operator in (">=", "==")]
        bounds[canonicalize_name(required.name)] = bound
    pins = re.findall(r"^([\w.-]+)==(\S+)", (ROOT / "requirements-lowest.lock").read_text(), re.M)
    locked = {(name, Version(version)) for name, version in pins if name in bounds}
    assert locked == set(bounds.items()), "run `make lock`, and raise any bound that it passes over"


@pytest.mark.slow
def test_every_command_shows_its_help():
    shown = subprocess.check_output([PROGRAMS / "python", "-c", HELP], text=True)
    for name in (*COMMANDS, "keys create"):
        assert f"Usage: epivigia {name} " in shown


@pytest.mark.slow
def test_the_service_reads_each_format_and_raises_an_alarm_on_both_databases(
    postgres, receiver, tmp_path
):
    def run(*arguments, **settings):
        done = epivigia(*arguments, program=PROGRAM, **settings)
        assert done.returncode == 0, done.stderr

    with ExitStack() as stack:
        mailbox = stack.enter_context(Mailbox())
        mail = {"smtp_url": f"smtp://127.0.0.1:{mailbox.port}", "mail_from": "alarms@example.org"}
        server = stack.enter_context(Server(tmp_path / "data", program=PROGRAM, **mail))
        client = server.client
        town = client.stream(GRID, timezone="America/Sao_Paulo")
        town.subscribe(receiver)
        client.ok("POST", "/webhooks", {"url": "mailto:duty@example.org", "streams": [town.name]})
        town.monitor(MONITOR)
        town.monitor({}, "recommended")

        rows = quiet(range(60))
        town.post(workbook(counts=[list(rows[0]), *(list(row.values()) for row in rows[:-72])]))
        town.post(parquet(**{name: [row[name] for row in rows[-72:]] for name in rows[0]}))
        lines = [",".join(map(str, [*row.values(), "São João"])) for row in counts(60, r11=40)]
        file = tmp_path / "counts.csv"
        file.write_text("\n".join(["region,period,count,expected,município", *lines]), "cp1252")
        assert client.post(f"/v1{town.path}/counts", files={"file": file.read_bytes()}).is_success
        run("send", file, "--stream", town.name, url=server.url, key=KEY)
        for monitor in ("m", "recommended"):
            assert "r11" in town.alarms(monitor)[-1]["regions"]
        assert "r11" in receiver.wait_for("alarm.opened")["data"]["regions"]
        assert "r11" in eventually(mailbox.messages)[0].as_string()
        client.ok("PUT", f"/maps/{town.name}/network", "a,b,distance\nr11,r55,1\n")
        scan = {"kind": "scan", "window": 2, "replicates": 9, "zones": {"shape": "network"}}
        found = finished(client, client.ok("POST", f"{town.path}/analyses", scan))
        assert found["result"]["clusters"][0]["regions"] == ["r11"]

        wards = {"01": box(-44, -20, -43.8, -19.8), "02": box(-43.8, -20, -43.6, -19.8)}
        in_metres = [{"id": "01", "geom": box(499_000, 7_999_000, 501_000, 8_001_000)}]
        for outlines in (shapefile_zip(wards), geopackage(31983, wards=in_metres)):
            weekly = client.stream(outlines, "geographic", period="epiweek")
            weekly.post({"region": "01", "period": "2024-01-03", "count": 1})
            assert client.ok("GET", f"/maps/{weekly.name}/outlines")["features"][0]["geometry"]
        _, sender = hospital(client)
        assert verdict(sender.post("/v1/hl7", content=adt()).text) == ("AA", "c1")
        for path in ("/", "/docs", "/openapi.json", "/metrics", "/v1/outbreaks?format=geojson"):
            assert client.get(path).is_success, path
        run("backup", "--data", server.folder, tmp_path / "backup.db")

    url, key = postgres.new_database(), (server.folder / "digest.key").read_text().strip()
    run("restore", tmp_path / "backup.db", database_url=url, digest_key=key)
    with Cluster(tmp_path, url, apis=1, workers=1, program=PROGRAM, digest_key=key) as cluster:
        town.client = cluster.client
        receiver.requests.clear()
        town.post(quiet(range(61, 70)) + counts(70, r44=40))
        eventually(lambda: ["r44"] in [m["data"]["regions"] for m in receiver.messages()])
    assert "Traceback" not in server.log.read_text() + cluster.log.read_text()
