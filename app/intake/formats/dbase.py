"""dBase tables (`.dbf`), as SINAN, DATASUS and shapefiles have them.

pyshp reads the fields' descriptions. Its records would turn a number that it cannot read into a
blank, and take minutes over a year of notifications, so they are cut from the bytes here.
"""

import io
import re
import struct
import warnings
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.intake.formats import charsets, grid
from app.intake.problems import InputError, counted
from app.intake.table import Reading, Table

NAMES = ("dbf",)

_HEADER = re.compile(
    rb"[\x03\x04\x05\x30-\x32\x43\x63\x83\x8b\xcb\xf5\xfb].[\0-\x0c][\0-\x1f].{28}"
    rb"[^\0](?=.{0,9}\0).{10}[A-Z0@+]",
    re.DOTALL,
)
_IMPLODED = re.compile(rb".{4}[\0\1][\4-\6]", re.DOTALL)  # a checksum, then PKWARE's header
_NUMBER = re.compile(rb"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_DATE = re.compile(rb"(\d{4})(\d\d)(\d\d)")
_DELETED = b"*"
_SAMPLED = 5000
_CODE_PAGES = {
    **{0x01: 437, 0x02: 850, 0x13: 932, 0x24: 860, 0x26: 866, 0x4D: 936, 0x4E: 949, 0x4F: 950},
    **{0x50: 874, 0x64: 852, 0x65: 866, 0x6A: 737, 0x6B: 857, 0x78: 950, 0x79: 949, 0x7A: 936},
    **{0x7B: 932, 0x7C: 874, 0x7D: 1255, 0x7E: 1256, 0xC8: 1250, 0xC9: 1251, 0xCA: 1254},
    0xCB: 1253,
}
"""By the header's byte 29. Its marks for Windows-1252 are written by default, and say nothing."""


def recognises(data: bytes) -> bool:
    return bool(_HEADER.match(data))


def read(data: bytes, reading: Reading) -> Table:
    return fill(Table(reading, how={"format": "dbf"}), data)


def record_count(data: bytes) -> int:
    """With those that are marked as deleted."""
    return int.from_bytes(data[4:8], "little")


def fill(table: Table, data: bytes, declared: str | None = None) -> Table:
    """Rows are numbered by their records. `declared` is the encoding that a `.cpg` file names."""
    if not recognises(data):
        raise InputError.single("the .dbf file is damaged")
    count, start, length = struct.unpack_from("<IHH", data, 4)
    end = start + count * length
    if _IMPLODED.match(data, start) and not 0 <= len(data) - end <= 1:
        raise InputError.single(
            "this is a .dbc, DATASUS's compressed DBF; expand it to .dbf with TabWin, R's read.dbc "
            "or Python's datasus-dbc, and send that"
        )
    fields = _fields(data[32:start])
    if len(data) < end or not 0 < sum(field.size for field in fields) < length:
        raise InputError.single("the .dbf file is damaged or cut short")
    grid.refuse_oversized(count, len(fields), table.reading)
    if len(data) >= end + length and data[end : end + 1] in (b" ", _DELETED):
        raise InputError.single(f"the .dbf file has more than the {count:,} records that it states")
    records = np.frombuffer(data, np.uint8, count * length, start).reshape(count, length)
    edges = np.cumsum([1, *(field.size for field in fields)])
    columns = [records[:, first:last] for first, last in pairwise(edges)]
    names = [field.name.encode("latin-1") for field in fields]
    page = _CODE_PAGES.get(data[29])
    encoding = _encoding(table, names, columns, declared, f"cp{page}" if page else None)
    table.how["encoding"] = encoding
    kept = np.flatnonzero(records[:, 0] != ord(_DELETED))
    if deleted := count - len(kept):
        table.warnings.append(f"{counted(deleted, 'record')} marked as deleted, and passed over")
    cells = (
        _column(_texts(column[kept]), field.field_type, encoding)
        for field, column in zip(fields, columns, strict=True)
    )
    headings = [name.decode(encoding, "replace") for name in names]
    return grid.assembled(table, headings, [[pl.Series(kept + 1), *cells]])


def _fields(header: bytes) -> list[Any]:
    """DATASUS ends them with a zero in place of a return, and FoxPro puts a path after them."""
    import shapefile

    stream, found = io.BytesIO(header), []
    while len(header) - stream.tell() >= 32 and header[stream.tell()] not in b"\r\0":
        try:
            with warnings.catch_warnings(action="ignore"):  # of padding after a name
                field = shapefile.Field.from_byte_stream(stream, "latin-1")
        except KeyError:
            raise InputError.single(
                "the .dbf file has FoxPro's binary fields; save it as dBase III or as CSV"
            ) from None
        found.append(field._replace(name=field.name.partition("\0")[0]))
    return found


def _texts(cells: NDArray[np.uint8]) -> list[bytes]:
    if not cells.shape[1]:
        return [b""] * len(cells)
    found: list[bytes] = np.ascontiguousarray(cells).view(f"S{cells.shape[1]}").ravel().tolist()
    return found


def _encoding(
    table: Table,
    names: list[bytes],
    columns: list[NDArray[np.uint8]],
    declared: str | None,
    marked: str | None,
) -> str:
    """The sender's, else the first of the file's own claims that fits its text, else a guess."""
    whole, cut = {name for name in names if not name.isascii()}, set[bytes]()
    for column in columns:
        accented = np.flatnonzero(column.max(axis=1, initial=0) > 127)
        for text in set(_texts(column[accented[:: len(accented) // _SAMPLED + 1]])):
            text = text.partition(b"\0")[0].rstrip()
            # A text that fills its field may have been cut in the middle of a letter.
            (whole if len(text) < column.shape[1] else cut).add(text)
    sample = b"\n".join(sorted(whole or cut))
    if not (asked := table.reading.mapping.encoding):
        # Any bytes pass for a code page of one byte a letter, but hardly any for UTF-8.
        is_telling = declared and not declared.startswith(("cp125", "iso8859"))
        for claim in filter(None, [declared if is_telling else None, "utf-8", declared, marked]):
            with suppress(UnicodeError):
                sample.decode(claim)
                return claim
    try:
        text_ = charsets.as_utf8(sample, asked)
    except InputError as error:
        raise InputError.single(f"the table's text {error}", field="encoding") from None
    table.warnings += text_.warnings
    return text_.encoding


def _value(kind: str, encoding: str, raw: bytes) -> object:
    """What is not a number or a date stays text, for its field's reader to refuse."""
    raw = raw.partition(b"\0")[0].strip()
    if kind == "M" or (kind != "C" and not raw.strip(b"*?")):  # memos lie in another file
        return ""
    if kind in "NF" and _NUMBER.fullmatch(raw):
        if raw.lstrip(b"+-").isdigit():
            return int(raw)
        return int(number) if (number := float(raw)).is_integer() and number < 1e15 else number
    if kind == "D" and (found := _DATE.fullmatch(raw)):
        return b"-".join(found.groups()).decode() if raw.strip(b"0") else ""
    return raw.decode(encoding, "replace")


def _column(texts: list[bytes], kind: str, encoding: str) -> pl.Series:
    """Each different text is read once, since codes and dates repeat."""
    places = {text: place for place, text in enumerate(set(texts))}
    values = grid.cells_of(_value(kind, encoding, text) for text in places)
    return values.gather(pl.Series(list(map(places.get, texts)), dtype=pl.UInt32))
