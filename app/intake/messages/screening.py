"""A message's reports as one stream's cases and withdrawals."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime

from app.intake.messages.criteria import Criteria
from app.intake.messages.reports import Address, Report
from app.intake.problems import Problem
from app.intake.rows import placing, regions
from app.intake.rows.times import Times, distant_days, too_distant
from core.geography.maps import Map
from core.streams.calendar import DAY
from core.streams.observations import Event
from core.streams.settings import StreamConfig

_NINE_DIGITS = re.compile(r"(\d{5})-?\d{4}", re.ASCII)


@dataclass(slots=True)
class Screened:
    """Each by the report's place in the list."""

    events: dict[int, Event] = field(default_factory=dict)
    problems: dict[int, Problem] = field(default_factory=dict)
    notes: dict[int, str] = field(default_factory=dict)


class _RefusedError(Exception):
    """With the field and the detail."""


def screen(
    reports: list[Report],
    stream: StreamConfig,
    map_: Map | None,
    now: datetime,
    extent: tuple[int, int] | None,
    keep_distant: bool = False,
) -> Screened:
    """A report that is no case becomes a withdrawal, in case an earlier one is still to arrive."""
    assert stream.case_definition
    criteria, times, found = Criteria(stream.case_definition), Times(stream, now), Screened()

    def refuse(place: int, field_: str, detail: str) -> None:
        found.events.pop(place, None)
        found.problems[place] = Problem(reports[place].number, field_, detail)

    for place, report in enumerate(reports):
        is_case = criteria.met_by(report)
        if not (is_case or (report.id and not report.partial and criteria.could_meet(report))):
            continue
        try:
            event = _event(report, times, is_case)
            found.events[place] = _located(event, report, stream, map_) if is_case else event
        except _RefusedError as error:
            refuse(place, *error.args)
    cases = {place: event for place, event in found.events.items() if event.time is not None}
    days = {place: (event.time or 0) // DAY for place, event in cases.items()}
    distant = set() if keep_distant else distant_days(Counter(days.values()), stream, extent, now)
    placed = placing.place([*cases.values()], map_) if map_ else None
    for n, (place, event) in enumerate(cases.items()):
        found.events[place] = event = placed.events[n] if placed else event
        if days[place] in distant:
            refuse(place, reports[place].time.field, too_distant(days[place]))
        elif placed and n in placed.swapped:
            refuse(place, "address", placing.SWAPPED)
        elif event.x is None:
            found.notes[place] = _why_unlocated(reports[place].address, stream, map_)
    return found


def _event(report: Report, times: Times, is_case: bool) -> Event:
    if report.id is None:
        raise _RefusedError(report.id_field, "is required, as the key of the case")
    if is_case and not report.time.text:
        raise _RefusedError(report.time.field, "is required, as the time of the case")
    dated = report.stamp
    try:
        stamp = times.stamp(dated.text) + report.stage if dated.text else None
        dated = report.time
        time = times.time(dated.text) if is_case else None
    except ValueError as error:
        raise _RefusedError(dated.field, str(error)) from None
    return Event(report.source, report.id, time, retracted=not is_case, reported_at=stamp)


def _located(event: Event, report: Report, stream: StreamConfig, map_: Map | None) -> Event:
    assert stream.case_definition
    address = report.address
    if address.lon is not None and address.lat is not None:
        if not (abs(address.lat) <= 90 and abs(address.lon) <= 180):
            raise _RefusedError("address", "is not on the globe; are its coordinates swapped?")
        if stream.coordinates == "geographic" and (address.lon or address.lat):
            event = event._replace(x=address.lon, y=address.lat)
    if map_ and (region := _region(address, stream.case_definition.region_from, map_)):
        if event.x is None and (refusal := regions.refusal_of_cases(region, "", map_)):
            raise _RefusedError("address", refusal)
        event = event._replace(region=region)
    return event


def _region(address: Address, kind: str | None, map_: Map) -> str | None:
    text = address.county if kind == "county" else address.postal_code
    zip_code = _NINE_DIGITS.fullmatch(text)
    for candidate in filter(None, (text, zip_code and zip_code[1])):
        with suppress(ValueError):
            return regions.match(candidate, map_)
    return None


def _why_unlocated(address: Address, stream: StreamConfig, map_: Map | None) -> str:
    assert stream.case_definition
    kept = "a case is kept without a place, and is never part of a cluster"
    if map_ is None:
        return f"{kept}: it has no coordinates, and the stream has no map"
    kind = stream.case_definition.region_from
    other = "postal_code" if kind == "county" else "county"
    if _region(address, other, map_):
        return f"{kept}: its {other} is an id of the map, but `region_from` is {kind}"
    return f"{kept}: its {kind} is not given, or is not on the map"
