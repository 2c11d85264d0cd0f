"""Text in any usual encoding, as UTF-8."""

import re
from itertools import islice
from typing import NamedTuple

from app.intake.problems import InputError

_WESTERN = "windows-1252"
_MARKED = ("utf-8-sig", "utf-16", "utf-32")
# Other code pages are not guessed: from a table's few words, the guess is often wrong.
_USUAL = ("utf-8", "utf-16-le", "utf-16-be", _WESTERN, *_MARKED)
_ACCENTS = re.compile(rb"[\x80-\xff]+")
_GARBLED = re.compile(rb"...|[\xc3-\xc5][\x80-\xbf]|[\x81-\x83\x86-\x89\xa4\xa6\xac\xaf]", re.S)
"""Western text has its accents in ones and twos, and hardly ever these signs."""


class DecodedText(NamedTuple):
    utf8: bytes
    encoding: str
    warnings: list[str]


def as_utf8(data: bytes, encoding: str | None = None) -> DecodedText:
    """A byte-order mark outranks `encoding`."""
    if data.isascii() and b"\0" not in data[:1000] and not encoding:
        return DecodedText(data, "utf-8", [])
    import chardet  # which takes half a second to load

    found = chardet.detect(data, max_bytes=len(data) + 1, include_encodings=_USUAL)["encoding"]
    name = (found or "").lower()
    if not (name := name if name in _MARKED else encoding or name):
        raise InputError.single("this is not text; save it as CSV, xlsx or JSON")
    is_guessed = name == _WESTERN and not encoding
    runs = [run[0] for run in islice(_ACCENTS.finditer(data), 10_000)] if is_guessed else []
    try:
        if 10 * sum(bool(_GARBLED.search(run)) for run in runs) > len(runs):
            raise UnicodeError
        utf8 = data.decode(name).encode()
    except UnicodeError as error:
        row = data.count(b"\n", 0, error.start) + 1 if hasattr(error, "start") else None
        fault = f"text in the encoding {encoding}" if encoding else "all UTF-8 or all Windows-1252"
        raise InputError.single(
            f"is not {fault}; save the whole file in one encoding, or name its encoding, as in "
            "encoding=windows-1251, gbk, big5, cp949 or shift_jis",
            row,
        ) from None
    warning = "the text is not UTF-8, and was read as Windows-1252; `encoding` names another"
    return DecodedText(utf8, name.removesuffix("-sig"), [warning] * is_guessed)


def of_message(data: bytes, encoding: str | None = None) -> str:
    """Codes and dates are ASCII, so an odd letter in a name must not cost a hospital's message."""
    try:
        return as_utf8(data, encoding).utf8.decode()
    except InputError:
        if encoding:
            raise
        return data.decode(errors="replace")
