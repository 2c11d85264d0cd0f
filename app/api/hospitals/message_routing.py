"""Offering reports to every stream with a case definition that a key may write to."""

from collections import Counter
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cache
from itertools import pairwise

from app.api import ownership
from app.api.context import Services
from app.api.hospitals import digest_key
from app.api.hospitals.outcomes import Offered, Outcome
from app.intake.messages.reports import Report
from app.intake.messages.screening import Screened, screen
from app.intake.problems import Problem
from app.store import streams
from app.store.imports.records import About
from app.store.keys import Key
from app.store.messages import statements, uninterpreted
from app.store.messages.digests import Digest
from app.store.observations import owners, sources
from app.store.sql.database import Connection
from app.store.streams import Stream
from core.config import ConfigError
from core.streams.statement_ledger import Doubt, Ledger

REPORTS_AT_ONCE = 1000

_DOUBTS: dict[Doubt, str] = {
    "joined": "its number came before under another record number; they are taken as one patient's",
    "apart": "its number came before under another record number; they are taken as two "
    "patients', unless the records are merged",
}


class NoStreamsError(Exception):
    """Accepting the reports would lose them, while a sender that is refused keeps them."""

    def __init__(self) -> None:
        super().__init__(
            "no stream that this key may write to has a `case_definition`; "
            "send it again once one has"
        )


@dataclass(frozen=True, slots=True)
class Terms:
    """Who sends, and how."""

    key: Key
    source: str | None = None
    """In place of the messages' own."""
    keep_distant: bool = False
    dry_run: bool = False
    more: bool | None = None
    """Whether the monitors are to wait for further batches. None leaves that as it is."""
    atomic: bool = False
    """Nothing is stored if any report is refused."""


def offer(service: Services, reports: list[Report], terms: Terms) -> Offered:
    """A stream that refuses a report does not keep it from the others.

    Raises NoStreamsError and WrongKeyError.
    """
    if source := terms.key.source or terms.source:
        reports = [_sent_as(report, source) for report in reports]
    database = service.database
    with database.read() as connection:
        takers = streams.with_case_definition(connection, terms.key.streams)
    versions = {stream.name: stream.version for stream in takers}
    offered = Offered([Outcome(report.number) for report in reports], versions)
    if not reports:
        return offered
    if not takers:
        raise NoStreamsError
    digest = cache(digest_key.for_messages(service, terms.dry_run))
    screened = [(stream, _screened(stream, reports, terms, digest)) for stream in takers]
    for stream, found in screened:
        named = {reports[place].source for place in (*found.statements, *found.unknown)}
        named |= {event.source for event in found.heard}
        ownership.claim(database, stream, terms.key, named, terms.dry_run)
    parts = [range(len(reports))] if terms.dry_run or terms.atomic else _parts(reports)
    for places in parts:
        part = [(stream, found.part(places)) for stream, found in screened]
        with database.read(long=True) if terms.dry_run else database.write() as connection:
            if (len(parts) > 1 or terms.more is not None) and not terms.dry_run:
                _hold(connection, takers, terms.more if places is parts[-1] else True)
            _take(connection, part, reports, terms, offered)
        if places is not parts[-1]:
            database.make_way()
    for stream in takers:
        if versions[stream.name] != stream.version or terms.more is False:
            service.waker.changed(stream.id)
    return offered


def _parts(reports: list[Report]) -> list[range]:
    """One for each transaction, so that no other write waits long. None cuts a message."""
    starts = [0]
    for place in range(1, len(reports)):
        if (
            place - starts[-1] >= REPORTS_AT_ONCE
            and reports[place].number != reports[place - 1].number
        ):
            starts.append(place)
    return [range(*ends) for ends in pairwise([*starts, len(reports)])]


def _hold(connection: Connection, takers: list[Stream], more: bool | None) -> None:
    """With None, only those are let go that no other sender was holding."""
    for stream in takers:
        if more is not None or not stream.is_held:
            streams.lock(connection, stream)
            streams.hold(connection, stream.id, bool(more))


