"""The checks of new JavaScript can fail, and leave the exempt scripts alone."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOUND = """import { count } from "../words.js";

/** @param {number} cases */
export const told = (cases) => count(cases, "case");
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "complaint"),
    [
        (SOUND, None),
        (SOUND.replace("count(cases,", "count(cases.length,"), "TS2339"),
        (SOUND.replace("/** @param {number} cases */\n", ""), "TS7006"),
        (f"{SOUND}debugger;\n", "noDebugger"),
    ],
    ids=["sound", "wrong type", "no type", "lint"],
)
def test_a_new_script_is_linted_and_type_checked(script, complaint, tmp_path):
    if not (ROOT / "node_modules").exists() and not os.environ.get("CI"):
        pytest.skip("`make test-all` installs Biome and TypeScript")
    for name in (".ci", "app/dashboard/static"):
        shutil.copytree(ROOT / name, tmp_path / name)
    for name in ("package.json", "biome.json"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "node_modules").symlink_to(ROOT / "node_modules")
    (tmp_path / ".gitignore").write_text("node_modules\n")
    subprocess.run(["git", "init", "-q"], cwd=tmp_path, check=True)
    (views := tmp_path / "app/dashboard/static/views").mkdir(exist_ok=True)
    (views / "new.js").write_text(script)
    done = subprocess.run(["npm", "run", "lint"], cwd=tmp_path, capture_output=True, text=True)
    assert bool(done.returncode) == bool(complaint), done.stdout + done.stderr
    assert (complaint or "Types are sound") in done.stdout + done.stderr
