"""Reading a table's columns as fields, and keeping account of every row."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import compress
from typing import Any, TypeVar

import numpy as np

from app.intake.headings import SYNONYMS, bare, heading
from app.intake.packed import Packed, Repeated
from app.intake.problems import (
    ForeignSourceError,
    InputError,
    Problem,
    Problems,
    column_names,
    counted,
)
from app.intake.rows.batch import Batch
from app.intake.table import ABSENT, JOINER, Table
from app.intake.values import dates, numerals, scalars
from core.numerics.arrays import Ints
from core.streams.column_mapping import DecimalMark

Value = TypeVar("Value")
Row = TypeVar("Row")

AtOnce = Callable[[list[Any]], list[Value] | None]
"""Reads many values as their reader would, if all are plain and good; else it gives None."""


_NUMERIC = ("count", "expected", "population", "lat", "lon", "x", "y")
_REMEMBERED = 20_000
_OWN_KEYS = frozenset({str, int, type(None), type(ABSENT)})
"""Equal values of these types are read alike. That is not so of 1, 1.0 and true."""
_WORTH_AT_ONCE = 100


class Fields:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.mapping = table.reading.mapping
        self.warnings = list(table.warnings)
        self.how: dict[str, Any] = table.how | {"columns": {}}
        self._mapped: dict[str, list[str]] = {
            field: [names] if isinstance(names, str) else names
            for field, names in self.mapping.columns.items()
        }
        self._taken = {bare(name) for names in self._mapped.values() for name in names}
        self._names = {bare(name): name for name in reversed(table.columns)}
        self._unused = dict.fromkeys(name for name in table.columns if name not in table.chosen_by)
        self._faults: list[tuple[array[int], str, str]] = []
        self._aside = bytearray(len(table.rows))
        self._reasons = Counter[str]()
        self._good = bytearray(b"\1") * len(table.rows)
        self._derived: dict[str, Packed[object]] = {}
        self._marks: dict[str, DecimalMark | None] = {}

    def __len__(self) -> int:
        return len(self.table.rows)

    def named(self, name: str) -> str | None:
        """The table's column of this name, however it is spelt."""
        found = self._names.get(bare(name))
        return heading(name) if found and heading(name) in self.table.columns else found

    def columns(self, field: str, *also: str) -> list[str]:
        """Those that the mapping names, else the field's own or a synonym's."""
        names = [field, *also, *SYNONYMS.get(field, ())]
        if field in self._mapped:
            found = [self.named(name) for name in self._mapped[field]]
            if all(found):
                return list(filter(None, found))
            names = [field]
        usual = (self.named(name) for name in names if bare(name) not in self._taken)
        return list(filter(None, usual))[:1]

    def column(self, field: str, *also: str) -> str | None:
        return next(iter(self.columns(field, *also)), None)

    def is_mapped(self, field: str) -> bool:
        return field in self._mapped

    def assign(self, field: str, *names: str) -> None:
        """Read the field from these columns, as if the mapping named them."""
        self._mapped[field] = list(names)
        self._taken.update(map(bare, names))

    def ignore(self, name: str) -> None:
        """Read no field from this column, whatever its name."""
        self._taken.add(bare(name))

    def unmapped(self) -> list[str]:
        """The columns that the mapping does not name."""
        return [name for name in self.table.columns if bare(name) not in self._taken]

    def unused(self) -> list[str]:
        return list(self._unused)

    def use(self, field: str, name: str) -> Packed[object]:
        """A column's raw values, noted as read for this field."""
        if name in self.table.doubled:
            raise InputError.single("two columns have this name", self.how.get("header_row"), name)
        self._unused.pop(name, None)
        if name not in (used := self.how["columns"].setdefault(field, [])):
            used.append(name)
        return self.table.columns[name]

    def derive(self, field: str, raw: Iterable[object]) -> None:
        """Read the field from these values, in place of one column's."""
        self._derived[field] = Packed(raw)

    def raw(self, field: str, *also: str) -> Packed[object] | None:
        if field in self._derived:
            return self._derived[field]
        name = self.column(field, *also)
        return self.use(field, name) if name else None

    def lacking(self, field: str) -> str | None:
        """The column that the mapping names for a field, if nothing stands for it."""
        absent = (name for name in self._mapped.get(field, ()) if not self.named(name))
        return None if self.column(field) else next(absent, None)

    def read(
        self,
        field: str,
        reader: Callable[[object], Value],
        *also: str,
        required: bool = False,
        nullable: bool = False,
        at_once: AtOnce[Value] | None = None,
    ) -> Packed[Value | None]:
        """One value for each row: None where it is blank, or bad.

        A `nullable` field must be there, but may be null or blank.
        """
        column = self.raw(field, *also)
        if column is not None:
            return self.convert(
                field, column, reader, required=required, nullable=nullable, at_once=at_once
            )
        name = self.lacking(field)
        if required or nullable:
            self.refuse_without(field)
        elif name:
            self.warnings.append(f"there is no column `{name}`, which the mapping names as {field}")
        return Repeated(None, len(self))

    def refuse_without(self, field: str, advice: str = "") -> None:
        detail = (
            f"is required, and there is no column or key `{self.lacking(field) or field}`; "
            f"rename it, or name it with column={field}=NAME{advice}"
        )
        if field == "id" and self.lacking(field) and "time" in self.how["columns"]:
            detail += "; for a list that has no ids, give column=id="
        if not self.table.is_json:
            detail += f"; the columns are {column_names(self.table.columns)}"
            problem = Problem(self.how.get("header_row"), field, detail)
            raise InputError(f"{field}: {detail}", [problem])
        self._reject_all(range(len(self)), field, detail)

    def convert(
        self,
        field: str,
        column: Packed[object],
        reader: Callable[[object], Value],
        *,
        required: bool = False,
        nullable: bool = False,
        at_once: AtOnce[Value] | None = None,
    ) -> Packed[Value | None]:
        unavailable = False

        def outcome(raw: object) -> tuple[Value | None, str | None]:
            nonlocal unavailable
            if not (raw is ABSENT or raw is None or (isinstance(raw, str) and not raw.strip())):
                try:
                    return reader(raw), None
                except ValueError as error:
                    if required or str(raw).strip().casefold() not in scalars.NOT_AVAILABLE:
                        return None, str(error)
                    unavailable = True
            return None, "is required" if required or (nullable and raw is ABSENT) else None

        found = Packed[Value | None]()
        values: dict[object, Value | None] = {}  # dates, codes and counts repeat
        refusals: dict[object, str] = {}
        for part in column.parts():
            if at_once and len(part) >= _WORTH_AT_ONCE and (plain := at_once(part)) is not None:
                found.extend(plain)
                continue
            if len(values) > _REMEMBERED:
                values, refusals = {}, {}
            keys = part
            if not _OWN_KEYS.issuperset(map(type, part)):
                keys = [raw if type(raw) in _OWN_KEYS else object() for raw in part]
            for key, raw in dict(zip(keys, part, strict=True)).items():
                if key not in values:
                    values[key], detail = outcome(raw)
                    if detail:
                        refusals[key] = detail
            refused = defaultdict(list)
            for place, key in enumerate(keys if refusals else (), len(found)):
                if key in refusals:
                    refused[refusals[key]].append(place)
            for detail, places in refused.items():
                self._reject_all(places, field, detail)
            found.extend(map(values.__getitem__, keys))
        if unavailable:
            self.warnings.append(f"`NA` and the like in {field} were read as blank")
        return found

    def numbers(
        self,
        field: str,
        check: Callable[[object], Value],
        *,
        required: bool = False,
        nullable: bool = False,
        otherwise: Callable[[str, ValueError], Value] | None = None,
    ) -> Packed[Value | None]:
        """`otherwise` reads text that is no number, or raises."""
        mark = self._decimal_mark(field)
        if mark and self.column(field) and not self.table.is_json:
            self.how.setdefault("decimal", mark)

        def read(value: object) -> Value:
            if not isinstance(value, str):
                return check(value)
            if field in ("lat", "lon"):  # degrees have no thousands
                return check(numerals.read(value, "comma" if "," in value else "point"))
            try:
                return check(numerals.read(value, mark))
            except ValueError as error:
                if otherwise is None:
                    raise
                return otherwise(value, error)

        def at_once(part: list[Any]) -> list[Any] | None:
            """A coordinate's check is only of its range."""
            with suppress(ValueError):
                if found := numerals.plain(part):
                    check(min(found)), check(max(found))
                    return found
            return None

        quick = field in ("lat", "lon") or (field in ("x", "y") and mark == "point")
        return self.read(
            field, read, required=required, nullable=nullable, at_once=at_once if quick else None
        )

    def _decimal_mark(self, field: str) -> DecimalMark | None:
        """The mapping's, else the column's own, else that of the file's other numbers."""
        if self.table.is_json or self.how.get("format") == "satscan":
            return "point"
        if self.mapping.decimal or field in ("lat", "lon") or not (name := self.column(field)):
            return self.mapping.decimal
        if own := self._shown(field):
            return own
        others = {self._shown(other) for other in _NUMERIC} - {None}
        mark = others.pop() if len(others) == 1 else None
        texts = (value for value in self.table.columns[name] if isinstance(value, str))
        marks = {sign for text in texts for sign in ".," if sign in text}
        if field in ("count", "population"):
            # People come whole, so 36.000 is not 36 merely because other columns have decimals.
            return None if {"point": ".", "comma": ",", None: ""}[mark] in marks else mark
        return mark or ("point" if self.how.get("separator") == "," and "," not in marks else None)

    def _shown(self, field: str) -> DecimalMark | None:
        if field not in self._marks:
            name = self.column(field)
            self._marks[field] = numerals.mark_of(self.table.columns[name].parts() if name else ())
        return self._marks[field]

    def date_format(self, *fields: str) -> str | None:
        """One for all of these fields."""
        columns = [(field, raw) for field in fields if (raw := self.raw(field)) is not None]
        found = self.mapping.date_format or self._order_in_whole(fields)
        if found := found or dates.order_of(columns, self.table.rows):
            self.how["date_format"] = found
        return found

    def _order_in_whole(self, fields: Iterable[str]) -> str | None:
        """Rows that were not chosen may be the only ones to show whether the day comes first."""
        if (whole := self.table.whole) is None:
            return None
        if "date_order" not in whole.findings:
            names = (name for field in fields for name in self.how["columns"].get(field, ()))
            whole.findings["date_order"] = None
            with suppress(InputError):
                columns = ((name, whole.columns[name]) for name in names)
                whole.findings["date_order"] = dates.order_of(columns, whole.rows)
        order: str | None = whole.findings["date_order"]
        return order

    def strata(self) -> Packed[str]:
        names = self.columns("stratum")
        if len(names) < 2:
            return self._texts("stratum", scalars.identifier, "")
        parts = [self.convert("stratum", self.use("stratum", n), scalars.identifier) for n in names]
        return Packed(JOINER.join(part or "" for part in row) for row in zip(*parts, strict=True))

    def sources(self, only: str | None) -> Packed[str]:
        """`only` is the one source that the rows may be sent as."""

        def read(value: object) -> str:
            if (source := scalars.text(value)) != only and only is not None:
                raise ForeignSourceError(f"these rows may be sent only as the source {only}")
            return source

        return self._texts("source", read, only or "")

    def _texts(self, field: str, reader: Callable[[object], str], blank: str) -> Packed[str]:
        if self.raw(field) is None and not self.lacking(field):
            return Repeated(blank, len(self))
        return Packed(text or blank for text in self.read(field, reader))

    def reject(self, place: int, field: str, detail: str) -> None:
        self._reject_all([place], field, detail)

    def _reject_all(self, places: Iterable[int], field: str, detail: str) -> None:
        if not self._faults or self._faults[-1][1:] != (field, detail):
            self._faults.append((array("q"), field, detail))
        for place in places:
            self._good[place] = 0
            self._faults[-1][0].append(place)

    def set_aside(self, places: Iterable[int], reason: str) -> None:
        """Count rows as filtered, whatever is wrong with them. `reason` follows "3 rows"."""
        for place in places:
            if not self._aside[place]:
                self._good[place], self._aside[place] = 0, 1
                self._reasons[reason] += 1

    @property
    def has_set_aside(self) -> bool:
        return bool(self._reasons)

    def bad(self) -> bytes:
        """For each row, whether it has been rejected."""
        return bytes(~(np.frombuffer(self._good, bool) | np.frombuffer(self._aside, bool)))

    def faults_of(self, place: int) -> set[str]:
        """The fields for which a row has been rejected."""
        return {field for places, field, _ in self._faults if place in places}

    def row(self, place: int) -> int:
        return self.table.rows[place]

    def good(self, *columns: Iterable[Any]) -> Iterator[tuple[int, tuple[Any, ...]]]:
        """The rows that have not been rejected so far, each with its place."""
        return compress(enumerate(zip(*columns, strict=True)), self._good)

    def good_rows(self, *columns: Iterable[Any]) -> Iterator[tuple[Any, ...]]:
        return compress(zip(*columns, strict=True), self._good)

    def good_places(self) -> Ints:
        return np.flatnonzero(np.frombuffer(self._good, bool))

    def batch(self, rows: Packed[Row]) -> Batch[Row]:
        if self._unused:
            self.warnings.append(f"columns not used: {column_names(self._unused, 50)}")
        table = self.table
        if not (received := len(self) + len(table.problems) + table.left_out) and not table.whole:
            self.warnings.append("there are no rows")
        for reason, number in self._reasons.items():
            rows_ = counted(number, "cell" if "across" in self.how else "row")
            self.warnings.append(f"left out, and counted as filtered: {rows_} {reason}")
        rejected = table.problems.rows() + self.bad().count(1)
        filtered = table.left_out + self._reasons.total()
        return Batch(rows, received, self._problems(), self.warnings, self.how, rejected, filtered)

    def _problems(self) -> Problems:
        """The cells of a wide table share their line, and a reason is given once for it."""
        problems, told = self.table.problems.copy(), set[tuple[int, str, str]]()
        rows, aside = self.table.rows, self._aside
        for places, field, detail in self._faults:
            lines = [rows[place] for place in places if not aside[place]]
            if "across" in self.how:
                lines = [line for line in dict.fromkeys(lines) if (line, field, detail) not in told]
                told.update((line, field, detail) for line in lines)
            problems.add(lines, field, detail)
        return problems
