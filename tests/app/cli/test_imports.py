"""A command's start-up is most of a small job's time, so it imports only what it uses."""

import json
import random
import subprocess
import sys

import pytest

from tests.support.service import environment

OF_THE_SERVICE = {"fastapi", "sqlalchemy", "pydantic_settings", "httpx", "redis"}
KNOX = json.dumps({"detector": {"kind": "knox_cusum"}})
SCAN = json.dumps({"kind": "scan", "replicates": 9})


def imports_of(command, folder):
    program = (
        "import atexit, sys, app.cli.main as cli;"
        "atexit.register(lambda: print(*sys.modules)); cli.main()"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", program, *command], cwd=folder, env=environment(), text=True
    )
    return set(printed.splitlines()[-1].split())


@pytest.mark.parametrize("command", [["--help"], ["send", "--help"], ["sample", "."]])
def test_a_command_that_reads_no_table_leaves_out_polars(command, tmp_path):
    imported = imports_of(command, tmp_path)
    assert "typer" in imported
    assert "polars" not in imported


@pytest.mark.parametrize(
    ("command", "unused"),
    [
        (["run", "--events", "cases.csv", "--monitor", KNOX], set()),
        (
            ["analyse", "--regions", "regions.csv", "--counts", "counts.csv", "--analysis", SCAN],
            {"core.detectors.registry", "core.analyses.risk_map"},
        ),
    ],
    ids=["run", "analyse"],
)
def test_a_command_on_files_leaves_out_what_it_does_not_use(command, unused, tmp_path):
    draw = random.Random(0).random
    places = [f"r{n},{100 * draw()},{100 * draw()},1000" for n in range(60)]
    days = [f"2024-01-{1 + n % 28:02}" for n in range(60)]
    files = {
        "regions.csv": ["id,x,y,population", *places],
        "counts.csv": ["region,period,count", *(f"r{n},{day},2" for n, day in enumerate(days))],
        "cases.csv": ["id,x,y,age,time", *map(",".join, zip(places, days, strict=True))],
    }
    for name, lines in files.items():
        (tmp_path / name).write_text("\n".join(lines))
    imported = imports_of(command, tmp_path)
    assert "numba" in imported
    assert not imported & {*OF_THE_SERVICE, "scipy.spatial", *unused}
