"""From the bytes of a file in any format to its table."""

import re
from itertools import chain
from pathlib import Path

from app.intake.formats import (
    archives,
    charsets,
    delimited,
    large,
    layers,
    registry,
    satscan,
)
from app.intake.formats.charsets import DecodedText
from app.intake.formats.grid import NoHeaderError
from app.intake.problems import InputError
from app.intake.table import DEFAULT, Reading, Subject, Table

_JSON_BELOW = re.compile(rb'[\r\n][ \t]*(\[\s*)?\{\s*"[^"\r\n]*"\s*:')
_NOT_READ = {
    (
        b"7z\xbc\xaf",
        b"Rar!\x1a",
        b"\xfd7zXZ",
        b"BZh91AY",
    ): "is packed by a method that is not read; use zip or gzip",
    (b"ARROW1\0",): "is Arrow or Feather; save it as Parquet or CSV",
    (b"%PDF-",): "is a PDF; save the table as CSV",
}
_KML = re.compile(rb"\s*(<\?xml[^>]*>\s*)?<kml\b")
_HL7 = re.compile(rb"[\s\x0b]*(MSH|FHS|BHS)[^\w\s][^\w\s]{3}")


def _text(data: bytes, reading: Reading) -> DecodedText:
    text = charsets.as_utf8(data, reading.mapping.encoding)
    if not text.utf8 or text.utf8.isspace():
        raise InputError.single("the body is empty")
    return text


def plain(data: bytes) -> bytes:
    return _text(archives.unpacked(data), DEFAULT).utf8


def is_hl7(utf8: bytes) -> bool:
    return bool(_HL7.match(utf8))


def opened(data: bytes, reading: Reading) -> DecodedText | Table:
    """A binary format's table, or anything else's text."""
    data = archives.unpacked(data, reading.bounded)
    for one in registry.BINARY:
        if one.recognises(data):
            return one.read(data, reading)
    for beginnings, fault in _NOT_READ.items():
        if data.startswith(beginnings):
            raise InputError.single(f"this {fault}")
    if _KML.match(data):
        raise InputError.single("this is KML; convert it to GeoJSON")
    return _text(data, reading)


def read_table(data: bytes, reading: Reading = DEFAULT, subject: Subject | None = None) -> Table:
    """`subject` says which of SaTScan's files a table without a header may be."""
    return table_in(opened(data, reading), reading, subject)


def read_file(path: Path, reading: Reading, subject: Subject | None = None) -> Table:
    """A long CSV file's columns are loaded only while they are used."""
    if path.is_file() and not reading.satscan:
        with archives.opened(path) as file:
            if len(head := file.read(large.BYTES)) == large.BYTES and not _is_binary(head):
                del head
                shown = large.sample(file, reading)
                if _is_delimited(shown.utf8, subject):
                    by_names = subject not in ("counts", "events")
                    return _noted(large.read(file, shown, reading, by_names), shown)
    return read_table(path.read_bytes(), reading, subject)


def _is_binary(head: bytes) -> bool:
    others = archives.ZIP, *chain.from_iterable(_NOT_READ)
    return head.startswith(others) or any(one.recognises(head) for one in registry.BINARY)


def _is_delimited(utf8: bytes, subject: Subject | None) -> bool:
    is_other = is_hl7(utf8) or _KML.match(utf8) or satscan.resembles(utf8, subject)
    return not (is_other or any(one.recognises(utf8) for one in registry.TEXT))


def table_in(content: DecodedText | Table, reading: Reading, subject: Subject | None) -> Table:
    if isinstance(content, layers.Layer) and subject == "events":
        return layers.with_positions(content)
    if isinstance(content, Table):
        if not (content.is_likeliest or subject in ("counts", "events")):  # of those it is asked
            names = ", ".join([*content.sheets][:10])
            raise InputError.single(f"several sheets hold a table ({names}); choose with `sheet`")
        return content
    return _noted(_table(content.utf8, reading, subject), content)


def _noted(table: Table, content: DecodedText) -> Table:
    table.how["encoding"] = content.encoding
    table.warnings += content.warnings
    return table


def _table(utf8: bytes, reading: Reading, subject: Subject | None) -> Table:
    if reading.satscan:
        return satscan.table(utf8, subject, reading)
    for one in registry.TEXT:
        if one.recognises(utf8):
            return one.read(utf8, reading)
    if is_hl7(utf8):
        raise InputError.single("this is an HL7 message; post it to /v1/hl7")
    is_satscan = satscan.resembles(utf8, subject)
    try:
        return delimited.read(
            utf8, reading, by_names=is_satscan or subject not in ("counts", "events")
        )
    except InputError as error:
        if _JSON_BELOW.search(utf8[:4096]):
            raise InputError.single("there is text before the JSON; remove it", 1) from None
        if not (isinstance(error, NoHeaderError) and is_satscan):
            raise
    table = satscan.table(utf8, subject, reading)
    names = ", ".join(table.columns)
    table.warnings.append(f"there is no header, so it was read as SaTScan's columns: {names}")
    return table
