"""Workbooks: xlsx, and also xls and ods."""

from collections.abc import Iterator
from functools import partial

import orjson

from app.intake.formats import confined, grid, margins
from app.intake.formats.archives import ZIP
from app.intake.formats.grid import NoHeaderError
from app.intake.problems import InputError
from app.intake.table import GridRow, Reading, Table

NAMES = ("workbook",)
_OLE = b"\xd0\xcf\x11\xe0"


def recognises(data: bytes) -> bool:
    """A zip that is still one after unpacking, or the container of an old `xls`."""
    return data.startswith((ZIP, _OLE))


def read(data: bytes, reading: Reading) -> Table:
    sheets = _sheets(data, reading)
    if not sheets and reading.sheet:
        raise InputError.single("the workbook has no sheet of this name", field="sheet")
    headers = {name: grid.find_header(_records(rows), reading) for name, rows in sheets.items()}
    names = sorted(filter(lambda name: headers[name][0], sheets), key=lambda n: -headers[n][0])
    if not names:
        raise NoHeaderError.here()
    table = _table(sheets, names[0], headers[names[0]][1], reading)
    if names[1:]:
        table.sheets = {name: partial(_table, sheets, name, headers[name][1]) for name in names}
        table.is_likeliest = headers[names[0]][0] > headers[names[1]][0]
    return table


def _table(sheets: dict[str, list[bytes]], chosen: str, header: GridRow, reading: Reading) -> Table:
    table = Table(reading, how={"format": "workbook", "sheet": chosen, "header_row": header[0]})
    if unread := [name for name, rows in sheets.items() if rows and name != chosen]:
        table.warnings.append(f"sheets not used: {', '.join(unread[:10])}")
    # Notes beside a table widen all of a sheet's rows, and are columns without a name.
    spelt = list(map(str, header[1]))
    rows = margins.below_header(table, header[0], _records(sheets[chosen]))
    return grid.fill(table, spelt, margins.without_notes(table, len(spelt), rows))


def _records(rows: list[bytes]) -> Iterator[GridRow]:
    return (record for record in map(orjson.loads, rows) if not grid.is_blank(record[1]))


def _sheets(data: bytes, reading: Reading) -> dict[str, list[bytes]]:
    """The rows, as JSON, of the sheet that was asked for, or else of each visible one."""
    sheets: dict[str, list[bytes]] = {}
    rows = list[bytes]()
    try:
        for line in confined.lines("workbook", data, bounded=reading.bounded):
            if line.startswith(b"["):
                rows.append(line)
                continue
            sheet, rows = orjson.loads(line), []
            if (sheet["name"] == reading.sheet) if reading.sheet else sheet["visible"]:
                sheets[sheet["name"]] = rows
    except confined.FailedError as error:
        if error.is_locked:
            raise InputError.single("the workbook is locked with a password") from None
        raise error.refusal(
            "the workbook's sheets are too large; save the table as CSV",
            "this is not a workbook, or it is damaged; save the table as CSV",
        ) from None
    return sheets
