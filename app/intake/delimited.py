"""Comma-separated values in UTF-8, with a header."""

import csv
import io

from app import limits
from app.intake.problems import InputError, Problem, TooLargeError
from app.intake.table import Table, heading


def read(data: bytes) -> Table:
    if (
        max(data.count(b"\n"), data.count(b"\r")) > limits.ROWS + 1
        or data.count(b",") > limits.CELLS
    ):
        raise TooLargeError.of_rows_or_cells()
    try:
        text = data.decode()
    except UnicodeDecodeError as error:
        row = data.count(b"\n", 0, error.start) + 1
        raise InputError.single("not UTF-8 text; save the file as CSV UTF-8", row) from None
    reader = csv.reader(io.StringIO(text, newline=""), strict=True)
    table = Table({}, numbers := list[int]())
    records = []
    try:
        names = [heading(name) for name in next(filter(any, reader), [])]
        for record in filter(any, reader):
            if len(record) == len(names):
                records.append(record)
                numbers.append(reader.line_num)
            else:
                detail = f"has {len(record)} values, but the header has {len(names)}"
                table.problems.append(Problem(reader.line_num, None, detail))
    except csv.Error as error:
        raise InputError.single(f"not valid CSV: {error}", reader.line_num) from None
    for place, name in enumerate(names):
        if name in table.columns:
            raise InputError.single("two columns have this name", 1, name)
        if name:
            table.columns[name] = [record[place] for record in records]
    return table
