"""A long CSV file on disk, of which only a piece is in memory at a time."""

import io
from typing import IO

from app.intake.formats import charsets, delimited
from app.intake.problems import InputError
from app.intake.table import Reading, Table

BYTES = 32 << 20
"""A shorter file is read whole."""
_SAMPLE = 1 << 20


def sample(file: IO[bytes], reading: Reading) -> charsets.DecodedText:
    """Its beginning, and the first lines that have more than ASCII and so show its encoding."""
    file.seek(0)
    head = file.read(_SAMPLE)
    if b"\0" in head:  # UTF-16, of which the mark or the first letters say enough
        return charsets.as_utf8(head[:64], reading.mapping.encoding)
    head = block = head + file.readline(_SAMPLE)
    while block and block.isascii() and not reading.mapping.encoding:
        block = file.read(_SAMPLE) + file.readline(_SAMPLE)
    try:
        return charsets.as_utf8(head if block is head else head + block, reading.mapping.encoding)
    except InputError as error:  # whose row is that of the sample
        raise InputError.single(str(error)) from None


def read(file: IO[bytes], shown: charsets.DecodedText, reading: Reading, by_names: bool) -> Table:
    file.seek(0)
    text = io.TextIOWrapper(file, shown.encoding.replace("utf-8", "utf-8-sig"), newline="")
    try:
        return delimited.of_text(text, reading, by_names, on_disk=True)
    except UnicodeError:
        detail = f"is not all in the encoding {shown.encoding}; save it as UTF-8, or name its own"
        raise InputError.single(detail, field="encoding") from None
    finally:
        text.detach()
