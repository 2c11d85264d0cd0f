"""Rows of cells, from text or a sheet, as a table: finding the header among titles and blanks."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

from app import limits
from app.intake.headings import bare, heading, known
from app.intake.packed import Packed, in_parts
from app.intake.problems import InputError, TooLargeError, counted
from app.intake.table import Reading, Table

GridRow = tuple[int, Sequence[Any]]
"""A row's number and its cells."""

SEARCHED = 50
"""Rows in which the header is looked for."""


class NoHeaderError(InputError):
    @classmethod
    def here(cls) -> InputError:
        return cls.single(
            "no header row was found: name the columns (such as region, period, count, or id, "
            "time, lat, lon), give theirs with column=FIELD=NAME, or use format=satscan"
        )


def find_header(records: Iterable[GridRow], reading: Reading) -> tuple[int, GridRow]:
    """How many known names the header has, and the header: the first row with the most."""
    names = known(reading.mapping)
    best: tuple[int, GridRow] = 0, (0, [])
    for record in islice(records, SEARCHED):
        cells = record[1][: limits.COLUMNS]
        score = len(names & {bare(cell) for cell in cells if isinstance(cell, str)})
        if score > best[0]:
            best = score, record
    return best


def fill(table: Table, header: GridRow, records: Iterable[GridRow]) -> Table:
    """From rows that are not blank. Those down to the header are passed over."""
    line, names = header[0], [heading(str(cell)) for cell in header[1]]
    while not names[-1]:
        names.pop()
    if (width := len(names)) > limits.COLUMNS:
        raise InputError.single(f"has more than {limits.COLUMNS} columns", line)
    columns = [Packed[object]() for _ in names]
    above = 0
    for part in in_parts(records, min(10_000, 200_000 // width)):
        kept = []
        for number, cells in part:
            if number <= line:
                above += number < line
            elif len(cells) == width or (len(cells) > width and is_blank(cells[width:])):
                kept.append(cells)
                table.rows.append(number)
            else:
                detail = f"has {counted(len(cells), 'value')}, but the header has {width}"
                table.problems.add([number], None, detail)
                if not table.reading.bounded:
                    table.unsplit[number] = list(cells)
        for column, values in zip(columns, zip(*kept, strict=False), strict=False):
            column.extend(values)
        size = len(table.rows)
        if table.reading.bounded and (size > limits.ROWS or size * width > limits.CELLS):
            raise TooLargeError.of_rows_or_cells()
    for place, (name, column) in enumerate(zip(names, columns, strict=True), 1):
        if name in table.columns:
            table.doubled.add(name)
            table.columns[f"{name}_{place}"] = column
        elif name or not is_blank(column):
            table.columns[name or f"column_{place}"] = column
    table.how["header_row"] = line
    if above:
        titles = counted(above, "row above it was", "rows above it were")
        table.warnings.append(f"the header is row {line}; {titles} passed over")
    return table


def is_blank(cells: Iterable[object]) -> bool:
    return all(isinstance(cell, str) and not cell.strip() for cell in cells)
