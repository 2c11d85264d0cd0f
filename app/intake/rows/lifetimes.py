"""When regions begin and end: reading those columns of a map, and holding rows to them."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date
from functools import partial

import orjson
import polars as pl

from app.intake.problems import InputError, code, some
from app.intake.rows.date_order import order_of
from app.intake.rows.fields import Fields
from app.intake.rows.regions import match
from app.intake.table import NESTED
from app.intake.values import dates, scalars
from core.geography.maps import Life, Map, Region
from core.streams import calendar
from core.streams.calendar import Period
from core.streams.observations import Count, Event


def read_lives(fields: Fields) -> list[Life]:
    """`succeeds` is left as it was written, until all ids are known."""
    date_format = order_of(fields, "begins", "ends")
    columns = (
        fields.read("begins", partial(_day, date_format, 0), kind=pl.Int64),
        fields.read("ends", partial(_day, date_format, 1), kind=pl.Int64),
        fields.read("succeeds", _ids),
    )
    lives = [
        Life(begins, ends, tuple(orjson.loads(ids or "[]")))
        for begins, ends, ids in zip(*columns, strict=True)
    ]
    for place, life in enumerate(lives):
        if life.begins and life.ends and life.ends < life.begins:
            fields.reject(place, "ends", "is before `begins`")
    return lives


def _day(date_format: str | None, end: int, value: object) -> int | None:
    """A year or a month stands for its first day, or at the `end` for its last."""
    label = dates.label(str(value).strip()[:100])
    if re.search(r"\b9999(1231)?\b", label):  # registers' way to say "still valid"
        return None
    unit: Period = "year" if len(label) == 4 else "month"
    if period := calendar.read_label(label, unit) if "W" not in label else None:
        dates.moment(calendar.first_day(period, unit).isoformat())
        return calendar.days_of(period, unit)[end]
    return dates.moment(value, date_format).toordinal()


def _ids(value: object) -> str:
    """As JSON."""
    if isinstance(value, str) and value.startswith(NESTED):
        value = orjson.loads(value[1:])
    if isinstance(value, str) and len(value) > scalars.LONGEST_TEXT:
        value = re.split(r"[;|,]", value)
    ids = (scalars.identifier(one) for one in (value if isinstance(value, list) else [value]))
    return orjson.dumps([id_ for id_ in ids if not scalars.is_blank(id_)]).decode()


def with_predecessors(fields: Fields, regions: Sequence[tuple[int, Region]]) -> list[Region]:
    """Each region, given with its row's place, with the map's own ids in `succeeds`."""
    found = [region for _, region in regions]
    if not any(region.succeeds for region in found):
        return found
    map_ = Map.of(found, "planar")
    for number, (place, region) in enumerate(regions):
        try:
            ids = sorted({id_ for text in region.succeeds for id_ in _matches(text, map_)})
            for id_ in ids:
                _check_succession(found[map_.index[id_]], region)
            found[number] = region._replace(succeeds=tuple(ids))
        except ValueError as error:
            fields.reject(place, "succeeds", str(error))
    return found


def _matches(text: str, map_: Map) -> list[str]:
    """One id, or several with semicolons, bars, commas or spaces between them."""
    if text in map_.index:
        return [text]
    if len(parts := re.split(r"\s*[;|,]\s*", text)) == 1:
        with suppress(ValueError):
            return [match(text, map_)]
        parts = text.split()
    return [match(part, map_) for part in parts if part]


def _check_succession(older: Region, newer: Region) -> None:
    if older.id == newer.id:
        raise ValueError("names the region itself")
    if not (newer.begins or older.ends):
        raise ValueError(f"needs a date: give this region `begins`, or {code(older.id)} `ends`")
    if newer.ends and older.begins and newer.ends < older.begins:
        raise ValueError(f"{code(older.id)} begins after this region ends, so it is the successor")


def refusal(region: str, first: int, last: int, map_: Map) -> str | None:
    """Why a region can have no cases from one day to another."""
    begins, ends, older = map_.lives[map_.index[region]]
    if begins and last < begins:
        fact, kin = f"begins on {date.fromordinal(begins)}", list(older)
    elif ends and first > ends:
        newer = map_.successions[map_.successions[:, 0] == map_.index[region], 1]
        fact, kin = f"ended on {date.fromordinal(ends)}", [map_.ids[heir] for heir in newer]
    else:
        return None
    fix = f"use {some(kin)}, or " if kin else ""
    return f"{code(region)} {fact}, but has cases on this date; {fix}correct the map's dates"


def refusal_of_case(event: Event, map_: Map) -> str | None:
    if not (map_.lives and event.region) or event.time is None:
        return None
    day = calendar.day_of(event.time).toordinal()
    return refusal(event.region, day, day, map_)


def check_differences(counts: Iterable[Count], map_: Map, unit: Period) -> None:
    """A running total may stand still after its region has ended, but may not rise."""
    for period, region, _, _, cases, *_ in counts if map_.lives else ():
        if cases and (why := refusal(region, *calendar.days_of(period, unit), map_)):
            raise InputError.single(f"{calendar.label(period, unit)}: {why}", field="region")
