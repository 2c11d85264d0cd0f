"""The data sets and reference results that lie beside the project, in `../shared`."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[3] / "shared"


def shared(relative: str) -> Path:
    """A file or folder there. Without it the test is skipped, or fails where `CI` is set."""
    path = ROOT / relative
    if not path.exists():
        reason = f"needs ../shared/{relative}, which is not there"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return path
