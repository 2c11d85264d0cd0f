"""`epivigia sample`: the demo's city as files."""

import csv
import io
import json
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli.failure import CommandError


def sample(
    folder: Annotated[Path, typer.Argument(help="Where to write.", file_okay=False)] = Path(),
) -> None:
    """Write a synthetic city's map, counts and cases, with outbreaks in the last ten days."""
    from app.cli.demo import city

    town = city.City(datetime.now(UTC).date())
    days = range(len(town.days))
    counts = [row for day in days for name in city.SOURCES for row in town.counts(day, name)]
    files = {
        "regions.csv": _table(town.regions()),
        "regions.geojson": json.dumps(town.outlines()),
        "counts.csv": _table(counts),
        "cases.csv": _table([row for day in days for row in town.cases(day)]),
    }
    if taken := [name for name in files if (folder / name).exists()]:
        raise CommandError(f"{folder / taken[0]} exists; name another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (folder / name).write_text(text)
    except OSError as error:
        raise CommandError(f"cannot write to {folder}: {error.strerror}") from None
    print(f"Wrote {', '.join(files)}. All of it is synthetic.")


def _table(rows: list[dict[str, Any]]) -> str:
    writer = csv.DictWriter(text := io.StringIO(), list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
