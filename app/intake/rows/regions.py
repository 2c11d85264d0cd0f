"""Region codes as spreadsheets and other systems leave them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from itertools import product

import polars as pl

from app.intake.headings import bare
from app.intake.problems import RemediableError, code, counted, some
from app.intake.rows.fields import Fields, is_blank, shown
from app.intake.values import scalars
from app.intake.values.marks import is_total
from core.geography.maps import Map

_NUMERIC = re.compile(r"'?(\d+)(?:[.,]0+)?", re.ASCII)
_ZIP_PLUS_FOUR = re.compile(r"(\d{5})-\d{4}", re.ASCII)
_PARTS = re.compile(r"\d{1,5}( \d{1,5}){1,2}", re.ASCII)
_CODE_AND_NAME = [
    re.compile(r"(?P<code>\d+)[ :_-]+(?P<name>[^\W\d].*)"),
    re.compile(r"(?P<name>[^\W\d].*?) *[(\[](?P<code>\w+)[)\]]"),
]
_SKIP = "; add it to the map, or leave such rows out with other_regions=skip"
_ONLY_ONE = "; if all rows are of the map's only region, give column=region="


class UnknownRegionError(ValueError):
    """No region of the map fits."""


def _loose(text: str) -> str:
    if found := _NUMERIC.fullmatch(text):
        return found[1].lstrip("0") or "0"
    return bare(text) if any(map(str.isalpha, text)) else text


@lru_cache(16)
def _aliases(map_: Map) -> dict[str, set[str]]:
    aliases = defaultdict(set)
    for region in map_.ids:
        aliases[_loose(region)].add(region)
        aliases[_loose(map_.name(region))].add(region)
        if _has_check_digit(region):
            aliases[region[:6]].add(region)
    return dict(aliases)


def _has_check_digit(text: str) -> bool:
    """Brazil's municipalities have six digits, of which two name the state, and a seventh."""
    return len(text) == 7 and text.isdigit() and "11" <= text[:2] <= "53"


def _fitting(text: str, map_: Map) -> Iterator[str]:
    yield from _aliases(map_).get(loose := _loose(text), ())
    if found := _ZIP_PLUS_FOUR.fullmatch(text):
        yield from _aliases(map_).get(_loose(found[1]), ())
    if _has_check_digit(loose) and loose[:6] in map_.index:
        yield loose[:6]
    if _PARTS.fullmatch(text):
        yield from _by_parts([int(part) for part in text.split()], map_)


def _by_parts(numbers: list[int], map_: Map) -> Iterator[str]:
    """Of a code that is cut into columns, each of which may have lost its leading zeros."""
    first, *rest = numbers
    for widths in product(range(1, 6), repeat=len(rest)):
        if all(len(str(number)) <= width for number, width in zip(rest, widths, strict=True)):
            whole = str(first) + "".join(map(str.zfill, map(str, rest), widths))
            yield from _aliases(map_).get(whole.lstrip("0"), ())


def _by_code_beside_name(text: str, map_: Map) -> Iterator[str]:
    """`319901 VILA ALTA`. A short number may be part of a name, so then the name must fit too."""
    for found in filter(None, (pattern.fullmatch(text) for pattern in _CODE_AND_NAME)):
        named = set(_fitting(found["name"], map_))
        coded = _fitting(found["code"], map_)
        yield from (region for region in coded if len(found["code"]) > 3 or region in named)


def match(text: str, map_: Map) -> str:
    """The region of this id, else the only one that it can stand for."""
    if text in map_.index:
        return text
    fitting = sorted(set(_fitting(text, map_)) or set(_by_code_beside_name(text, map_)))
    if len(fitting) > 1:
        raise ValueError(f"{code(text)} fits several regions: {', '.join(fitting[:5])}")
    if not fitting:
        totals = "; remove any row of totals" if is_total(text) else ""
        raise UnknownRegionError(f"{code(text)} is not a region of the map{totals}")
    return fitting[0]


def matched(value: object, map_: Map) -> str | None:
    """The region that a cell stands for, if there is one."""
    try:
        return match(scalars.text(value), map_)
    except ValueError:
        return None


def joined_codes(columns: list[pl.Series]) -> pl.Series:
    if len(columns) == 1:
        return columns[0]
    text = pl.select(pl.concat_str(*map(shown, columns), separator=" ")).to_series()
    return text.str.replace_all(" +", " ").str.strip_chars()


def read_regions(
    fields: Fields,
    map_: Map,
    field: str = "region",
    *also: str,
    required: bool = False,
    of_cases: bool = False,
) -> pl.Series:
    """Only rows `of_cases` have the option to skip other regions, or to leave a case unplaced."""
    inexact: dict[str, str] = {}
    other, names = fields.mapping.other_regions, fields.columns(field, *also)
    if other == "unplaced" and required:
        other = None

    def read(value: object) -> str | None:
        try:
            region = match(text := scalars.text(value), map_)
        except UnknownRegionError as error:
            if other in ("skip", "unplaced"):
                return "" if other == "skip" else None
            advice = _SKIP + _ONLY_ONE * (required and len(map_) == 1)
            raise RemediableError(f"{error}{advice * of_cases}", "other_regions") from None
        if region != text:
            inexact[text] = region
        return region

    if of_cases and fields.mapping.columns.get("region") == [] and len(map_) == 1:
        return fields.nulls(pl.String).fill_null(map_.ids[0])
    if not names:
        return fields.read(field, read, *also, required=required)
    column = joined_codes([fields.use(field, name) for name in names])
    found = fields.convert(field, column, read, required=required and not of_cases)
    if other == "skip":
        is_other = found.eq_missing("") | (found.is_null() & required)
        fields.set_aside(is_other, "of regions that are not on the map")
    elif required and of_cases:
        why = "is required, and this row or column has none, or has `NA`"
        fields.reject(found.is_null() & is_blank(column), field, why, "other_regions")
    if inexact:
        text, region = min(inexact.items())
        given = "the first" if code(text) == code("") else code(text)
        values_ = counted(len(inexact), f"value of {field} is", f"values of {field} are")
        fields.warnings.append(
            f"{values_} not among the map's ids, and matched to the only region that fits: "
            f"{given} to {some([region])}{', and so on' * (len(inexact) > 1)}"
        )
    return found


@lru_cache(16)
def uninhabited(map_: Map) -> set[tuple[str, str | None]]:
    """Regions and strata in which the map has nobody at any date. None stands for all strata."""
    people: dict[tuple[str, str | None], float] = defaultdict(float)
    for region, stratum, _, population in map_.census:
        people[region, stratum] += population
        people[region, None] += population
    if map_.populations is not None:
        for region, population in zip(map_.ids, map_.populations.tolist(), strict=True):
            people.setdefault((region, None), population)
    return {key for key, population in people.items() if population == 0}


def refusal_of_cases(region: str, stratum: str, map_: Map) -> str | None:
    empty = uninhabited(map_)
    if empty and ((region, None) in empty or (region, stratum) in empty):
        return f"{code(region)} has cases, but its population on the map is 0"
    return None
