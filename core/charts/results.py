"""What charts are drawn from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from core.numerics.arrays import Floats, Ints
from core.results.steps import Step


class Results(Protocol):
    """One monitor's steps, by position from 0."""

    @property
    def first(self) -> int:
        """The position of the oldest that has not expired."""

    def __len__(self) -> int: ...

    def items(self, first: int, count: int) -> Sequence[Step]: ...

    def cells(self, first: int, count: int) -> Iterator[tuple[Step, Floats]]:
        """Of an area monitor: each step with its regions' observed and expected counts."""

    def zones(self, first: int, count: int) -> Iterator[tuple[Step, Floats]]:
        """Of a detector of series: each step with its `zone_table`."""


@dataclass(frozen=True, slots=True)
class MemoryResults:
    """The results of a pass that is held in memory."""

    timeline: Sequence[Step]
    tables: Sequence[Floats]
    zone_tables: Sequence[Floats] = ()
    first: int = 0

    def __len__(self) -> int:
        return len(self.timeline)

    def items(self, first: int, count: int) -> Sequence[Step]:
        return self.timeline[first : first + count]

    def cells(self, first: int, count: int) -> Iterator[tuple[Step, Floats]]:
        return zip(self.items(first, count), self.tables[first : first + count], strict=False)

    def zones(self, first: int, count: int) -> Iterator[tuple[Step, Floats]]:
        return zip(self.items(first, count), self.zone_tables[first : first + count], strict=False)


class LocatedCases(NamedTuple):
    """Located events."""

    places: Floats
    times: Ints

    @classmethod
    def of(cls, rows: Sequence[Sequence[Any]]) -> "LocatedCases":
        """From rows of x, y and time."""
        places = np.array([row[:2] for row in rows], dtype=np.float64).reshape(-1, 2)
        return cls(places, np.array([row[2] for row in rows], dtype=np.int64))
