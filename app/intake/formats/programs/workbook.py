"""A program: a workbook on standard input, its sheets' rows as JSON Lines on standard output.

calamine lays a sheet out in full, and ends its process when memory runs out. A few kilobytes with
two cells far apart would do that to the service, so it runs apart, under limits.
"""

import io
import re
import resource
import sys
import zipfile
from contextlib import suppress

import orjson
from python_calamine import (
    CalamineError,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

MEMORY = 1536 << 20
CPU_SECONDS = 120
LOCKED, TOO_LARGE = 3, 4

_ERROR_CELL = re.compile(rb'(<(?:\w+:)?c [^<>]*?)\bt="e"')


def main() -> None:
    for kind, most in (
        (resource.RLIMIT_DATA, MEMORY),
        (resource.RLIMIT_CPU, CPU_SECONDS),
        (resource.RLIMIT_CORE, 0),
    ):
        with suppress(ValueError, OSError):  # a lower limit is in force already
            resource.setrlimit(kind, (most, most))
    try:
        _dump(CalamineWorkbook.from_filelike(_with_errors_as_text(sys.stdin.buffer.read())))
    except PasswordError:
        sys.exit(LOCKED)
    except MemoryError:
        sys.exit(TOO_LARGE)
    except CalamineError as error:
        sys.exit(TOO_LARGE if "limit exceeded" in str(error) else 1)


def _with_errors_as_text(data: bytes) -> io.BytesIO:
    """calamine gives a cell such as #REF! as a blank, which would pass for one left empty."""
    if not data.startswith(b"PK"):
        return io.BytesIO(data)
    with zipfile.ZipFile(io.BytesIO(data)) as book:
        sheets = (name for name in book.namelist() if name.startswith("xl/worksheets/"))
        if not (faulty := [name for name in sheets if b' t="e"' in book.read(name)]):
            return io.BytesIO(data)
        with zipfile.ZipFile(file := io.BytesIO(), "w") as copy:
            for name in book.namelist():
                part = book.read(name)
                part = _ERROR_CELL.sub(rb'\1t="str"', part) if name in faulty else part
                copy.writestr(name, part)
    file.seek(0)
    return file


def _dump(book: CalamineWorkbook) -> None:
    for sheet in book.sheets_metadata:
        if sheet.typ == SheetTypeEnum.WorkSheet:
            _write({"name": sheet.name, "visible": sheet.visible == SheetVisibleEnum.Visible})
            cells = book.get_sheet_by_name(sheet.name)
            for number, row in enumerate(cells.iter_rows() if cells.start else (), 1):
                if any(cell != "" for cell in row):
                    _write([number, [_plain(cell) for cell in row]])


def _plain(cell: object) -> object:
    return int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15 else cell


def _write(value: object) -> None:
    sys.stdout.buffer.write(orjson.dumps(value, default=str, option=orjson.OPT_APPEND_NEWLINE))


if __name__ == "__main__":
    main()