def _take(
    connection: Connection,
    screened: list[tuple[Stream, Screened]],
    reports: list[Report],
    terms: Terms,
    offered: Offered,
) -> None:
    entered = []
    for stream, found in screened:
        if found.statements or found.heard or found.unknown:
            stream = stream if terms.dry_run else streams.lock(connection, stream)
            _refuse_long_spans(stream, reports, found)
            entered.append((stream, found, _enter(connection, stream, found, terms.key, offered)))
        _tell(stream, found, offered)
    if not (terms.dry_run or (terms.atomic and offered.problems())):
        for stream, found, ledger in entered:
            about = About(terms.key.name, terms.source, received=len(reports))
            offered.versions[stream.name] = statements.commit(connection, stream, ledger, about)
            _count(connection, stream, reports, found)


def _sent_as(report: Report, source: str) -> Report:
    """Its visits are that source's own, so that it cannot bear on the cases of another."""
    if own := report.identity:
        visits, stays = (tuple(f"{n} {source}" for n in names) for names in (own.visits, own.stays))
        own = replace(own, visits=visits, stays=stays)
    return replace(report, source=source, identity=own)


def _screened(stream: Stream, reports: list[Report], terms: Terms, digest: Digest) -> Screened:
    config, now = stream.reading, datetime.now(UTC)
    found = screen(
        reports, config, stream.map, now, stream.extent, terms.keep_distant, stream.expires_before
    )
    for place, stated in found.statements.items():
        found.statements[place] = [statement.digested(digest) for statement in stated]
    return found


def _refuse_long_spans(stream: Stream, reports: list[Report], found: Screened) -> None:
    """Report by report, since writing would refuse the whole batch for the sake of one."""
    extent = stream.extent
    for place, stated in [*found.statements.items()]:
        ends = [*(s.event.time for s in stated if s.event.time is not None), *(extent or ())]
        if ends and (wider := (min(ends), max(ends))) != extent:
            try:
                streams.refuse_long_span(stream.config, wider)
                extent = wider
            except ConfigError as error:
                report = reports[place]
                found.refuse(place, Problem(report.number, report.time.field, error.detail))


def _enter(
    connection: Connection, stream: Stream, found: Screened, key: Key, offered: Offered
) -> Ledger:
    new = (statement for stated in found.statements.values() for statement in stated)
    ledger = statements.ledger(connection, stream, new, owners.sources_of(connection, stream, key))
    for place, stated in found.statements.items():
        entry, outcome = ledger.enter(stated), offered.outcomes[place]
        outcome.note(entry.effect)
        if entry.is_placed:
            found.notes.pop(place, None)
        if entry.doubt and _DOUBTS[entry.doubt] not in outcome.warnings:
            outcome.warnings.append(_DOUBTS[entry.doubt])
    return ledger


def _tell(stream: Stream, found: Screened, offered: Offered) -> None:
    for place, problem in found.problems.items():
        offered.outcomes[place].note("rejected")
        detail = f"{problem.detail} (stream {stream.name})"
        offered.outcomes[place].problems.append(problem._replace(detail=detail))
    for place, note in found.notes.items():
        offered.outcomes[place].warnings.append(f"in stream {stream.name}, {note}")
    for place, values in found.unknown.items():
        outcome = offered.outcomes[place]
        outcome.uninterpreted = True
        outcome.warnings += [f"in stream {stream.name}, {value.sentence()}" for value in values]


def _count(connection: Connection, stream: Stream, reports: list[Report], found: Screened) -> None:
    """What changed no case: that a source was heard from, and the values that were unknown."""
    if found.heard:
        sources.note(connection, stream, found.heard)
    seen = Counter((reports[p].source, v) for p, values in found.unknown.items() for v in values)
    uninterpreted.add(connection, stream, seen)
