"""Lists of any length and with no header: lines of text, or JSON's arrays in an array."""

import io
import re
from collections.abc import Iterator
from itertools import islice

from app import limits
from app.intake.formats import delimited, json_rows
from app.intake.problems import InputError, TooLargeError
from app.intake.table import GridRow, Reading


def read(utf8: bytes, reading: Reading) -> tuple[list[GridRow], dict[str, str]]:
    """The lists that are not blank, each with its number; and how they were read."""
    if json_rows.recognises(utf8):
        return list(_arrays(json_rows.load(utf8, reading.bounded))), {"format": "json"}
    if reading.bounded and _is_oversized(utf8):
        raise TooLargeError.of_rows_or_cells()
    text = utf8.decode()
    if declared := delimited.DECLARED.match(text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = max(delimited.SEPARATORS, key=text.count)
    if separator in text and not reading.satscan and not _is_aligned(text, separator):
        return list(_separated(text, separator)), {"format": "csv", "separator": separator}
    lines = enumerate(io.StringIO(text, newline=None), 1)
    rows = [(number, cells) for number, line in lines if (cells := line.strip("\x1a").split())]
    return list(rows), {"format": "satscan"}


def _is_oversized(utf8: bytes) -> bool:
    values = re.finditer(rb"[^\s,;|]+", utf8)
    too_many = len(utf8) > 2 * limits.CELLS and any(islice(values, limits.CELLS, None))
    return too_many or max(utf8.count(b"\n"), utf8.count(b"\r")) > limits.ROWS


def _is_aligned(text: str, separator: str) -> bool:
    """Whether tabs are only spacing, as in a file typed by hand, where some lines have none."""
    lines = (line.strip() for line in text.splitlines())
    return separator == "\t" and any(" " in line and "\t" not in line for line in lines)


def _arrays(document: object) -> Iterator[GridRow]:
    if not isinstance(document, list):
        raise InputError.single("must be an array of arrays")
    for number, item in enumerate(document, 1):
        if not isinstance(item, list) or not item:
            raise InputError.single("must be an array that is not empty", number)
        yield number, item


def _separated(text: str, separator: str) -> Iterator[GridRow]:
    """A spreadsheet fills the shorter lines with blank cells."""
    for number, cells in delimited.records(io.StringIO(text, newline="").readlines(), separator):
        yield number, [bare for cell in cells if (bare := cell.strip(delimited.BLANK))]
