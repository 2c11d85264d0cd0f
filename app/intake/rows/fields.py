"""Reading a table's columns as typed fields, and keeping account of every row."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import compress
from typing import Any, TypeVar

import numpy as np
import polars as pl

from app.intake.headings import SYNONYMS, bare
from app.intake.problems import InputError, Problem, RemediableError, column_names, counted
from app.intake.rows.batch import Batch
from app.intake.table import JOINER, Table, joined
from app.intake.values import numerals, scalars
from core.numerics.arrays import Flags
from core.streams.column_mapping import ColumnMapping, DecimalMark

Row = TypeVar("Row")
Kind = type[pl.DataType] | pl.DataType
Reader = Callable[[Any], Any]
"""Of one cell that is not blank. It raises ValueError with what is wanted."""
AtOnce = Callable[[pl.Series], pl.Series]
"""Reads the plain cells of a column as their reader would, and gives null for the others."""

_NUMERIC = ("count", "expected", "population", "lat", "lon", "x", "y")
_SAID = pl.Categorical()
"""Of what is said about rows, since a million bad ones share a few reasons."""
_WORTH_AT_ONCE = 100


def usual_column(table: Table, mapping: ColumnMapping, field: str, *also: str) -> str | None:
    """The one under the field's own name or a documented other, that no other field is given."""
    # A report date that stands in for missing onsets is still the report date, and so is one that
    # is a part of the id.
    own = {"time": 1, "id": int(len(mapping.names("id")) == 1)}
    given = (mapping.names(other)[: own.get(other)] for other in mapping.columns)
    taken = {bare(name) for names in given for name in names}
    names = (name for name in (field, *also, *SYNONYMS.get(field, ())) if bare(name) not in taken)
    return next(filter(None, map(table.named, names)), None)


def each_value(column: pl.Series, function: Reader, kind: Kind = pl.String) -> pl.Series:
    """The function is called once for each different value, since dates and codes repeat."""
    values = column.unique()
    return _spread(column, values, pl.Series(list(map(function, values.to_list())), dtype=kind))


def _spread(column: pl.Series, values: pl.Series, results: pl.Series) -> pl.Series:
    if results.null_count() == len(results):
        return pl.repeat(None, len(column), dtype=results.dtype, eager=True)
    return column.replace_strict(values, results, default=None, return_dtype=results.dtype)


def shown(column: pl.Series) -> pl.Series:
    """As `scalars.shown` gives each cell."""
    text = column.cast(pl.String).fill_null("").str.strip_chars()
    return text.str.replace(r"^(\d+)\.0$", "${1}") if text.str.ends_with(".0").any() else text


def is_blank(column: pl.Series) -> pl.Series:
    """Or a mark for a blank."""
    text = column.cast(pl.String).fill_null("").str.strip_chars()
    return text.str.to_lowercase().is_in(["", *scalars.NOT_AVAILABLE])


