"""Region codes as spreadsheets and other systems leave them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from app.intake.headings import bare
from app.intake.packed import Packed
from app.intake.problems import code, counted, some
from app.intake.rows.fields import Fields
from app.intake.values import scalars
from app.intake.values.marks import is_total
from core.geography.maps import Map

_NUMERIC = re.compile(r"'?(\d+)(?:[.,]0+)?", re.ASCII)
_ZIP_PLUS_FOUR = re.compile(r"(\d{5})-\d{4}", re.ASCII)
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


def read_regions(
    fields: Fields,
    map_: Map,
    field: str = "region",
    *also: str,
    required: bool = False,
    of_cases: bool = False,
) -> Packed[str | None]:
    """Only rows `of_cases` have the option to skip other regions."""
    inexact: dict[str, str] = {}
    skips = fields.mapping.other_regions == "skip"

    def read(value: object) -> str:
        try:
            region = match(text := scalars.text(value), map_)
        except UnknownRegionError as error:
            if skips:
                return ""
            advice = _SKIP + _ONLY_ONE * (required and len(map_) == 1)
            raise ValueError(f"{error}{advice * of_cases}") from None
        if region != text:
            inexact[text] = region
        return region

    def at_once(part: list[Any]) -> list[str] | None:
        return part if set(map(type, part)) == {str} and map_.index.keys() >= set(part) else None

    if len(names := fields.columns(field, *also)) > 1:
        parts = zip(*(fields.use(field, name) for name in names), strict=True)
        fields.derive(field, (" ".join(filter(None, map(scalars.shown, row))) for row in parts))
    found = fields.read(field, read, *also, required=required, at_once=at_once)
    if skips and fields.raw(field, *also) is not None:
        others = (n for n, region in enumerate(found) if region == "" or (required and not region))
        fields.set_aside(others, "of regions that are not on the map")
    if inexact:
        text, region = next(iter(inexact.items()))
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
