"""A table of raw values, whatever format it came in, and the options it was read under."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Final, Literal

from app.intake.packed import Packed
from app.intake.problems import Problems
from core.streams.column_mapping import ColumnMapping

ABSENT: Final = ...
"""A JSON object's missing key, as against its null."""

JOINER = "/"
"""Between the parts of a key or a stratum that comes from several columns."""

GridRow = tuple[int, Sequence[Any]]
"""A row's number and its cells."""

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


@dataclass(slots=True)
class Table:
    reading: Reading = DEFAULT
    columns: dict[str, Packed[object]] = field(default_factory=dict)
    """By `heading`."""
    rows: "array[int]" = field(default_factory=lambda: array("q"))
    """The number by which to name each row."""
    problems: Problems = field(default_factory=Problems)
    """Rows that could not be split into columns, and are not among `rows`."""
    unsplit: dict[int, list[object]] = field(default_factory=dict)
    """Their values, unless the reading is bounded."""
    doubled: set[str] = field(default_factory=set)
    """Headings of more than one column."""
    repeats_add: bool = False
    how: dict[str, Any] = field(default_factory=dict)
    """What was detected: the format, the encoding, the separator and so on."""
    warnings: list[str] = field(default_factory=list)
    spelt: dict[str, str] = field(default_factory=dict)
    """Each column's heading as the file has it, where the format gives that."""
    whole: "Table | None" = None
    """The table from which these rows were chosen. What is decided for a file is decided there."""
    findings: dict[str, Any] = field(default_factory=dict)
    """What has been worked out from all the rows, kept for each table that is chosen from them."""
    chosen_by: set[str] = field(default_factory=set)
    """The columns by which the rows were chosen."""
    left_out: int = 0
    """How many rows of the whole were not chosen."""

    @property
    def is_json(self) -> bool:
        return self.how.get("format") in ("json", "jsonl", "geojson", "topojson")
