"""What can be checked of the container files without a Docker engine."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer
import yaml

from app.cli.main import application
from app.settings import Settings

ROOT = Path(__file__).parents[1]
COMPOSE = ROOT / "docker-compose.yml"
SECRETS = {
    "POSTGRES_PASSWORD": "first",
    "REDIS_PASSWORD": "second",
    "EPIVIGIA_ADMIN_KEY": "third",
    "EPIVIGIA_DIGEST_KEY": "fourth",
}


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
    assert {name for name, colon, mark in uses if colon + mark == ":?"} == SECRETS.keys()
    assert {colon + mark for _, colon, mark in uses if colon == ":"} == {":?"}


@pytest.fixture
def environments(tmp_path):
    """What Compose gives each container, for this `.env`. That needs no engine."""
    program = shutil.which("docker-compose", path=f"{ROOT}/.venv/compose/bin:{os.environ['PATH']}")
    if program is None:
        pytest.skip("docker-compose is not installed")
    shutil.copy(COMPOSE, tmp_path)

    def given(variables):
        (tmp_path / ".env").write_text("".join(f"{n}={v}\n" for n, v in variables.items()))
        command = [program, "config", "--format", "json"]
        services = json.loads(subprocess.check_output(command, cwd=tmp_path, env={}))["services"]
        return {name: service["environment"] for name, service in services.items()}

    return given


def test_compose_passes_on_every_setting_and_keeps_secrets_from_those_that_need_none(environments):
    names = {f"EPIVIGIA_{name.upper()}" for name in Settings.model_fields} - {"EPIVIGIA_MLLP_HOST"}
    settings = dict.fromkeys({*names, "SSL_CERT_FILE", "FORWARDED_ALLOW_IPS"}, "2575")
    found = environments(SECRETS | settings)
    assert settings.items() <= found["api"].items() & found["migrate"].items()
    withheld = {name for name, value in settings.items() if found["worker"][name] != value}
    assert withheld == {"EPIVIGIA_ADMIN_KEY", "EPIVIGIA_DIGEST_KEY", "EPIVIGIA_MLLP_KEY"}
    assert found["postgres"] == {"POSTGRES_USER": "epivigia", "POSTGRES_PASSWORD": "first"}
    assert found["redis"] == {"REDISCLI_AUTH": "second"}


def test_with_only_its_secrets_compose_uses_its_own_servers(environments):
    worker = environments(SECRETS)["worker"]
    assert worker["EPIVIGIA_DATABASE_URL"] == "postgresql://epivigia:first@postgres:5432/epivigia"
    assert worker["EPIVIGIA_REDIS_URL"] == "redis://:second@redis:6379/0"
