"""Text with a header, separated by commas, semicolons, tabs or bars."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import takewhile

import polars as pl

from app import limits
from app.intake.formats import grid, margins
from app.intake.formats.grid import NoHeaderError
from app.intake.problems import InputError, TooLargeError
from app.intake.table import GridRow, Reading, Table

SEPARATORS = ",;\t|"
_BLANK = " \t\xa0\x1a"
"""DOS ends a file with 1A."""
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
    records = _records(utf8, separator, header[0])
    if len(utf8) < _HEAD or (frame := _rectangle(utf8, separator, header)) is None:
        return grid.fill(table, header, records)
    table = grid.fill(table, header, takewhile(lambda row: row[0] <= header[0], records))
    table.columns, table.doubled = {}, set()
    return grid.with_columns(table, header[1], frame["row"], frame.drop("row").get_columns())


def _rectangle(utf8: bytes, separator: str, header: GridRow) -> pl.DataFrame | None:
    """The rows under the header, each with its number, if they are all data and all as wide.

    Polars fills a short row with blanks, and cannot say which it was. So the separators are
    counted, and any other file is read row by row.
    """
    line, names = header
    above = re.match(rb"(?:[^\r\n]*\r?\n){%d}" % line, utf8)
    if (
        not above
        or not names[-1]
        or len(names) > limits.WIDE_COLUMNS
        or f'{separator} "'.encode() in utf8
    ):
        return None
    schema = {str(number): pl.String for number in range(len(names))}
    try:
        frame = pl.read_csv(
            utf8, separator=separator, has_header=False, skip_lines=line, schema=schema
        )
    except pl.exceptions.PolarsError:
        return None
    marks, breaks = len(frame) * (len(names) - 1), pl.lit(0)
    if b'"' in utf8:
        within = {
            m: pl.sum_horizontal(pl.all().str.count_matches(m, literal=True))
            for m in (separator, "\n")
        }
        marks += frame.select(within[separator].sum()).item()
        breaks = within["\n"].cum_sum().shift(fill_value=0)
    ends = [(0, [cell or "" for cell in frame.row(at)]) for at in (0, -1) if len(frame)]
    if not ends or marks != utf8.count(separator.encode(), above.end()):
        return None
    if margins.is_tags(ends[0]) or margins.is_prose(ends[1], len(names)):
        return None
    frame = frame.with_columns(row=pl.int_range(pl.len()) + line + 1 + breaks)
    if (frame["0"].str.strip_chars(_BLANK).fill_null("") != "").all():
        return frame
    return frame.filter(pl.any_horizontal(pl.exclude("row").str.strip_chars(_BLANK) != ""))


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
            if "".join(cells).strip(_BLANK):
                yield number, cells
            number = header + reader.line_num
    except csv.Error as error:
        detail = f"not valid CSV ({error}); is a quotation mark unpaired?"
        raise InputError.single(detail, number) from None
