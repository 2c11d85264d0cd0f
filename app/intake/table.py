"""A table of raw values, whatever format it came in, and the options it was read under."""

from collections.abc import Callable, Iterable, Iterator, MutableMapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Any, Final, Literal, Self, TypeVar

import orjson
import polars as pl

from app.intake.headings import bare, heading
from app.intake.problems import Problems
from core.streams.column_mapping import ColumnMapping

Item = TypeVar("Item")

JOINER = "/"
"""Between the parts of a key or a stratum that comes from several columns."""

GridRow = tuple[int, Sequence[Any]]
"""A row's number and its cells."""

PART = 50_000
"""Rows that a reader holds as Python's objects at a time."""

SAMPLE = 2000
"""Rows by which a table's columns are recognised."""

Subject = Literal["counts", "events", "regions", "adjacency", "population"]


@dataclass(frozen=True, slots=True)
class Reading:
    mapping: ColumnMapping = field(default_factory=ColumnMapping)
    sheet: str | None = None
    satscan: bool = False
    bounded: bool = True
    """False for a user's own files, to which the limits on requests do not apply."""
    asked: ColumnMapping | None = None
    """The part of `mapping` that was given for this file, and not stored with the stream."""


DEFAULT: Final = Reading()


class Deferred(MutableMapping[str, pl.Series]):
    """Columns that are loaded each time they are asked for, so that only those in use take room."""

    def __init__(self, loaders: Iterable[tuple[str, Callable[[], pl.Series]]] = ()) -> None:
        self._loaders = dict(loaders)
        self.samples: dict[str, pl.Series] = {}

    def defer(self, name: str, load: Callable[[], pl.Series]) -> None:
        self._loaders[name] = load
        self.samples.pop(name, None)

    def filter(self, rows: pl.Series) -> "Deferred":
        return Deferred((name, partial(self._some, name, rows)) for name in self)

    def _some(self, name: str, rows: pl.Series) -> pl.Series:
        return self[name].filter(rows)

    def __getitem__(self, name: str) -> pl.Series:
        return self._loaders[name]()

    def __setitem__(self, name: str, column: pl.Series) -> None:
        self.defer(name, column.clone)

    def __delitem__(self, name: str) -> None:
        del self._loaders[name]

    def __contains__(self, name: object) -> bool:
        return name in self._loaders

    def __iter__(self) -> Iterator[str]:
        return iter(self._loaders)

    def __len__(self) -> int:
        return len(self._loaders)

    def __copy__(self) -> "Deferred":
        return Deferred(self._loaders.items())


@dataclass(slots=True)
class Table:
    reading: Reading = DEFAULT
    columns: MutableMapping[str, pl.Series] = field(default_factory=dict)
    """By `heading`. Each is text, unless its format held nothing but numbers. In JSON, null is a
    key that is not there, and its own null is the empty text."""
    rows: pl.Series = field(default_factory=lambda: pl.Series(dtype=pl.Int64))
    """The number by which to name each row."""
    problems: Problems = field(default_factory=Problems)
    """Rows that could not be split into columns, and are not among `rows`."""
    unsplit: dict[int, list[object]] = field(default_factory=dict)
    """Their values."""
    doubled: set[str] = field(default_factory=set)
    """Headings of more than one column."""
    repeats_add: bool = False
    how: dict[str, Any] = field(default_factory=dict)
    """What was detected: the format, the encoding, the separator and so on."""
    warnings: list[str] = field(default_factory=list)
    doubts: dict[str, str] = field(default_factory=dict)
    """What its format shows that could make a number wrong, by the code of the question."""
    spelt: dict[str, str] = field(default_factory=dict)
    """Each column's heading as the file has it, where the format gives that."""
    year: int | None = None
    """That a title gives."""
    sheets: dict[str, Callable[[Reading], "Table"]] = field(default_factory=dict)
    """If it is one of several that a workbook has, all of them, the likeliest first."""
    fits: dict[tuple[str, ...], tuple[pl.Series, int]] = field(default_factory=dict)
    """How some columns fit the map. The total of each answer to a question needs it again."""
    is_likeliest: bool = True
    """False if another of those has as many known headings."""

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def is_json(self) -> bool:
        return self.how.get("format") in ("json", "jsonl", "geojson", "topojson")

    def named(self, name: str) -> str | None:
        """Its column of this name, however it is spelt."""
        if (exact := heading(name)) in self.columns:
            return exact
        return next((own for own in self.columns if bare(own) == bare(name)), None)

    def sample(self, name: str) -> pl.Series:
        """Some cells from all over a column, of the same rows in each."""
        known = self.columns.samples if isinstance(self.columns, Deferred) else {}
        if name not in known:
            cells = self.columns[name].gather_every(len(self) // SAMPLE + 1)
            known[name] = pl.Series(cells.to_list(), dtype=cells.dtype)  # else it holds all text
        return known[name]

    def copies(self) -> pl.Series:
        """For each row, whether an earlier one has the same cells."""
        first = pl.zeros(len(self), pl.UInt32, eager=True)
        for name in self.columns:
            rows = pl.DataFrame({"first": first, "cell": self.columns[name]}).with_row_index()
            first = rows.select(pl.first("index").over("first", "cell")).to_series()
            if first.n_unique() == len(self):
                break
        return ~first.is_first_distinct()

    def take(self, rows: pl.Series) -> Self:
        """Some of its rows, by a flag for each."""
        if isinstance(self.columns, Deferred):
            return replace(self, columns=self.columns.filter(rows), rows=self.rows.filter(rows))
        columns = {name: column.filter(rows) for name, column in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows.filter(rows))


def in_parts(items: Iterable[Item], size: int = PART) -> Iterator[list[Item]]:
    rest = iter(items)
    while part := list(islice(rest, size)):
        yield part


def column_of(values: Iterable[object]) -> pl.Series:
    """From cells of any types."""
    cells = list(values)
    kinds = set(map(type, cells)) - {type(None)}
    if kinds <= {str}:
        return pl.Series(cells, dtype=pl.String)
    if kinds <= {int, float} and all(abs(cell) < 1e15 for cell in cells if cell):  # type: ignore[arg-type]
        return pl.Series(cells, dtype=pl.Int64 if kinds == {int} else pl.Float64)
    return pl.Series(list(map(_as_text, cells)), dtype=pl.String)


def joined(parts: Sequence[pl.Series]) -> pl.Series:
    """One column from consecutive parts, which may differ in type."""
    kinds = {part.dtype for part in parts if part.null_count() < len(part)}
    if len(kinds) > 1 and pl.String in kinds:
        parts = [part if part.dtype == pl.String else text_of(part) for part in parts]
    kind = next((k for k in (pl.String(), pl.Float64(), pl.Int64()) if k in kinds), pl.String())
    return pl.concat([pl.Series(dtype=kind), *(part.cast(kind) for part in parts)])


def text_of(column: pl.Series) -> pl.Series:
    if column.dtype == pl.String:
        return column
    return pl.Series(list(map(_as_text, column.to_list())), dtype=pl.String)


def _as_text(cell: object) -> str | None:
    if cell is None or isinstance(cell, str):
        return cell
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < 1e15:
            return str(int(cell))
        # With three decimals, its point could pass for a mark of thousands.
        return f"{cell}{'0' * (str(cell)[-4:-3] == '.')}"
    if isinstance(cell, list | dict):
        return NESTED + orjson.dumps(cell).decode()
    return str(cell).lower() if isinstance(cell, bool) else str(cell)


NESTED = "\x01"
"""Before the JSON of a cell that holds a list or an object. No field takes such a text."""
