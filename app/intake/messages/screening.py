"""A message's reports as what they state to one stream: cases and withdrawals."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import Any

from app.intake.messages.criteria import Criteria, Judgement
from app.intake.messages.reports import Address, Report
from app.intake.problems import Problem
from app.intake.rows import kept, lifetimes, placing, regions
from app.intake.rows.times import Times, distant_days, too_distant
from core.geography.maps import Map
from core.streams import calendar
from core.streams.calendar import DAY
from core.streams.observations import Event
from core.streams.report_identity import Identity
from core.streams.report_versions import Version
from core.streams.settings import StreamConfig
from core.streams.statement import Statement
from core.streams.uninterpreted import Uninterpreted

_NINE_DIGITS = re.compile(r"(\d{5})-?\d{4}", re.ASCII)
_NO_DATE = ("1970-01-01", "1969-12-31", "1900-01-01", "1899-12-30")
"""What systems write for a date that they lack."""
_TRIAL = "marks it as a test, which a live stream does not take; send P for real patients"


@dataclass(slots=True)
class Screened:
    """Each by the report's place in the list. The statements are not yet digested."""

    statements: dict[int, list[Statement]] = field(default_factory=dict)
    problems: dict[int, Problem] = field(default_factory=dict)
    notes: dict[int, str] = field(default_factory=dict)
    unknown: dict[int, list[Uninterpreted]] = field(default_factory=dict)
    heard: list[Event] = field(default_factory=list)
    """The source and stamp of each report that states nothing, but shows a live source."""

    def refuse(self, place: int, problem: Problem) -> None:
        self.statements.pop(place, None)
        self.notes.pop(place, None)
        self.problems[place] = problem

    def part(self, places: range) -> "Screened":
        """Of these reports. The first part has all that were only heard."""

        def of(by_place: dict[int, Any]) -> dict[int, Any]:
            return {place: by_place[place] for place in places if place in by_place}

        found = of(self.statements), of(self.problems), of(self.notes), of(self.unknown)
        return Screened(*found, [] if places.start else self.heard)


class _RefusedError(Exception):
    """With the field and the detail."""


