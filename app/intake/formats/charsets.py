"""Text in any usual encoding, as UTF-8."""

import json
import re
from typing import NamedTuple

from app.intake.problems import InputError

_WESTERN = "windows-1252"
_SAMPLE = 1 << 20
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x19]")
_HIGH = re.compile(rb"[\x80-\xff]")
# Western text has its accents in ones and twos, and hardly ever these signs.
_FOREIGN = re.compile(rb"[\x80-\xff]{3,}|[\x81-\x83\x86-\x89\x8d\x8f\x90\x98\x9d\xa4\xa6\xac\xaf]")
_UTF8_LETTER = re.compile(rb"[\xc3-\xc5][\x80-\xbf]|\xe2\x80[\x80-\xbf]")


class DecodedText(NamedTuple):
    utf8: bytes
    encoding: str
    warnings: list[str]


def as_utf8(data: bytes, encoding: str | None = None) -> DecodedText:
    """A byte-order mark outranks `encoding`. With neither, what is not Unicode must be Western."""
    name = json.detect_encoding(data)  # by a mark, or by the zeros of UTF-16
    if name == "utf-8" or name.endswith(("-le", "-be")):  # there is no mark
        name = encoding or (name if 4 * data[:200].count(0) > len(data[:200]) else "utf-8")
    is_open = name == "utf-8" and not encoding
    if is_open and len(_BINARY.findall(data[:1000])) > 10:
        raise InputError.single("this is not text; save it as CSV, xlsx or JSON")
    try:
        utf8 = data if is_open and data.isascii() else data.decode(name).lstrip("\ufeff").encode()
        return DecodedText(utf8, name.removesuffix("-sig"), [])
    except UnicodeError as error:
        row = data.count(b"\n", 0, start := getattr(error, "start", 0)) + 1
    if not is_open:
        raise InputError.single(f"is not text in the encoding {name}", row)
    sample = data[max(0, start - _SAMPLE) : start + _SAMPLE]
    high = len(_HIGH.findall(sample))
    if sum(map(len, _FOREIGN.findall(sample))) > high / 4:
        raise InputError.single(
            "is neither UTF-8 nor Windows-1252; save it as UTF-8, or name its encoding, as in "
            "encoding=windows-1251, gbk, big5 or shift_jis",
            row,
        )
    if len(_UTF8_LETTER.findall(sample)) > high / 20:
        raise InputError.single(
            "is not UTF-8, though other rows are; save the whole file in one encoding", row
        )
    warning = "the text is not UTF-8, and was read as Windows-1252; `encoding` names another"
    return DecodedText(data.decode(_WESTERN, "replace").encode(), _WESTERN, [warning])


def of_message(data: bytes, encoding: str | None = None) -> str:
    """Codes and dates are ASCII, so an odd letter in a name must not cost a hospital's message."""
    try:
        return as_utf8(data, encoding).utf8.decode()
    except InputError:
        if encoding:
            raise
        return data.decode(errors="replace")
