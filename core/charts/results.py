"""What charts are drawn from."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from core.numerics.arrays import Floats, Ints
from core.results.steps import Step
from core.results.tables import Tables


class Results(ABC):
    """One monitor's steps, by position from 0."""

    first = 0
    """The position of the oldest that has not expired."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def items(self, first: int, count: int) -> Sequence[Step]: ...

    @abstractmethod
    def tables(self, first: int, count: int) -> Iterator[tuple[Step, Sequence[Tables]]]:
        """The steps that have any, each with its own and then those of its `strata`."""

    def cells(self, first: int, count: int) -> Iterator[tuple[Step, Floats]]:
        """Of a monitor on a map: each step with its regions' observed and expected counts."""
        for item, tables in self.tables(first, count):
            if (cells := tables[0].cells) is not None:
                yield item, cells

    def zones(self, first: int, count: int) -> Iterator[tuple[Step, Floats]]:
        """Of a detector of series, or of cases with no map: each step with its `zone_table`."""
        if any(tables[0].zones is not None for _, tables in self.tables(len(self) - 1, 1)):
            for item, tables in self.tables(first, count):
                if (zones := tables[0].zones) is not None:
                    yield item, zones


class MemoryResults(Results):
    """The results of a pass that is held in memory."""

    def __init__(self, timeline: Sequence[Step], tables: Sequence[Sequence[Tables]]) -> None:
        self._timeline, self._tables = timeline, tables

    def __len__(self) -> int:
        return len(self._timeline)

    def items(self, first: int, count: int) -> Sequence[Step]:
        return self._timeline[first : first + count]

    def tables(self, first: int, count: int) -> Iterator[tuple[Step, Sequence[Tables]]]:
        return zip(self.items(first, count), self._tables[first : first + count], strict=False)


class StratumResults(Results):
    """A monitor's steps, with the tables of one of its strata."""

    def __init__(self, results: Results, stratum: str) -> None:
        self._results, self._stratum, self.first = results, stratum, results.first

    def __len__(self) -> int:
        return len(self._results)

    def items(self, first: int, count: int) -> Sequence[Step]:
        return self._results.items(first, count)

    def tables(self, first: int, count: int) -> Iterator[tuple[Step, Sequence[Tables]]]:
        for item, tables in self._results.tables(first, count):
            own = dict(zip(item.get("strata", ()), tables[1:], strict=True)).get(self._stratum)
            # Before its first row, nothing was known of it.
            unknown = (None if table is None else table * np.nan for table in tables[0])
            yield item, [own or Tables(*unknown)]


class LocatedCases(NamedTuple):
    """Located events."""

    places: Floats
    times: Ints

    @classmethod
    def of(cls, rows: Sequence[Sequence[Any]]) -> "LocatedCases":
        """From rows of x, y and time."""
        places = np.array([row[:2] for row in rows], dtype=np.float64).reshape(-1, 2)
        return cls(places, np.array([row[2] for row in rows], dtype=np.int64))
