"""A program: a workbook on standard input, its sheets' rows as JSON Lines on standard output.

calamine lays a sheet out in full, and ends its process when memory runs out. A few kilobytes with
two cells far apart would do that to the service, so it runs apart, under limits.
"""

import io
import re
import sys
import zipfile

from python_calamine import (
    CalamineError,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from app.intake.formats.programs.runtime import LOCKED, TOO_LARGE, plain, run, write

_ERROR_CELL = re.compile(rb'(<(?:\w+:)?c [^<>]*?)\bt="e"')


def _open(data: bytes) -> None:
    try:
        _dump(CalamineWorkbook.from_filelike(_with_errors_as_text(data)))
    except PasswordError:
        sys.exit(LOCKED)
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
            write({"name": sheet.name, "visible": sheet.visible == SheetVisibleEnum.Visible})
            cells = book.get_sheet_by_name(sheet.name)
            for number, row in enumerate(cells.iter_rows() if cells.start else (), 1):
                if any(cell != "" for cell in row):
                    write([number, [plain(cell) for cell in row]])


if __name__ == "__main__":
    run(_open)
