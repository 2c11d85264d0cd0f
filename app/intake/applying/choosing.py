"""Recoding values, and choosing rows by `where` or for the streams of a split."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import NamedTuple, get_args

import polars as pl

from app.intake.problems import InputError, column_names
from app.intake.rows.fields import each_value, shown
from app.intake.table import Table
from app.intake.values import marks, scalars
from core.streams import splitting
from core.streams.column_mapping import ColumnMapping, FieldName


def comparable(value: object) -> str:
    return splitting.words(scalars.shown(value)[: scalars.LONGEST_TEXT])


def column_named(table: Table, name: str, option: str) -> str:
    """Refuses a table that has none."""
    found = table.named(name)
    if found is None or found in table.doubled:
        cause = "there is no such column" if found is None else "two columns have this name"
        names = column_names(table.columns)
        detail = f"{option} needs the column `{name}`, but {cause}; the columns are {names}"
        raise InputError.single(detail, table.how.get("header_row"), option)
    return found


def has_own_names(table: Table) -> bool:
    """Whether its rows were written for this service."""
    names = (name for name in table.columns if not name.startswith("kept:"))
    return set(get_args(FieldName)).issuperset(names)


def _applies(table: Table, name: str, option: str) -> bool:
    """A stored rule is for files. Plain rows have been chosen by their sender."""
    asked = table.reading.asked or table.reading.mapping
    is_plain = table.is_json and has_own_names(table) and name not in getattr(asked, option)
    return bool(len(table) and (table.named(name) or not is_plain))


def recoded(table: Table, plan: ColumnMapping) -> Table:
    columns = copy(table.columns)
    for name, codes in plan.recode.items():
        if _applies(table, name, "recode"):
            column = column_named(table, name, "recode")
            columns[column] = each_value(shown(columns[column]), _recoder(codes))
    return replace(table, columns=columns)


def _recoder(codes: dict[str, str]) -> Callable[[str], str]:
    new = {comparable(old): value for old, value in codes.items()}
    return lambda text: new.get(comparable(text), text)


def is_among(column: pl.Series, values: list[str]) -> pl.Series:
    among = set(map(comparable, values))
    return each_value(column, lambda cell: comparable(cell) in among, pl.Boolean)


def chosen(table: Table, plan: ColumnMapping) -> pl.Series | None:
    """For each row, whether it meets `where` and `where_not`. None if all do."""
    kept = None
    for name, values, is_wanted in plan.conditions():
        if _applies(table, name, "where" if is_wanted else "where_not"):
            meets = is_among(table.columns[column_named(table, name, "where")], values) == is_wanted
            kept = meets if kept is None else kept & meets
    return None if kept is None or kept.all() else kept


class Split(NamedTuple):
    values: list[str]
    """As the file first spells them."""
    labels: pl.Series
    """For each row, the `comparable` value of its stream. Null if it goes to none."""

    def rows_of(self, value: str) -> pl.Series:
        return self.labels.eq_missing(comparable(value))


def split(table: Table, plan: ColumnMapping) -> Split:
    """Of a table that is `laid_out`. A row whose value is blank or a total goes to no stream."""
    assert plan.split
    column, kept = table.columns[column_named(table, plan.split, "split")], chosen(table, plan)
    values: dict[str, str] = {}
    for cell in (column if kept is None else column.filter(kept)).unique(maintain_order=True):
        text = " ".join(scalars.shown(cell).split())
        if not (scalars.is_blank(text) or marks.is_total(text)):
            printable = "".join(filter(str.isprintable, text[: scalars.LONGEST_TEXT]))
            values.setdefault(comparable(cell), printable)
        if len(values) > splitting.MOST_STREAMS:
            detail = f"has over {splitting.MOST_STREAMS} values; choose some with `where`"
            raise InputError.single(f"{plan.split} {detail}", field="split")
    labels = each_value(column, lambda cell: key if (key := comparable(cell)) in values else None)
    if kept is not None:
        labels = pl.select(pl.when(kept).then(labels)).to_series()
    return Split(list(values.values()), labels)
