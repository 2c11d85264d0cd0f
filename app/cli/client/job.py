"""What `epivigia send` has been asked to do."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from app.cli.options import Layout
from app.intake.rows.export import TALLIES

Receipt = dict[str, Any]


@dataclass(frozen=True, slots=True)
class SendJob:
    path: Path
    layout: Layout
    stream: str | None
    source: str | None
    dry_run: bool
    partial: bool
    rejected: Path | None
    batch: int
    split: str | None = None
    replace: bool | None = None
    confirm: bool = False
    replace_since: date | None = None
    replace_until: date | None = None


def empty_receipt() -> Receipt:
    numbers = dict.fromkeys(("received", *TALLIES, "error_count"), 0)
    return {**numbers, "errors": [], "warnings": []}


def more_for(is_first: bool, is_last: bool) -> str | None:
    """A file of one batch leaves alone what another sender has asked for."""
    return "true" if not is_last else None if is_first else "false"
