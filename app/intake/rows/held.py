"""What a stream holds already, as far as reading a file depends on it."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Final

CellKey = tuple[int, str, str, str]
"""A period, a region, a source and a stratum."""


@dataclass(frozen=True, slots=True)
class Held:
    extent: tuple[int, int] | None = None
    """Bounds on its times."""
    expires_before: date | None = None
    sources: Callable[[], Collection[str]] = frozenset
    cases_before: Callable[[Sequence[CellKey]], Sequence[int]] = lambda cells: [0] * len(cells)
    """For each cell, the cases of its region, source and stratum in all earlier periods."""


NOTHING: Final = Held()
