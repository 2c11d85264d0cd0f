"""A table of raw values, whatever format it came in."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Final

from app.intake.problems import Problem

ABSENT: Final = object()
"""A JSON object's missing key, as against its null."""


@dataclass(slots=True)
class Table:
    columns: dict[str, Sequence[object]]
    """By `heading`."""
    rows: Sequence[int]
    """The number by which to name each row."""
    problems: list[Problem] = field(default_factory=list)
    """Rows that could not be split into columns, and are not among `rows`."""


def heading(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())
