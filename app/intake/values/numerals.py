"""Numbers as people write them. The decimal mark is decided for a column, never for a value."""

import re
import unicodedata
from functools import cache

import polars as pl

from app.intake.problems import RemediableError
from core.streams.column_mapping import DecimalMark

_SIGN = r"^[^\S\n]*[+\u2212-]?"
_END = r"[^\S\n]*$"
_GAPS = " '\u2019"
_FOOTNOTE_MARKS = " *†‡¹²³"
AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_PLAIN = r"^-?[0-9]+(?:\.[0-9]+)?$"
_VOTES = 100_000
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


def mark_of(column: pl.Series) -> DecimalMark | None:
    """The mark of most values that show one."""
    if column.dtype != pl.String:
        return None
    lines = "\n".join(column.filter(column.str.contains("[.,]")).head(_VOTES))
    votes = {mark: len(_evidence(mark).findall(lines)) for mark in _MARKS}
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def plain(column: pl.Series) -> pl.Series:
    """The values that are numbers already, or digits with a decimal point."""
    if column.dtype == pl.String:
        column = column.set(~column.str.contains(_PLAIN), None)
    return column.cast(pl.Float64)


def read(text: str, mark: DecimalMark | None) -> float:
    """Without a mark, a number that depends on it is refused."""
    text = text.strip()
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text) if _only_wide(text) else text
        text = text.replace("\u2212", "-")
    if mark is None and (found := AMBIGUOUS.fullmatch(text)):
        raise RemediableError(
            f"`{text}` is ambiguous, since `{found[1]}` may mark decimals or thousands; say which "
            "marks decimals with decimal=point or decimal=comma",
            "decimal",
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
