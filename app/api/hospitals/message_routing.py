"""Offering reports to every stream with a case definition that a key may write to."""

from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any, Literal

from app.api.context import Services
from app.api.middleware.problems import listed
from app.intake.messages.reports import Report
from app.intake.messages.screening import screen
from app.intake.problems import Problem
from app.store import streams
from app.store.keys import Key
from app.store.observations import writing
from core.streams.observations import Event, supersedes

Verdict = Literal["filtered", "unchanged", "updated", "created", "rejected"]

VERDICTS: tuple[Verdict, ...] = ("filtered", "unchanged", "updated", "created", "rejected")
"""Where streams differ about a report, the later one of these counts."""

NO_STREAMS = "no stream that this key may write to has a `case_definition`, so nothing is kept"


@dataclass(slots=True)
class Outcome:
    verdict: Verdict = "filtered"
    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, verdict: Verdict) -> None:
        self.verdict = max(self.verdict, verdict, key=VERDICTS.index)


@dataclass(slots=True)
class Offered:
    outcomes: list[Outcome]
    """One for each report, and then any for what could not be read."""
    versions: dict[str, int]
    warnings: list[str] = field(default_factory=list)

    def receipt(self) -> dict[str, Any]:
        tally = Counter(outcome.verdict for outcome in self.outcomes)
        problems = (problem for outcome in self.outcomes for problem in outcome.problems)
        warnings = Counter(text for outcome in self.outcomes for text in outcome.warnings)
        repeated = [text if n == 1 else f"{text} ({n:,} times)" for text, n in warnings.items()]
        return {
            "received": len(self.outcomes),
            **{verdict: tally[verdict] for verdict in VERDICTS},
            "errors": listed(sorted(problems, key=lambda problem: problem.row or 0)),
            "warnings": self.warnings + repeated,
            "versions": self.versions,
        }


def summary(outcomes: list[Outcome]) -> str:
    tally = Counter(outcome.verdict for outcome in outcomes)
    return ", ".join(f"{tally[verdict]} {verdict}" for verdict in VERDICTS[::-1] if tally[verdict])


@dataclass(frozen=True, slots=True)
class Terms:
    key: Key
    source: str | None = None
    """In place of the messages' own."""
    keep_distant: bool = False
    dry_run: bool = False


def offer(service: Services, reports: list[Report], terms: Terms) -> Offered:
    """In one transaction. A stream that refuses a report does not keep it from the others."""
    if source := terms.key.source or terms.source:
        reports = [replace(report, source=source) for report in reports]
    with service.database.read() as connection:
        takers = streams.with_case_definition(connection, terms.key.streams)
    now = datetime.now(UTC)
    screened = [
        screen(reports, s.reading, s.map, now, s.extent, terms.keep_distant) for s in takers
    ]
    offered = Offered(
        [Outcome() for _ in reports], {stream.name: stream.version for stream in takers}
    )
    for outcome in offered.outcomes if not takers else ():
        outcome.warnings.append(NO_STREAMS)
    database = service.database
    with database.trial_write() if terms.dry_run else database.write() as connection:
        for stream, found in zip(takers, screened, strict=True):
            if not found.events:
                continue
            version, met = writing.exchange(connection, stream, [*found.events.values()])
            offered.versions[stream.name] = stream.version if terms.dry_run else version
            for (place, event), old in zip(found.events.items(), met, strict=True):
                offered.outcomes[place].note(_verdict(event, old))
    for stream, found in zip(takers, screened, strict=True):
        if offered.versions[stream.name] != stream.version:
            service.waker.changed(stream.id)
        for place, problem in found.problems.items():
            offered.outcomes[place].note("rejected")
            detail = f"{problem.detail} (stream {stream.name})"
            offered.outcomes[place].problems.append(problem._replace(detail=detail))
        for place, note in found.notes.items():
            offered.outcomes[place].warnings.append(f"in stream {stream.name}, {note}")
    return offered


def _verdict(new: Event, old: Event | None) -> Verdict:
    if old is None or (old.retracted and (new.retracted or supersedes(new, old))):
        return "filtered" if new.retracted else "created"
    return "updated" if supersedes(new, old) and new[:-1] != old[:-1] else "unchanged"
