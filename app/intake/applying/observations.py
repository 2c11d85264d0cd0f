"""The rows that a file has for one stream, and the stream that they are read for."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cached_property
from typing import Any, Final, overload

import polars as pl

from app.intake.rows.batch import Batch
from core.geography.maps import Map
from core.streams.observations import as_count, as_event
from core.streams.schemas import KEYS, SCHEMAS
from core.streams.settings import StreamConfig

CellKey = tuple[int, str, str, str]
"""A period, a region, a source and a stratum."""


@dataclass(frozen=True, slots=True)
class Held:
    """What a stream holds already, as far as reading a file depends on it."""

    extent: tuple[int, int] | None = None
    """Bounds on its times."""
    expires_before: date | None = None
    sources: Callable[[], Collection[str]] = frozenset
    cases_before: Callable[[Sequence[CellKey]], Sequence[int]] = lambda cells: [0] * len(cells)
    """For each cell, the cases of its region, source and stratum in all earlier periods."""


NOTHING: Final = Held()


@dataclass(frozen=True, slots=True)
class Target:
    stream: StreamConfig
    map: Map | None
    now: datetime
    source: str | None = None
    """The only one that the rows may be sent as."""
    held: Held = NOTHING


def may_repeat(column: pl.Series) -> pl.Series:
    """Flags all values that occur again, and hardly any other, in far less memory than a set."""
    hashes = column.hash()
    ordered = hashes.sort()
    return hashes.is_in(ordered.filter(ordered == ordered.shift()).unique().implode())


class Framed(Sequence[Any]):
    """The rows of a frame, as counts or events."""

    def __init__(self, frame: pl.DataFrame) -> None:
        self.frame = frame
        self._make = as_event if "id" in frame.columns else as_count

    def __len__(self) -> int:
        return len(self.frame)

    def __iter__(self) -> Iterator[Any]:
        return map(self._make, self.frame.iter_rows(buffer_size=10_000))

    @overload
    def __getitem__(self, at: int) -> Any: ...
    @overload
    def __getitem__(self, at: slice) -> "Framed": ...
    def __getitem__(self, at: int | slice) -> Any:
        return Framed(self.frame[at]) if isinstance(at, slice) else self._make(self.frame.row(at))


@dataclass
class Observations(Batch[Any]):
    """Counts or events, in the order in which they replace each other."""

    kind: str = "events"
    adds: bool = False
    """Whether each row is the new cases of one report date, to be added to its cell."""
    replaces: bool = False
    span: tuple[int, int] | None = None
    """Of a file that replaces what is stored: its first and its last time."""
    sources: set[str] = field(default_factory=set)
    """And the sources that it speaks for."""
    passed_over: pl.DataFrame | None = None
    """The `source`, `id` and `time` of the cases that the plan has left out."""
    has_own_ids: bool = True
    """False for a line list whose ids were made from its rows."""

    @cached_property
    def frame(self) -> pl.DataFrame:
        if isinstance(self.rows, Framed):
            return self.rows.frame
        return pl.DataFrame(self.rows, SCHEMAS[self.kind], orient="row")

    @cached_property
    def cases(self) -> int:
        """As they would stand in an empty stream, where a later row replaces one with its key."""
        frame, key = self.frame, KEYS[self.kind]
        figure = pl.sum("cases") if self.kind == "counts" else (~pl.col("retracted")).sum()
        total: int = frame.select(figure).item()
        if self.kind == "events":
            frame = frame.filter(may_repeat(frame["id"]))
        if not self.adds and frame.select(key).is_duplicated().any():
            stamp = pl.col("reported_at")
            is_overtaken = (stamp < stamp.max().over(key)).fill_null(False)
            standing = frame.filter(~is_overtaken).unique(key, keep="last")
            total -= frame.select(figure).item() - standing.select(figure).item()
        return total
