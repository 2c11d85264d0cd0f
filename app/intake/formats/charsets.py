"""Text in any usual encoding, as UTF-8."""

import codecs
import re
from typing import NamedTuple

from app.intake.problems import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SAMPLE = 1 << 20
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x19]")
_HIGH = re.compile(rb"[\x80-\xff]")
# Western text has its accents in ones and twos, and hardly ever these signs.
_FOREIGN = re.compile(rb"[\x80-\xff]{3,}|[\x81-\x83\x86-\x89\x8d\x8f\x90\x98\x9d\xa4\xa6\xac\xaf]")
_FOREIGN_WORD = re.compile(rb"[\x80-\xff][@-\xff]*")
_LEAST_TO_GUESS = 200
_UTF8_LETTER = re.compile(rb"[\xc3-\xc5][\x80-\xbf]|\xe2\x80[\x80-\xbf]")


class DecodedText(NamedTuple):
    utf8: bytes
    encoding: str
    warnings: list[str]


def as_utf8(data: bytes, encoding: str | None = None) -> DecodedText:
    """A byte-order mark outranks `encoding`, which outranks detection."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    encoding = encoding or _wide(data[:200])
    if encoding is None and len(_BINARY.findall(data[:1000])) > 10:
        raise InputError.single("this is not text; save it as CSV, xlsx or JSON")
    if encoding is None and data.isascii():
        return DecodedText(data, "utf-8", [])
    try:
        text = data.decode(encoding or "utf-8")
        return DecodedText(text.lstrip("\ufeff").encode(), encoding or "utf-8", [])
    except UnicodeError as error:
        row = data.count(b"\n", 0, start := getattr(error, "start", 0)) + 1
    if encoding:
        raise InputError.single(f"is not text in the encoding {encoding}", row)
    return _western(data, start, row)


def of_message(data: bytes, encoding: str | None = None) -> str:
    """Codes and dates are ASCII, so an odd letter in a name must not cost a hospital's message."""
    try:
        return as_utf8(data, encoding).utf8.decode()
    except InputError:
        if encoding:
            raise
        return data.decode(errors="replace")


def _wide(head: bytes) -> str | None:
    """UTF-16 without its mark."""
    for name, high, low in (("le", head[1::2], head[::2]), ("be", head[::2], head[1::2])):
        if len(head) >= 8 and high.count(0) > 0.7 * len(high) and 0 not in low:
            return f"utf-16-{name}"
    return None


def _western(data: bytes, start: int, row: int) -> DecodedText:
    sample = data[max(0, start - _SAMPLE) : start + _SAMPLE]
    high = len(_HIGH.findall(sample))
    if sum(map(len, _FOREIGN.findall(sample))) > high / 4:
        raise InputError.single(
            "is neither UTF-8 nor Windows-1252; save it as UTF-8, or name its encoding, "
            + _likely(b" ".join(_FOREIGN_WORD.findall(sample))),
            row,
        )
    if len(_UTF8_LETTER.findall(sample)) > high / 20:
        raise InputError.single(
            "is not UTF-8, though other rows are; save the whole file in one encoding", row
        )
    warning = "the text is not UTF-8, and was read as Windows-1252; `encoding` names another"
    return DecodedText(data.decode("cp1252", "replace").encode(), "windows-1252", [warning])


def _likely(words: bytes) -> str:
    """From a few words the guess is usually wrong, and following it would garble them."""
    from charset_normalizer import from_bytes

    enough = sum(map(len, set(words.split()))) >= _LEAST_TO_GUESS
    if enough and (guess := from_bytes(words).best()):
        return f"perhaps encoding={guess.encoding}"
    return "as in encoding=windows-1251, gbk, big5 or shift_jis"
