"""Rows that are no observations: totals, a second header, and the header again."""

import re
from collections.abc import Callable, Sequence
from functools import reduce
from operator import and_, or_

import numpy as np
import polars as pl

from app.intake.applying.melting import HEADINGS
from app.intake.headings import heading
from app.intake.problems import counted
from app.intake.rows.fields import Fields, each_value, shown
from app.intake.values import marks, scalars

_MOST_COLUMNS, _MOST_VALUES = 30, 10_000
_MOST_OF_PARTS = 1.05
"""By which a doubtful total may exceed them."""


def set_aside(fields: Fields, *keys: str) -> None:
    """Of the rows that have been rejected, so a good file costs nothing. `keys` name a row."""
    table = fields.table
    names = [name for key in keys for name in fields.how["columns"].get(key, ())]
    if not (names and fields.is_bad.any()):
        return
    if fields.is_bad[0] and _is_labels(fields):
        fields.set_aside(table.rows == fields.row(0), "of headings")
    bad = pl.Series(fields.is_bad)

    def are(name: str, fits: Callable[[str], bool]) -> pl.Series:
        texts = shown(table.columns[name])
        words = texts.filter(bad & ~texts.str.contains(r"\d$")).unique()
        return bad & texts.is_in([word for word in words if fits(word)])

    is_cut = reduce(or_, (shown(table.columns[name]) == "" for name in names))
    totals = [are(name, marks.may_be_total) for name in names]
    totals.append(are(next(iter(table.columns)), marks.is_total) & is_cut)
    fields.set_aside(reduce(or_, totals), "of totals")
    headings = (are(name, lambda text, name=name: heading(text) == name) for name in names)  # type: ignore[misc]
    fields.set_aside(reduce(and_, headings), "of headings")


def _is_labels(fields: Fields) -> bool:
    """Whether the first row has no digit, and words where it needs a count or two other fields."""
    if fields.table.is_json or len(fields) < 2:
        return False
    first = {name: scalars.shown(cells[0]) for name, cells in fields.table.columns.items()}
    first[HEADINGS] = ""
    wordy = {
        field
        for field in fields.faults_of(0)
        for name in fields.how["columns"].get(field, ())
        if not (marks.is_figure(first[name]) or marks.is_total(first[name]))
    }
    is_wordy = len(wordy) > 1 or ("count" in wordy and len(fields.faults_of(0)) > 1)
    return is_wordy and not re.search(r"\d", "".join(first.values()))


def compare_with_totals(fields: Fields, periods: pl.Series, cases: pl.Series) -> None:
    """Where a table gives one total for each period, say if other cases have been read."""
    name = fields.column("region")
    if not name or fields.is_good.all() or fields.mapping.cumulative:
        return
    is_total = each_value(shown(fields.table.columns[name]), marks.is_total, pl.Boolean)
    totals = pl.DataFrame({"at": periods, "cases": cases}).filter(is_total).drop_nulls("at")
    if not len(totals) or totals["at"].is_duplicated().any():
        return
    read = cases.filter(pl.Series(fields.is_good) & periods.is_in(totals["at"].to_list())).sum()
    if read != (stated := totals["cases"].sum()):
        fields.warnings.append(
            f"the file gives its total as {stated:,}, but the rows that were read hold {read:,}"
        )


def set_aside_total_strata(
    fields: Fields, cell: Sequence[pl.Series], sources: pl.Series, cases: pl.Series, summed: bool
) -> None:
    """Of each cell, only the rows of its finest breakdown are kept. A total alone is kept too.

    These columns name a `cell`, with `sources` unless one of those is a total. Where rows are
    `summed`, any column can break a cell down.
    """
    if fields.mapping.totals == "keep":
        return
    senders, columns = fields.how["columns"].get("source", []), fields.table.columns
    names = fields.columns("stratum") + (fields.unused() if summed else [])
    words = {name: _total_words(columns[name], marks.may_be_total) for name in names}
    words |= {name: _total_words(columns[name], marks.is_total) for name in senders}
    if not (words := dict([pair for pair in words.items() if pair[1]][:_MOST_COLUMNS])):
        return
    keys = [*cell, *[sources] * words.keys().isdisjoint(senders)]
    rank = np.zeros(len(fields), np.int64)  # by in how many columns it is a total, and in which
    for bit, (name, found) in enumerate(words.items()):
        rank += columns[name].is_in(found).fill_null(False).to_numpy() * (
            1 << _MOST_COLUMNS | 1 << bit
        )
    key = {str(number): column for number, column in enumerate(keys)}
    is_finest, is_coarsest = (pl.col("rank") == end for end in (pl.min("rank"), pl.max("rank")))
    rows = fields.frame(rank=pl.Series(rank), cases=cases, **key)
    cells = rows.group_by(key.keys()).agg(
        extra=pl.col("place").filter(~is_finest),
        parts=pl.col("cases").filter(is_finest).sum(),
        whole=pl.col("cases").filter(is_coarsest).sum(),
    )
    if not len(cells := cells.filter(pl.col("extra").list.len() > 0)):
        return
    parts, wholes = cells["parts"], cells["whole"]
    every = [word.strip() for found in words.values() for word in found]
    if not any(map(marks.is_total, every)):
        is_doubtful = all(map(marks.mentions_total, every))
        unlike = (wholes < parts) | ((wholes > _MOST_OF_PARTS * parts) & is_doubtful)
        if 2 * unlike.sum() > (wholes + parts > 0).sum():
            return  # such as ALL among leukaemias
    extra = np.zeros(len(fields), np.bool_)
    extra[cells["extra"].explode().to_numpy()] = True
    fields.set_aside(extra, "of totals beside their parts (see totals=keep)")
    if lost := int((wholes - parts).clip(0).sum()):
        name, found = next(iter(words.items()))
        fields.warnings.append(
            f"the totals hold {counted(lost, 'case')} more than their parts; to count the totals "
            f"alone, give where={name}={min(found).strip()}"
        )


def _total_words(column: pl.Series, fits: Callable[[str], bool]) -> list[str]:
    if column.dtype != pl.String:
        return []
    texts = column.drop_nulls().unique(maintain_order=True).head(_MOST_VALUES)
    return [text for text in texts if fits(text.strip())]
