"""What can be checked of the container files without a Docker engine."""

import re
import subprocess
import sys
from pathlib import Path

import typer
import yaml

from app.cli.main import application
from app.settings import Settings

ROOT = Path(__file__).parents[1]
COMPOSE = ROOT / "docker-compose.yml"


def test_the_compose_file_follows_the_compose_specification():
    schema = ["--builtin-schema", "vendor.compose-spec"]
    done = subprocess.run(
        [sys.executable, "-m", "check_jsonschema", *schema, COMPOSE], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_its_commands_and_settings_are_the_product_s():
    commands = typer.main.get_command(application()).commands
    ours = [s for s in yaml.safe_load(COMPOSE.read_text())["services"].values() if "build" in s]
    assert [service["command"][0] for service in ours] == ["migrate", "api", "worker"]
    for service in ours:
        name, *arguments = service["command"]
        commands[name].make_context(name, arguments)
        names = {variable.removeprefix("EPIVIGIA_").lower() for variable in service["environment"]}
        assert names <= Settings.model_fields.keys()


def test_no_secret_has_a_default():
    uses = re.findall(r"\$\{(\w*(?:PASSWORD|KEY))(.)(.?)", COMPOSE.read_text())
    assert len({name for name, *_ in uses}) == 3
    assert {colon + mark for _, colon, mark in uses} == {":?"}
