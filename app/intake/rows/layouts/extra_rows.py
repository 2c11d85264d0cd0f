"""Rows that are no observations: totals, a second header, and the header again."""

import re
from itertools import compress

from app.intake.headings import heading
from app.intake.packed import Packed
from app.intake.rows.fields import Fields
from app.intake.rows.layouts.wide import HEADINGS
from app.intake.values import marks, scalars


def set_aside(fields: Fields, *keys: str) -> None:
    """Of the rows that have been rejected, so a good file costs nothing. `keys` name a row."""
    if 1 not in (bad := fields.bad()):
        return
    table = fields.table
    names = [name for key in keys for name in fields.how["columns"].get(key, ())]
    if not names:
        return
    if bad[0] and _is_labels(fields):
        line = fields.row(0)
        fields.set_aside((n for n, row in enumerate(table.rows) if row == line), "of headings")
    columns = [table.columns[name] for name in (next(iter(table.columns)), *names)]
    if not any(
        _has_words(table.columns[name], name) for name in {next(iter(table.columns)), *names}
    ):
        return
    for place, row in compress(enumerate(zip(*columns, strict=True)), bad):
        first, *cells = map(scalars.shown, row)
        if any(map(marks.may_be_total, cells)) or (marks.is_total(first) and not all(cells)):
            fields.set_aside([place], "of totals")
        elif all(heading(cell) == name for cell, name in zip(cells, names, strict=True)):
            fields.set_aside([place], "of headings")


def _has_words(column: Packed[object], name: str) -> bool:
    """A quick look for a total or a heading, which spares a million bad rows the slow one."""
    for part in column.parts():
        texts = {value for value in part if isinstance(value, str)}
        words = (text.strip() for text in texts if not text[-1:].isdigit())
        if any(marks.may_be_total(text) or heading(text) == name for text in words):
            return True
    return False


def compare_with_totals(
    fields: Fields, periods: Packed[int | None], cases: Packed[int | None]
) -> None:
    """Where a table gives one total for each period, say if other cases have been read."""
    name = fields.column("region")
    if not (name and fields.has_set_aside) or fields.mapping.cumulative:
        return
    totals: dict[int | None, int] = {}
    rows = zip(fields.table.columns[name], periods, cases, strict=True)
    for region, period, count in rows:
        if period is not None and isinstance(region, str) and marks.is_total(region):
            if period in totals:
                return
            totals[period] = count or 0
    good = fields.good(periods, cases) if totals else ()
    read = sum(count or 0 for _, (period, count) in good if period in totals)
    if read != (stated := sum(totals.values())):
        fields.warnings.append(
            f"the file gives its total as {stated:,}, but the rows that were read hold {read:,}"
        )


def _is_labels(fields: Fields) -> bool:
    """Whether the first row has no digit, and words where it needs a count or two other fields."""
    if fields.table.is_json or len(fields) < 2:
        return False
    first = {name: scalars.shown(next(iter(cells))) for name, cells in fields.table.columns.items()}
    first[HEADINGS] = ""
    wordy = {
        field
        for field in fields.faults_of(0)
        for name in fields.how["columns"].get(field, ())
        if not (marks.is_figure(first[name]) or marks.is_total(first[name]))
    }
    is_wordy = len(wordy) > 1 or ("count" in wordy and len(fields.faults_of(0)) > 1)
    return is_wordy and not re.search(r"\d", "".join(first.values()))
