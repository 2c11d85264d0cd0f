"""Text with a header, separated by commas, semicolons, tabs or bars."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import TextIO

import numpy as np
import polars as pl

from app import limits
from app.intake.formats import grid, margins
from app.intake.formats.grid import NoHeaderError, Part
from app.intake.problems import InputError, TooLargeError
from app.intake.table import GridRow, Reading, Table

SEPARATORS = ",;\t|"
BLANK = " \t\xa0\x1a"
"""DOS ends a file with 1A."""
DECLARED = re.compile(r'"?sep=([,;\t|])"?(?=[\r\n])', re.IGNORECASE)
"""Excel's own way to name the separator."""
HEAD, PIECE = 1 << 18, 1 << 23
"""Letters that are read at first, and then at a time."""


def read(utf8: bytes, reading: Reading, *, by_names: bool = False) -> Table:
    """With `by_names`, a header is only known by its names, and not by a wide table's shape."""
    if reading.bounded and len(utf8) > limits.ROWS:
        lines, marks = max(_counts(utf8, "\n\r")), max(_counts(utf8, SEPARATORS))
        if lines > limits.ROWS + grid.SEARCHED or marks > limits.CELLS:
            raise TooLargeError.of_rows_or_cells()
    return of_text(io.TextIOWrapper(io.BytesIO(utf8), "utf-8", newline=""), reading, by_names)


def of_text(text: TextIO, reading: Reading, by_names: bool, on_disk: bool = False) -> Table:
    first, separators = text.read(HEAD) + text.readline(), SEPARATORS
    if declared := DECLARED.match(first):
        separators, first = declared[1], first[declared.end() :]
    head = _lines(first)
    headers = {mark: grid.find_header(_loosely(head, mark), reading) for mark in separators}
    separator = max(headers, key=lambda mark: (headers[mark][0], len(headers[mark][1][1])))
    score, header = headers[separator]
    if not score or (by_names and score < 1):
        raise NoHeaderError.here()
    table = Table(reading, how={"format": "csv", "separator": separator, "header_row": header[0]})
    top = header[0] + grid.SEARCHED
    parts = _parts(table, header, _pieces("".join(head[:top]), "".join(head[top:]), text))
    return grid.assembled(table, grid.headings(header), parts, on_disk)


def records(
    lines: list[str], separator: str, first: int = 1, unfinished: list[str] | None = None
) -> Iterator[GridRow]:
    """Those that are not blank. If more text follows, `unfinished` takes a last row's beginning."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    number = first
    try:
        for cells in reader:
            if "".join(cells).strip(BLANK):
                yield number, cells
            number = first + reader.line_num
    except csv.Error as error:
        if unfinished is None or reader.line_num < len(lines):
            detail = f"not valid CSV ({error}); is a quotation mark unpaired?"
            raise InputError.single(detail, number) from None
        unfinished += lines[number - first :]


def _counts(data: bytes, marks: str) -> list[int]:
    """Several times as fast as `bytes.count`."""
    blocks = np.array_split(np.frombuffer(data, np.uint8), len(data) // HEAD + 1)
    return [sum(int(np.count_nonzero(block == ord(mark))) for block in blocks) for mark in marks]


def _lines(text: str) -> list[str]:
    return io.StringIO(text, newline="").readlines()


def _pieces(piece: str, begun: str, text: TextIO) -> Iterator[tuple[str, bool]]:
    """Of whole lines, and whether each is the last. That one is long enough to hold any notes."""
    while following := begun + text.read(PIECE) + text.readline():
        begun = ""
        if len(following) < HEAD:
            piece += following
        else:
            yield piece, False
            piece = following
    yield piece, True


def _parts(table: Table, header: GridRow, pieces: Iterable[tuple[str, bool]]) -> Iterator[Part]:
    """Polars reads the pieces that hold nothing but data, and the others are read row by row."""
    separator, width = table.how["separator"], len(grid.headings(header))
    number, unfinished = 1, list[str]()
    for piece, is_last in pieces:
        piece, unfinished = "".join(unfinished) + piece, []
        frame = _rectangle(piece, separator, len(header[1]), number) if number > 1 else None
        if frame is not None and _is_data(frame, width, is_last):
            yield frame.get_columns()[: width + 1]
            number += piece.count("\n")
            continue
        lines, above = _lines(piece), max(header[0] - number, 0)
        rows = records(lines[above:], separator, number + above, None if is_last else unfinished)
        if number == 1:
            titles = enumerate(lines[:above], 1)
            said = ((n, [title]) for n, title in titles if title.strip(separator + ' "\r\n'))
            rows = margins.below_header(table, header[0], chain(said, rows))
        rows = margins.without_notes(table, width, rows) if is_last else rows
        yield from grid.parts(table, width, rows)
        number += len(lines) - len(unfinished)


def _rectangle(piece: str, separator: str, width: int, first: int) -> pl.DataFrame | None:
    """Its rows that are not blank, each after its number, if they are all so wide.

    Polars fills a short row with blanks, and cannot say which it was. So separators are counted.
    """
    quotes, separators, ends = _counts(data := piece.encode(), f'"{separator}\n')
    if quotes % 2 or (quotes and f'{separator} "' in piece):
        return None
    schema = {str(number): pl.String for number in range(width)}
    try:
        frame = pl.read_csv(data, separator=separator, has_header=False, schema=schema)
    except pl.exceptions.PolarsError:
        return None
    marks, lines = len(frame) * (width - 1), pl.repeat(1, len(frame), eager=True)
    if quotes:
        marks += frame.select(_within_cells(separator).sum()).item()
        if len(frame) != ends:
            lines += frame.select(_within_cells("\n")).to_series()
    if marks != separators or lines.sum() != ends + (piece[-1] != "\n"):
        return None
    frame = frame.select((first + lines.cum_sum() - lines).alias("row"), pl.all())
    if (frame["0"].str.strip_chars(BLANK).fill_null("") != "").all():
        return frame
    return frame.filter(pl.any_horizontal(pl.exclude("row").str.strip_chars(BLANK) != ""))


def _within_cells(text: str) -> pl.Expr:
    return pl.sum_horizontal(pl.all().str.count_matches(text, literal=True))


def _is_data(frame: pl.DataFrame, width: int, is_last: bool) -> bool:
    """With no value beyond the last heading, and no notes at the end."""
    if not len(frame) or any(column.count() for column in frame.get_columns()[width + 1 :]):
        return False
    return not (is_last and margins.is_prose((0, frame.row(-1)[1 : width + 1]), width))


def _loosely(lines: list[str], separator: str) -> Iterator[GridRow]:
    """Titles follow no rules of quoting, so each row gets a reader of its own."""
    for start, line in enumerate(lines):
        if line.strip(separator + " \r\n"):
            rest = lines[start : start + 20]
            try:
                yield start + 1, next(csv.reader(rest, delimiter=separator, skipinitialspace=True))
            except csv.Error:  # a cell past its limit, which `records` will name
                return
