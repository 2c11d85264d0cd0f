"""Reading a table's columns as fields, and keeping account of every row."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from app.intake import values
from app.intake.problems import ForeignSourceError, InputError, Problem, code
from app.intake.table import ABSENT, Table
from core.maps import Map

Value = TypeVar("Value")
Row = TypeVar("Row")

SYNONYMS = {
    "period": ("date", "day", "week", "month", "year"),
    "time": ("date", "datetime", "onset"),
    "count": ("cases",),
    "lat": ("latitude",),
    "lon": ("longitude", "lng", "long"),
    "reported_at": ("report_date",),
}


@dataclass(slots=True)
class Batch(Generic[Row]):
    rows: list[Row]
    received: int
    problems: list[Problem]
    warnings: list[str]

    @property
    def rejected(self) -> int:
        return len({problem.row for problem in self.problems})

    def whole(self) -> list[Row]:
        """The rows, if none is bad."""
        if self.problems:
            raise InputError.of_rows(self.problems)
        return self.rows


class Fields:
    def __init__(self, table: Table) -> None:
        self.warnings: list[str] = []
        self._table = table
        self._unused = dict.fromkeys(table.columns)
        self._problems = list(table.problems)
        self._bad: set[int] = set()

    def __len__(self) -> int:
        return len(self._table.rows)

    def column(self, field: str, *also: str) -> str | None:
        names = (field, *also, *SYNONYMS.get(field, ()))
        return next((name for name in names if name in self._table.columns), None)

    def read(
        self,
        field: str,
        reader: Callable[[object], Value],
        *also: str,
        required: bool = False,
        nullable: bool = False,
    ) -> list[Value | None]:
        """One value for each row: None where it is blank, or bad.

        A `nullable` field must be there, but may be null or blank.
        """
        name = self.column(field, *also)
        self._unused.pop(name or "", None)
        if name is None and not (required or nullable):
            return [None] * len(self)
        found: list[Value | None] = []
        known: dict[str, Value] = {}  # dates and codes repeat, and reading them costs
        for place, raw in enumerate(self._table.columns[name] if name else [ABSENT] * len(self)):
            value = known.get(raw) if isinstance(raw, str) else None
            if value is not None:
                pass
            elif raw is ABSENT or raw is None or (isinstance(raw, str) and not raw.strip()):
                if required or (nullable and raw is ABSENT):
                    self.reject(place, field, "is required" if name else self._lacking(field))
            else:
                try:
                    value = reader(raw)
                except ValueError as error:
                    self.reject(place, field, str(error))
                else:
                    if isinstance(raw, str) and len(known) < 50_000:
                        known[raw] = value
            found.append(value)
        return found

    def _lacking(self, field: str) -> str:
        return f"is required, and there is no column or key `{field}`"

    def reject(self, place: int, field: str, detail: str) -> None:
        self._bad.add(place)
        self._problems.append(Problem(self.row(place), field, detail))

    def row(self, place: int) -> int:
        return self._table.rows[place]

    def good(self, *columns: Iterable[Any]) -> Iterable[tuple[int, tuple[Any, ...]]]:
        """The rows that have not been rejected so far, each with its place."""
        rows = enumerate(zip(*columns, strict=True))
        return ((place, row) for place, row in rows if place not in self._bad)

    def batch(self, rows: list[Row]) -> Batch[Row]:
        if self._unused:
            names = ", ".join(code(name) for name in list(self._unused)[:50])
            self.warnings.append(f"columns not used: {names}")
        problems = sorted(self._problems, key=lambda problem: problem.row or 0)
        return Batch(rows, len(self) + len(self._table.problems), problems, self.warnings)


def region_reader(map_: Map) -> Callable[[object], str]:
    def read(value: object) -> str:
        if (region := values.text(value)) not in map_.index:
            raise ValueError(f"{code(region)} is not a region of the map")
        return region

    return read


def read_sources(fields: Fields, only: str | None) -> list[str]:
    """`only` is the one source that the sender's key may send as."""

    def read(value: object) -> str:
        if (source := values.text(value)) != only and only is not None:
            raise ForeignSourceError(f"this key may send only as the source {only}")
        return source

    return [source or only or "" for source in fields.read("source", read)]
