"""Rows of cells, from text or a sheet, as a table: finding the header among titles and blanks."""

from collections.abc import Iterable, Sequence
from itertools import islice
from operator import itemgetter

from app import limits
from app.intake.formats import margins, stacked_header, wide_header
from app.intake.headings import bare, heading, known
from app.intake.packed import PART, Packed, in_parts
from app.intake.problems import InputError, TooLargeError, counted
from app.intake.table import GridRow, Reading, Table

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
    return (max(best[0], 0.5), wide) if wide else best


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
    at_once = min(PART, 200_000 // width)
    columns = [Packed[object](size=PART if width <= 100 else 5 * at_once) for _ in names]
    for part in in_parts(records, at_once):
        kept = [row for row in part if len(row[1]) == width or _fits(table, row, width)]
        table.rows.extend(map(itemgetter(0), kept))
        by_column = zip(*map(itemgetter(1), kept), strict=False)
        for column, values in zip(columns, by_column, strict=False):
            column.extend(values)
        size = len(table.rows)
        if table.reading.bounded and (size > limits.ROWS or size * width > limits.CELLS):
            raise TooLargeError.of_rows_or_cells()
    for place, (name, column) in enumerate(zip(names, columns, strict=True), 1):
        if name in table.columns:
            table.doubled.add(name)
            name = f"{name}_{place}"
        if name or not is_blank(column):
            table.columns[name := name or f"column_{place}"] = column
            table.spelt[name] = str(spelt[place - 1]).strip()
    return table


def _fits(table: Table, row: GridRow, width: int) -> bool:
    """Of a row with more or fewer cells than the header. One that does not is a problem."""
    number, cells = row
    if len(cells) > width and is_blank(cells[width:]):
        return True
    detail = f"has {counted(len(cells), 'value')}, but the header has {width}"
    table.problems.add([number], None, detail)
    if not table.reading.bounded:
        table.unsplit[number] = list(cells)
    return False


def is_blank(cells: Iterable[object]) -> bool:
    return all(isinstance(cell, str) and not cell.strip() for cell in cells)
