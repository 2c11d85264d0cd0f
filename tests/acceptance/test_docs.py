"""The manual's commands, run page by page as they are printed; and its links and settings."""

import json
import os
import re
import shutil
import signal
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from app.settings import Settings
from core.analyses.registry import AnalysisConfig
from core.plans.monitor_config import MonitorConfig
from tests.support.cluster import RedisServer, free_port
from tests.support.service import EPIVIGIA, environment, eventually
from tests.support.shared_data import shared

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOT_RUN = ("pip install", "docker compose")
"""Blocks with these need the package index, or a Docker engine."""

# Commands that a reader leaves running in another terminal go to the background, on loopback.
TERMINALS = r"""
set -eo pipefail
make() { command make --dry-run -C "$ROOT" "$@" >/dev/null; }
epivigia() {
  case $1 in
    serve | api)
      [ -z "$serving" ] || { kill "$serving"; wait "$serving" || true; }
      "$EPIVIGIA" "$@" --host 127.0.0.1 --port "$PORT" &
      serving=$!
      until curl -sf "localhost:$PORT/readyz"; do kill -0 "$serving"; sleep 0.1; done ;;
    worker)
      "$EPIVIGIA" "$@" &
      until curl -sf "localhost:$PORT/readyz" | grep '"workers":1'; do sleep 0.1; done ;;
    *) "$EPIVIGIA" "$@" ;;
  esac
}
"""


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(), re.M | re.S)


def script_of(page):
    """A page may take for granted the tutorial's files, its server and its shell functions."""
    script = "".join(b for b in blocks(page, "sh") if not any(word in b for word in NOT_RUN))
    if re.search(r"^api |epivigia send", script, re.M) and "api()" not in script:
        [functions] = (b for b in blocks(ROOT / "docs/tutorial.md", "sh") if b.startswith("api()"))
        script = f"epivigia serve\n{functions}{script}"
    if "--regions" in script and not re.search("epivigia sample|> *regions", script):
        script = f"epivigia sample\n{script}"
    return script


@pytest.fixture(scope="module")
def sharing(tmp_path_factory):
    """Many pages run the same monitors on the same sample, and need simulate them only once."""
    return {
        "PYTHONPATH": f"{ROOT / 'tests/support/shared_calibrations'}:{ROOT}",
        "TEST_CALIBRATIONS": str(tmp_path_factory.mktemp("calibrations")),
    }


@pytest.mark.slow
@pytest.mark.parametrize("page", [*filter(script_of, PAGES)], ids=lambda page: page.name)
def test_a_page_s_commands_run_and_print_what_it_says(page, tmp_path, request, sharing):
    port, script, log = free_port(), script_of(page), tmp_path / "output"
    local = {":8000": f":{port}", "9000": free_port(), "2575": free_port(), "/var/lib": tmp_path}
    if "NYCfever" in script:
        shutil.copytree(shared("data/nyc_fever/satscan"), tmp_path, dirs_exist_ok=True)
    variables = environment(url=f"http://localhost:{port}") | sharing
    variables |= {"ROOT": str(ROOT), "EPIVIGIA": EPIVIGIA, "PORT": str(port), "no_proxy": "*"}
    variables["PATH"] = f"{Path(EPIVIGIA).parent}:{variables['PATH']}"
    with ExitStack() as stack:
        if found := re.search(r"(postgresql://\S+).*(redis://\S+)", script, re.S):
            local[found[1]] = request.getfixturevalue("postgres").new_database()
            local[found[2]] = stack.enter_context(RedisServer(tmp_path)).wait().url
        script = re.sub("|".join(map(re.escape, local)), lambda m: str(local[m[0]]), script)
        shell = subprocess.Popen(
            ["bash", "-c", TERMINALS + script],
            cwd=tmp_path,
            env=variables,
            stdout=stack.enter_context(log.open("a")),
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
        stack.callback(end_group, shell.pid)
        assert shell.wait(300) == 0, log.read_text()[-3000:]
        shown = "".join(blocks(page, "text")).replace("…", "\n").splitlines()
        for part in shown:
            eventually(lambda part=part: squeezed(part) in squeezed(log.read_text()))
    assert "Traceback" not in log.read_text()


def end_group(leader):
    with suppress(ProcessLookupError):
        os.killpg(leader, signal.SIGTERM)


def squeezed(text):
    return " ".join(text.split())


def test_the_settings_that_pages_show_are_valid():
    checked = 0
    for page in PAGES:
        for text in blocks(page, "json"):
            document = json.loads(text)
            if document.keys() & {"detector", "threshold"}:
                checked += bool(MonitorConfig.model_validate(document))
            elif document.get("kind") not in (None, "counts", "events"):
                checked += bool(AnalysisConfig.model_validate(document))
    assert checked >= 5


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_every_page_and_every_setting_is_listed():
    assert [p.name for p in PAGES[1:] if f"docs/{p.name}" not in PAGES[0].read_text()] == []
    listed = (ROOT / "docs/operating.md").read_text()
    assert [
        name for name in Settings.model_fields if f"EPIVIGIA_{name.upper()}" not in listed
    ] == []
