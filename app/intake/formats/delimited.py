"""Text with a header, separated by commas, semicolons, tabs or bars."""

import csv
import io
import re
from collections.abc import Iterator

from app import limits
from app.intake.formats import grid
from app.intake.formats.grid import NoHeaderError
from app.intake.problems import InputError, TooLargeError
from app.intake.table import GridRow, Reading, Table

SEPARATORS = ",;\t|"
_HEAD = 1 << 18
_DECLARED = re.compile(rb'"?sep=([,;\t|])"?(?=[\r\n])', re.IGNORECASE)


def read(utf8: bytes, reading: Reading, *, by_names: bool = False) -> Table:
    """With `by_names`, a header is only known by its names, and not by a wide table's shape."""
    lines = max(utf8.count(b"\n"), utf8.count(b"\r"))
    marks = max(utf8.count(mark.encode()) for mark in SEPARATORS)
    if reading.bounded and (lines > limits.ROWS + grid.SEARCHED or marks > limits.CELLS):
        raise TooLargeError.of_rows_or_cells()
    separators = SEPARATORS
    if declared := _DECLARED.match(utf8):  # Excel's own way to say it
        separators, utf8 = declared[1].decode(), utf8[declared.end() :]
    head = [line.decode(errors="ignore") for line in utf8[:_HEAD].splitlines(keepends=True)]
    headers = {mark: grid.find_header(_loosely(head, mark), reading) for mark in separators}
    separator = max(headers, key=lambda mark: (headers[mark][0], len(headers[mark][1][1])))
    score, header = headers[separator]
    if not score or (by_names and score < 1):
        raise NoHeaderError.here()
    table = Table(reading, how={"format": "csv", "separator": separator})
    return grid.fill(table, header, _records(utf8, separator, header[0]))


def _loosely(lines: list[str], separator: str) -> Iterator[GridRow]:
    """Titles follow no rules of quoting, so each row gets a reader of its own."""
    for start, line in enumerate(lines):
        if line.strip(separator + " \r\n"):
            rest = lines[start : start + 20]
            yield start + 1, next(csv.reader(rest, delimiter=separator, skipinitialspace=True))


def _records(utf8: bytes, separator: str, header: int) -> Iterator[GridRow]:
    text = io.TextIOWrapper(io.BytesIO(utf8), "utf-8", newline="")
    for number in range(1, header):
        if (title := text.readline()).strip(separator + ' "\r\n'):
            yield number, [title]
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True, strict=True)
    number = header
    try:
        for cells in reader:
            if "".join(cells).strip(" \t\xa0\x1a"):  # DOS ends a file with 1A
                yield number, cells
            number = header + reader.line_num
    except csv.Error as error:
        detail = f"not valid CSV ({error}); is a quotation mark unpaired?"
        raise InputError.single(detail, number) from None
