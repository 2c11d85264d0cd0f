"""Rows of cells, from text or a sheet, as a table: finding the header among titles and blanks."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from operator import itemgetter

import polars as pl

from app import limits
from app.intake.formats import margins, stacked_header, wide_header
from app.intake.headings import bare, heading, known
from app.intake.problems import InputError, TooLargeError, counted
from app.intake.table import PART, GridRow, Reading, Table, column_of, in_parts, joined
from app.intake.values import scalars

SEARCHED = 50
"""Rows in which the header is looked for."""


class NoHeaderError(InputError):
    @classmethod
    def here(cls) -> InputError:
        return cls.single(
            "no header row was found: name the columns (such as region, period, count, or id, "
            "time, lat, lon), give theirs with column=FIELD=NAME, or use format=satscan"
        )


def find_header(records: Iterable[GridRow], reading: Reading) -> tuple[float, GridRow]:
    """How many known names the header has, and the header: the first row with the most.

    That of a wide table may have none, and then scores one half.
    """
    names = known(reading.mapping)
    rows = list(islice(records, SEARCHED))
    best: tuple[float, GridRow] = 0, (0, [])
    for record in rows:
        cells = record[1][: limits.WIDE_COLUMNS]
        score = len(names & {bare(cell) for cell in cells if isinstance(cell, str)})
        if score > best[0]:
            best = score, record
    wide = stacked_header.joined(rows, best[1][0] or None)
    wide = wide or (wide_header.instead_of(best[1], rows) if best[0] <= 2 else None)
    if wide:
        return max(best[0], 0.5), wide
    return best if best[0] else _first_of_words(rows)


def _first_of_words(rows: list[GridRow]) -> tuple[float, GridRow]:
    """Where no name is known, the first row of the table's width, if it has nothing but words."""
    widths = Counter(len(cells) for _, cells in rows)
    width = max(widths, key=lambda width: (widths[width], width), default=0)
    first = next(
        (row for row in rows if len(row[1]) == width and all(map(scalars.shown, row[1][1:]))), None
    )
    if (
        width > 1
        and first
        and not any(re.match(r"\W*\d", scalars.shown(cell)) for cell in first[1])
    ):
        return 0.25, first
    return 0, (0, [])


def fill(table: Table, header: GridRow, records: Iterable[GridRow]) -> Table:
    """From rows that are not blank. Those down to the header are passed over."""
    names = [heading(str(cell)) for cell in header[1]]
    while not names[-1]:
        names.pop()
    body = margins.body(table, header[0], len(names), records)
    table.how["header_row"] = header[0]
    return fill_plain(table, header[1][: len(names)], body)


def fill_plain(table: Table, spelt: Sequence[object], records: Iterable[GridRow]) -> Table:
    """From rows that are all data."""
    names, line = [heading(str(cell)) for cell in spelt], table.how.get("header_row")
    if (width := len(names)) > limits.WIDE_COLUMNS:
        raise TooLargeError.single(f"has more than {limits.WIDE_COLUMNS:,} columns", line)
    parts: list[list[pl.Series]] = [[] for _ in range(width + 1)]
    for part in in_parts(records, min(PART, 200_000 // width)):
        kept = [row for row in part if len(row[1]) == width or _fits(table, row, width)]
        by_column = [map(itemgetter(0), kept), *zip(*map(itemgetter(1), kept), strict=False)]
        for column, values in zip(parts, by_column, strict=False):
            column.append(column_of(values))
        size = sum(map(len, parts[0]))
        if table.reading.bounded and (size > limits.ROWS or size * width > limits.CELLS):
            raise TooLargeError.of_rows_or_cells()
    rows, *columns = map(joined, parts)
    return with_columns(table, spelt, rows, columns)


def with_columns(
    table: Table, spelt: Sequence[object], rows: pl.Series, columns: Sequence[pl.Series]
) -> Table:
    table.rows = rows.cast(pl.Int64)
    for place, (text, column) in enumerate(zip(spelt, columns, strict=True), 1):
        if (name := heading(str(text))) in table.columns:
            table.doubled.add(name)
            name = f"{name}_{place}"
        if name or not is_blank(column.drop_nulls().unique()):
            table.columns[name := name or f"column_{place}"] = column
            table.spelt[name] = str(text).strip()
    return table


def _fits(table: Table, row: GridRow, width: int) -> bool:
    """Of a row with more or fewer cells than the header. One that does not is a problem."""
    number, cells = row
    if len(cells) > width and is_blank(cells[width:]):
        return True
    detail = f"has {counted(len(cells), 'value')}, but the header has {width}"
    table.problems.add([number], None, detail)
    table.unsplit[number] = list(cells)
    return False


def is_blank(cells: Iterable[object]) -> bool:
    return all(isinstance(cell, str) and not cell.strip() for cell in cells)