def screen(
    reports: list[Report],
    stream: StreamConfig,
    map_: Map | None,
    now: datetime,
    extent: tuple[int, int] | None,
    keep_distant: bool = False,
    kept_from: date | None = None,
) -> Screened:
    """A report that is no case becomes a withdrawal, in case an earlier one is still to arrive."""
    assert stream.case_definition
    criteria, times, found = Criteria(stream.case_definition), Times(stream, now), Screened()
    any_time = Times(stream.model_copy(update={"start": None}), now)
    judged, events = dict[int, list[Judgement]](), dict[int, Event]()
    for place, report in enumerate(reports):
        if report.is_trial and stream.clock == "wall" and criteria.looks_at(report):
            found.refuse(place, Problem(report.number, "MSH-11", _TRIAL))
            continue
        judgements = criteria.judge(report)
        if unknown := [value for judgement in judgements for value in judgement.unknown]:
            found.unknown[place] = [*dict.fromkeys(unknown)]
        judged[place] = [judgement for judgement in judgements if judgement.is_case is not None]
        is_case = any(judgement.is_case for judgement in judgements)
        if not (is_case or (report.identity and judged[place])):
            if criteria.looks_at(report):
                with suppress(_RefusedError):
                    found.heard.append(_event(report, times, is_case=False))
            continue
        try:
            is_case = is_case and not _has_expired(report, any_time, kept_from)
            event = _event(report, times, is_case)
            if is_case and not keep_distant and report.time.text.startswith(_NO_DATE):
                detail = "stands for a missing date; correct it, or accept it with distant=keep"
                raise _RefusedError(report.time.field, f"{report.time.text[:10]} {detail}")
            if is_case and stream.keep:
                event = event._replace(kept=kept.packed({n: report.find(n) for n in stream.keep}))
            events[place] = _located(event, report, stream, map_) if is_case else event
        except _RefusedError as error:
            found.refuse(place, Problem(report.number, *error.args))
    cases = {place: event for place, event in events.items() if event.time is not None}
    days = {place: (event.time or 0) // DAY for place, event in cases.items()}
    distant = set() if keep_distant else distant_days(Counter(days.values()), stream, extent, now)
    placed = placing.place([*cases.values()], map_) if map_ else None
    for n, place in enumerate(cases):
        report, events[place] = reports[place], placed.events[n] if placed else events[place]
        if days[place] in distant:
            found.refuse(place, Problem(report.number, report.time.field, too_distant(days[place])))
        elif placed and n in placed.swapped:
            found.refuse(place, Problem(report.number, "address", placing.SWAPPED))
        elif events[place].x is None and events[place].region is None:
            found.notes[place] = _why_unlocated(report, stream, map_)
    for place, event in events.items():
        if place not in found.problems:
            whole = _statement(reports[place], event, stream, any_time)
            found.statements[place] = [_of_test(whole, judgement) for judgement in judged[place]]
    return found


def _has_expired(report: Report, times: Times, kept_from: date | None) -> bool:
    with suppress(ValueError):
        return kept_from is not None and times.time(report.time.text) < calendar.midnight(kept_from)
    return False


def _statement(report: Report, event: Event, stream: StreamConfig, times: Times) -> Statement:
    """A time that cannot be read here is only of no help in matching and ordering reports."""
    identity = report.identity
    assert identity
    if identity.records and report.has_unique_number:
        with suppress(ValueError):
            time = times.time(report.time.text) if event.time is None else event.time
            identity = replace(identity, day=time // DAY)
    written, text = None, report.stamp.text
    if report.written:
        with suppress(ValueError):
            written = event.reported_at if report.written == text else times.stamp(report.written)
            text = report.written
    span = DAY if len(text) <= len("2000-01-01") else 1
    version = Version(report.stage, written, event.reported_at, span, report.only_advances)
    stored = {"place", "time", "visits", *(name.partition(".")[0] for name in stream.keep)}
    lacks = tuple(part for part in report.unsent if part in stored)
    return Statement(event, identity, version, lacks)


def _of_test(whole: Statement, judgement: Judgement) -> Statement:
    event, identity, version = whole.event, whole.identity, whole.version
    if judgement.test:
        identity = identity.having(test=judgement.test)
    if judgement.of_another_test and identity.resource:
        identity = Identity(identity.resource)
    if judgement.stage is not None:
        version = version._replace(stage=judgement.stage)
    if not judgement.is_case:
        event = Event(*event[:2], None, retracted=True, reported_at=event.reported_at)
    known_at = None if event.retracted else event.reported_at
    return Statement(event, identity, version, whole.lacks, known_at)


def _event(report: Report, times: Times, is_case: bool) -> Event:
    if report.identity is None:
        raise _RefusedError(report.id_field, "is required, as the key of the case")
    if is_case and not report.time.text:
        raise _RefusedError(report.time.field, "is required, as the time of the case")
    dated = report.stamp
    try:
        stamp = times.stamp(dated.text) if dated.text else None
        dated = report.time
        time = times.time(dated.text) if is_case else None
    except ValueError as error:
        raise _RefusedError(dated.field, str(error)) from None
    if stamp is not None and time is not None and (refusal := times.refusal_of_report(time, stamp)):
        raise _RefusedError(report.time.field, refusal)
    number = report.identity.number
    return Event(report.source, number, time, retracted=not is_case, reported_at=stamp)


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
        # An address may keep its code after the map has changed, which must not cost the case.
        if not lifetimes.refusal_of_case(event._replace(region=region), map_):
            event = event._replace(region=region)
    return event


def _region(address: Address, kind: str | None, map_: Map) -> str | None:
    text = address.county if kind == "county" else address.postal_code
    zip_code = _NINE_DIGITS.fullmatch(text)
    for candidate in filter(None, (text, zip_code and zip_code[1])):
        with suppress(ValueError):
            return regions.match(candidate, map_)
    return None


def _why_unlocated(report: Report, stream: StreamConfig, map_: Map | None) -> str:
    assert stream.case_definition
    kept = "a case is kept without a place, and is never part of a cluster"
    if "Patient" in report.unsent:
        return f"{kept}: its Patient was not sent with it"
    address = report.address
    if map_ is None:
        return f"{kept}: it has no coordinates, and the stream has no map"
    kind = stream.case_definition.region_from
    if _region(address, kind, map_):
        return f"{kept}: its {kind} is a region that does not exist on that day"
    other = "postal_code" if kind == "county" else "county"
    if _region(address, other, map_):
        return f"{kept}: its {other} is an id of the map, but `region_from` is {kind}"
    return f"{kept}: its {kind} is not given, or is not on the map"
