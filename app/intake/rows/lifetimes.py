"""When regions begin and end: reading those columns of a map, and holding rows to them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import date
from functools import partial
from typing import Any

from app.intake.packed import Packed
from app.intake.problems import InputError, code, some
from app.intake.rows.fields import Fields
from app.intake.rows.regions import match
from app.intake.values import dates, scalars
from core.geography.maps import Life, Map, Region
from core.streams import calendar
from core.streams.calendar import Period
from core.streams.observations import Count, Event

STEADY_PERIODS, STEADY_SHARE = 5, 0.8
"""A region reports steadily if it has cases in this many periods, and in this share of its own."""


def read_lives(fields: Fields) -> list[Life]:
    """`succeeds` is left as it was written, until all ids are known."""
    date_format = None
    if fields.column("begins") or fields.column("ends"):
        date_format = fields.date_format("begins", "ends")
    columns = (
        fields.read("begins", partial(_day, date_format, 0)),
        fields.read("ends", partial(_day, date_format, 1)),
        fields.read("succeeds", _ids),
    )
    lives = [Life(begins, ends, ids or ()) for begins, ends, ids in zip(*columns, strict=True)]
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


def _ids(value: object) -> tuple[str, ...]:
    if isinstance(value, str) and len(value) > scalars.LONGEST_TEXT:
        value = re.split(r"[;|,]", value)
    ids = (scalars.identifier(one) for one in (value if isinstance(value, list) else [value]))
    return tuple(id_ for id_ in ids if id_ and id_.casefold() not in scalars.NOT_AVAILABLE)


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


def check(fields: Fields, cells: Sequence[Packed[Any]], map_: Map, unit: Period) -> None:
    """Reject the rows that have cases outside their region's dates.

    `cells` are the periods, the regions and the cases. A zero there is accepted, since tables often
    list every code for every date.
    """
    for place, (period, region, cases) in fields.good(*cells) if map_.lives else ():
        if cases and (why := refusal(region, *calendar.days_of(period, unit), map_)):
            fields.reject(place, "region", why)
    if len(set(cells[0])) < 2 * STEADY_PERIODS:
        return
    spans: dict[str, list[int]] = {}
    for period, region, cases in fields.good_rows(*cells):
        if cases:
            if (span := spans.get(region)) is None:
                spans[region] = [period, period, 1]
            elif period > span[1]:
                span[1] = period
                span[2] += 1
            elif period < span[0]:
                span[0] = period
                span[2] += 1
    fields.warnings.extend(_undeclared(spans, map_, unit))


def check_differences(counts: Iterable[Count], map_: Map, unit: Period) -> None:
    """A running total may stand still after its region has ended, but may not rise."""
    for period, region, _, _, cases, *_ in counts if map_.lives else ():
        if cases and (why := refusal(region, *calendar.days_of(period, unit), map_)):
            raise InputError.single(f"{calendar.label(period, unit)}: {why}", field="region")


def _undeclared(spans: dict[str, list[int]], map_: Map, unit: Period) -> Iterator[str]:
    """Regions whose steady cases stop just as others' start, with no dates on the map.

    Each span is the first and the last period with cases, and how many had any.
    """
    steady = {
        region: (first, last)
        for region, (first, last, periods) in spans.items()
        if periods >= max(STEADY_PERIODS, STEADY_SHARE * (last - first + 1))
        and not (map_.lives and any(map_.lives[map_.index[region]]))
    }
    end = max((last for _, last, _ in spans.values()), default=0)
    start = min((first for first, _, _ in spans.values()), default=0)
    stops = {last + 1 for first, last in steady.values() if first == start}
    for period in sorted(stops & {first for first, last in steady.values() if last == end})[:1]:
        old = sorted(region for region, span in steady.items() if span == (start, period - 1))
        new = sorted(region for region, span in steady.items() if span == (period, end))
        yield (
            f"in {calendar.label(period, unit)} the cases of {some(old)} stop and those of "
            f"{some(new)} start; if the regions changed then, give the map `ends`, `begins` and "
            "`succeeds`, or the new ones will look like an outbreak"
        )
