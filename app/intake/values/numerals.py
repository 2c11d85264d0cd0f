"""Numbers as people write them. The decimal mark is decided for a column, never for a value."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache
from typing import Any

from app.intake.values.scalars import all_match
from core.streams.column_mapping import DecimalMark

_SIGN = r"^[^\S\n]*[+\u2212-]?"
_END = r"[^\S\n]*$"
_GAPS = " '\u2019"
_FOOTNOTE_MARKS = " *†‡¹²³"
AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_PLAIN = r"-?\d+(?:\.\d+)?"
_MARKS: dict[DecimalMark, tuple[str, str]] = {"point": (".", ","), "comma": (",", ".")}


@cache
def _evidence(mark: DecimalMark) -> re.Pattern[str]:
    """Lines that make sense with this mark alone."""
    point, group = map(re.escape, _MARKS[mark])
    fraction = rf"(?![1-9]\d{{0,2}}{point}\d{{3}}{_END})\d*{point}\d+(?:[eE][+-]?\d+)?"
    grouped = rf"\d{{1,3}}(?:(?:(?:{group}|[^\S\n])\d{{3}})+{point}\d+|(?:{group}\d{{3}}){{2,}})"
    return re.compile(rf"{_SIGN}(?:{fraction}|{grouped}){_END}", re.MULTILINE)


@cache
def _form(mark: DecimalMark) -> re.Pattern[str]:
    point, group = map(re.escape, _MARKS[mark])
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group}{_GAPS}]\d{{3}})+)"
    return re.compile(rf"[+-]?({whole}({point}\d*)?|{point}\d+)([eE][+-]?\d+)?", re.ASCII)


def mark_of(parts: Iterable[list[object]]) -> DecimalMark | None:
    """The mark of most values that show one."""
    votes = dict.fromkeys(_MARKS, 0)
    for part in parts:
        lines = "\n".join([value for value in part if isinstance(value, str)])
        for mark in votes if "." in lines or "," in lines else ():
            votes[mark] += len(_evidence(mark).findall(lines))
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def plain(part: list[Any]) -> list[float] | None:
    """Values that are all floats already, or all digits with a decimal point."""
    if set(map(type, part)) == {float}:
        return part
    return list(map(float, part)) if all_match(_PLAIN, part) else None


def read(text: str, mark: DecimalMark | None) -> float:
    """Without a mark, a number that depends on it is refused."""
    text = text.strip()
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text) if _only_wide(text) else text
        text = text.replace("\u2212", "-")
    if mark is None and (found := AMBIGUOUS.fullmatch(text)):
        raise ValueError(
            f"`{text}` is ambiguous, since `{found[1]}` may mark decimals or thousands; say which "
            "marks decimals with decimal=point or decimal=comma"
        )
    mark = mark or "point"
    if not (found := _form(mark).fullmatch(text)):
        if _form("comma" if mark == "point" else "point").fullmatch(text):
            raise ValueError(f"must be a number with a decimal {mark}, like the rest of its column")
        if _form(mark).fullmatch(text.rstrip(_FOOTNOTE_MARKS)):
            raise ValueError("must be a number, and has the mark of a footnote after it")
        raise ValueError("must be a number")
    if found[3]:
        text = re.sub(f"[{_MARKS[mark][1]}{_GAPS}]", "", text)
    return float(text if mark == "point" else text.replace(",", "."))


def _only_wide(text: str) -> bool:
    """Full-width digits and fixed spaces have plain forms, but 10² is not 102."""
    return all(unicodedata.category(letter) != "No" for letter in text)
