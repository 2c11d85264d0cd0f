"""Rows of cells, from text or a sheet, as a table: finding the header among titles and blanks."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice

import polars as pl

from app import limits
from app.intake.formats import on_disk, stacked_header, wide_header
from app.intake.headings import bare, heading, known
from app.intake.problems import InputError, TooLargeError, counted
from app.intake.table import PART, Deferred, GridRow, Reading, Table, column_of, in_parts, joined
from app.intake.values import scalars

SEARCHED = 50
"""Rows in which the header is looked for."""

Part = Sequence[pl.Series]
"""Some rows of a table: their numbers, and then each column."""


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
        found = names & {bare(cell) for cell in cells if isinstance(cell, str)}
        score = 0 if sum(map(len, found)) == 1 else len(found)  # a lone `Y` is a yes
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


def headings(header: GridRow) -> list[str]:
    """Up to the last that is not blank."""
    spelt = list(map(str, header[1]))
    while not heading(spelt[-1]):
        spelt.pop()
    return spelt


def fill(table: Table, spelt: Sequence[str], records: Iterable[GridRow]) -> Table:
    """From rows that are all data."""
    return assembled(table, spelt, parts(table, len(spelt), records))


def parts(table: Table, width: int, records: Iterable[GridRow]) -> Iterator[Part]:
    for part in in_parts(records, min(PART, 200_000 // width)):
        if kept := [row for row in part if len(row[1]) == width or _fits(table, row, width)]:
            numbers, rows = zip(*kept, strict=True)
            yield [pl.Series(numbers), *map(cells_of, zip(*rows, strict=False))][: width + 1]


def cells_of(cells: Iterable[object]) -> pl.Series:
    """A column of numbers stays one although some are blank."""
    return column_of([None if cell == "" else cell for cell in cells])


def assembled(
    table: Table, spelt: Sequence[str], parts: Iterable[Part], is_large: bool = False
) -> Table:
    """The columns of a table that `is_large` stay on disk."""
    if (width := len(spelt)) > limits.WIDE_COLUMNS:
        line = table.how.get("header_row")
        raise TooLargeError.single(f"has more than {limits.WIDE_COLUMNS:,} columns", line)
    if not any(map(heading, spelt)):
        raise InputError.single("the table has no columns")
    put = on_disk.Shelf().put if is_large else lambda column: column.clone
    rows, size, columns = [], 0, [list[Callable[[], pl.Series]]() for _ in spelt]
    for numbers, *part in parts:
        rows.append(numbers)
        refuse_oversized(size := size + len(numbers), width, table.reading)
        for column, cells in zip(columns, part, strict=True):
            column.append(put(cells))
    table.rows, found = joined(rows).cast(pl.Int64), Deferred()
    for place, (text, column) in enumerate(zip(spelt, columns, strict=True), 1):
        if (name := heading(text)) in found:
            table.doubled.add(name)
            name = f"{name}_{place}"
        if name or not is_blank(_loaded(column).drop_nulls().unique()):
            found.defer(name := name or f"column_{place}", partial(_loaded, column))
            table.spelt[name] = text.strip()
    table.columns = found if is_large else dict(found)
    return table


def _loaded(column: list[Callable[[], pl.Series]]) -> pl.Series:
    return joined([part() for part in column]).rechunk()


def refuse_oversized(rows: int, columns: int, reading: Reading) -> None:
    if reading.bounded and (rows > limits.ROWS or rows * columns > limits.CELLS):
        raise TooLargeError.of_rows_or_cells()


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
