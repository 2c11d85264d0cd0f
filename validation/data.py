"""The public data sets, from the folder `shared` beside the project."""

from pathlib import Path

SHARED = Path(__file__).parents[2] / "shared"


def path(relative):
    if not (found := SHARED / "data" / relative).exists():
        raise SystemExit(f"this section needs {found}")
    return found