class Fields:
    """A table under a plan. With none, as for a map, each field is looked for under its names."""

    def __init__(self, table: Table, plan: ColumnMapping | None = None) -> None:
        self.table = table
        self.mapping = plan or table.reading.mapping
        self.warnings = list(table.warnings)
        self.how: dict[str, Any] = table.how | {"columns": {}}
        self._by_name = plan is None
        self._faults: list[pl.DataFrame] = []
        self._aside = np.zeros(len(table), np.bool_)
        self._reasons = Counter[str]()
        self.is_good: Flags = np.ones(len(table), np.bool_)
        """For each row, whether it has been neither rejected nor set aside so far."""

    def __len__(self) -> int:
        return len(self.table)

    def columns(self, field: str, *also: str) -> list[str]:
        """Rows that were written for this service have the field's own name, whatever the mapping
        says of files."""
        if field in self.mapping.columns:
            found = [*map(self.table.named, self.mapping.names(field))]
            return [*filter(None, found if all(found) else [self.table.named(field)])]
        usual = self._by_name and usual_column(self.table, self.mapping, field, *also)
        return [usual] if usual else []

    def column(self, field: str, *also: str) -> str | None:
        return next(iter(self.columns(field, *also)), None)

    def is_mapped(self, field: str) -> bool:
        return field in self.mapping.columns

    def assign(self, field: str, *names: str) -> None:
        self.mapping = self.mapping.reading(field, *names)

    def unused(self) -> list[str]:
        used = {name for names in self.how["columns"].values() for name in names}
        used |= {self.table.named(name) for name in self.mapping.other_columns()}
        return [name for name in self.table.columns if name not in used]

    def use(self, field: str, name: str) -> pl.Series:
        """A column's raw values, noted as read for this field."""
        if name in self.table.doubled:
            raise InputError.single("two columns have this name", self.how.get("header_row"), name)
        if name not in (used := self.how["columns"].setdefault(field, [])):
            used.append(name)
        return self.table.columns[name]

    def raw(self, field: str, *also: str) -> pl.Series | None:
        """Of several columns, the first that is given in each row."""
        columns = [self.use(field, name) for name in self.columns(field, *also)]
        if len(columns) < 2:
            return next(iter(columns), None)
        *preferred, last = (joined([column, pl.Series([""])])[:-1] for column in columns)
        return pl.select(
            pl.coalesce(*(pl.when(~is_blank(column)).then(column) for column in preferred), last)
        ).to_series()

    def lacking(self, field: str) -> str | None:
        """The column that the mapping names for a field, if nothing stands for it."""
        absent = (name for name in self.mapping.names(field) if not self.table.named(name))
        return None if self.column(field) else next(absent, None)

    def nulls(self, kind: Kind) -> pl.Series:
        return pl.repeat(None, len(self), dtype=kind, eager=True)

    def read(
        self,
        field: str,
        reader: Reader,
        *also: str,
        kind: Kind = pl.String,
        required: bool = False,
        at_once: AtOnce | None = None,
    ) -> pl.Series:
        """One value for each row: null where it is blank, or bad."""
        if (column := self.raw(field, *also)) is not None:
            return self.convert(field, column, reader, kind, required=required, at_once=at_once)
        if required:
            self.refuse_without(field)
        elif name := self.lacking(field):
            self.warnings.append(f"there is no column `{name}`, which the mapping names as {field}")
        return self.nulls(kind)

    def refuse_without(self, field: str) -> None:
        detail = (
            f"is required, and there is no column or key `{self.lacking(field) or field}`; "
            f"rename it, or name it with column={field}=NAME"
        )
        if not self.table.is_json:
            detail += f"; the columns are {column_names(self.table.columns)}"
            problem = Problem(self.how.get("header_row"), field, detail)
            raise InputError(f"{field}: {detail}", [problem])
        self.reject(np.ones(len(self), np.bool_), field, detail)

    def convert(
        self,
        field: str,
        column: pl.Series,
        reader: Reader,
        kind: Kind = pl.String,
        *,
        required: bool = False,
        at_once: AtOnce | None = None,
    ) -> pl.Series:
        plain = at_once(column) if at_once and len(column) >= _WORTH_AT_ONCE else None
        if plain is not None and not plain.has_nulls():
            return plain
        values = (column if plain is None else column.filter(plain.is_null())).unique()
        results, details, remedies = [], [], []
        for value in values.to_list():
            result, error = None, ValueError("is required") if required else None
            if scalars.shown(value):
                try:
                    result, error = reader(value), None
                except ValueError as raised:
                    if required or not scalars.is_blank(value):
                        error = raised
                    elif (
                        note := f"`NA` and the like in {field} were read as blank"
                    ) not in self.warnings:
                        self.warnings.append(note)
            results.append(result)
            details.append(error and str(error))
            remedies.append(error.remedy if isinstance(error, RemediableError) else None)
        if any(details):
            said = (_spread(column, values, pl.Series(x, dtype=_SAID)) for x in (details, remedies))
            self.reject_each(field, *said)
        found = _spread(column, values, pl.Series(results, dtype=kind))
        return found if plain is None else plain.fill_null(found)

    def numbers(
        self,
        field: str,
        check: Reader,
        *,
        kind: Kind = pl.Float64,
        required: bool = False,
        otherwise: Callable[[str, ValueError], Any] | None = None,
    ) -> pl.Series:
        """`otherwise` reads text that is no number, or raises."""
        mark = self._decimal_mark(field)
        if mark and self.column(field) and not self.table.is_json:
            self.how.setdefault("decimal", mark)

        def read(value: object) -> Any:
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

        def at_once(column: pl.Series) -> pl.Series:
            """A coordinate's check is only of its range."""
            found = numerals.plain(column)
            most = {"lat": 90, "lon": 180}.get(field, scalars.LARGEST)
            return pl.select(pl.when(found.abs() <= most).then(found)).to_series()

        quick = field in ("lat", "lon") or (field in ("x", "y") and mark == "point")
        return self.read(
            field, read, kind=kind, required=required, at_once=at_once if quick else None
        )

    def _decimal_mark(self, field: str) -> DecimalMark | None:
        """The mapping's, else the column's own, else that of the file's other numbers."""
        if self.table.is_json or self.how.get("format") == "satscan":
            return "point"
        if self.mapping.decimal or field in ("lat", "lon") or not (name := self.column(field)):
            return self.mapping.decimal
        if own := numerals.mark_of(column := self.table.columns[name]):
            return own
        names = filter(None, map(self.column, _NUMERIC))
        others = {numerals.mark_of(self.table.columns[other]) for other in names} - {None}
        mark = others.pop() if len(others) == 1 else None
        is_text = column.dtype == pl.String
        marks = {s for s in ".," if is_text and column.str.contains(s, literal=True).any()}
        if field in ("count", "population"):
            # People come whole, so 36.000 is not 36 merely because other columns have decimals.
            return None if {"point": ".", "comma": ",", None: ""}[mark] in marks else mark
        return mark or ("point" if self.how.get("separator") == "," and "," not in marks else None)

    def strata(self) -> pl.Series:
        read = scalars.identifier
        if bands := self.mapping.age_bands:
            read = lambda value: scalars.band_of(scalars.identifier(value), bands)  # noqa: E731
        # Until a file is split, the rows of its streams are not repeats of each other.
        apart = self.mapping.split and self.table.named(self.mapping.split)
        if len(names := self.columns("stratum") + ([apart] if apart else [])) < 2 and not apart:
            return self.read("stratum", read).fill_null("")
        parts = [self.convert("stratum", self.use("stratum", name), read) for name in names]
        texts = (pl.lit(part).fill_null("") for part in parts)
        return pl.select(pl.concat_str(*texts, separator=JOINER)).to_series()

    def reject(
        self, rows: int | Flags | pl.Series, field: str, detail: str, remedy: str | None = None
    ) -> None:
        """One row by its place, or all that are flagged."""
        places = [rows] if isinstance(rows, int) else np.flatnonzero(_flags(rows))
        said = {"field": field, "detail": detail, "remedy": remedy}
        texts = {name: pl.lit(text, pl.String).cast(_SAID) for name, text in said.items()}
        self._note(pl.DataFrame({"place": places}, {"place": pl.Int64}).with_columns(**texts))

    def reject_each(
        self, field: str, details: pl.Series, remedies: pl.Series | None = None
    ) -> None:
        """The rows that have a detail."""
        faults = pl.select(
            place=pl.int_range(len(details)),
            field=pl.lit(field).cast(_SAID),
            detail=details.cast(_SAID),
            remedy=pl.lit(remedies).cast(_SAID),
        )
        self._note(faults.drop_nulls("detail"))

    def _note(self, faults: pl.DataFrame) -> None:
        if len(faults):
            self.is_good[faults["place"].to_numpy()] = False
            self._faults.append(faults)

    def set_aside(self, rows: Flags | pl.Series, reason: str) -> None:
        """Count rows as filtered, whatever is wrong with them. `reason` follows "3 rows"."""
        if (new := _flags(rows) & ~self._aside).any():
            self._aside |= new
            self.is_good &= ~new
            self._reasons[reason] += int(new.sum())

    @property
    def is_bad(self) -> Flags:
        return ~(self.is_good | self._aside)

    def faults_of(self, place: int) -> set[str]:
        """The fields for which a row has been rejected."""
        return {f["field"][0] for f in self._faults if (f["place"] == place).any()}

    def row(self, place: int) -> int:
        return int(self.table.rows[place])

    def good(self, *columns: Iterable[Any]) -> Iterator[tuple[int, tuple[Any, ...]]]:
        """The rows that have not been rejected so far, each with its place."""
        return compress(enumerate(zip(*columns, strict=True)), self.is_good)

    def frame(self, **columns: pl.Series) -> pl.DataFrame:
        """The same, as a frame with a column `place`."""
        whole = pl.DataFrame(columns).with_row_index("place")
        return whole if self.is_good.all() else whole.filter(self.is_good)

    def batch(self, rows: Sequence[Row]) -> Batch[Row]:
        table, problems, remedies = self.table, self.table.problems.copy(), {}
        if unused := self.unused():
            self.warnings.append(f"columns not used: {column_names(unused, 50)}")
        for reason, number in self._reasons.items():
            rows_ = counted(number, "cell" if "across" in self.how else "row")
            self.warnings.append(f"left out, and counted as filtered: {rows_} {reason}")
        if self._faults:
            faults = pl.concat(self._faults)
            faults = faults.filter(~self._aside[faults["place"].to_numpy()])
            # The cells of a wide table share their line, and a reason is given once for it.
            faults = faults.with_columns(place=table.rows.gather(faults["place"]))
            faults = faults.unique(maintain_order=True) if "across" in self.how else faults
            problems.extend(faults["place"], faults["field"], faults["detail"])
            is_first = pl.col("place") == pl.col("place").min().over("remedy")
            first = faults.drop_nulls("remedy").filter(is_first).sort("place", maintain_order=True)
            first = first.unique("remedy", keep="first", maintain_order=True)
            remedies = {r: f"row {n}, {field}: {said}" for n, field, said, r in first.iter_rows()}
        received, rejected = len(self) + len(table.problems), table.problems.rows()
        rejected += int(self.is_bad.sum())
        tallies = rejected, self._reasons.total()
        return Batch(rows, received, problems, self.warnings, self.how, *tallies, remedies)


def _flags(rows: Flags | pl.Series) -> Flags:
    return rows.fill_null(False).to_numpy() if isinstance(rows, pl.Series) else rows
