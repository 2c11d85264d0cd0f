"""What became of each report, over all the streams that it was offered to."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Literal

from app.api.middleware.problems import listed
from app.intake.problems import Problem
from core.streams.statement_ledger import Effect

Verdict = Effect | Literal["rejected"]

VERDICTS: tuple[Verdict, ...] = ("filtered", "unchanged", "updated", "created", "rejected")
"""Where streams differ about a report, the later one of these counts."""


@dataclass(slots=True)
class Outcome:
    """Of one report, or of a message or entry that could not be read."""

    number: int
    """Of the message or entry."""
    verdict: Verdict = "filtered"
    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    uninterpreted: bool = False

    @classmethod
    def refused(cls, problem: Problem) -> "Outcome":
        return cls(problem.row or 0, "rejected", [problem])

    def note(self, verdict: Verdict) -> None:
        self.verdict = max(self.verdict, verdict, key=VERDICTS.index)


@dataclass(slots=True)
class Offered:
    """The outcomes of one request or frame."""

    outcomes: list[Outcome]
    """One for each report, and then any for what could not be read."""
    versions: dict[str, int]
    warnings: list[str] = field(default_factory=list)

    def problems(self) -> list[Problem]:
        found = (problem for outcome in self.outcomes for problem in outcome.problems)
        return sorted(found, key=lambda problem: problem.row or 0)

    def all_warnings(self) -> list[str]:
        counted = Counter(text for outcome in self.outcomes for text in outcome.warnings)
        return self.warnings + [t if n == 1 else f"{t} ({n:,} times)" for t, n in counted.items()]

    def by_number(self) -> dict[int, list[Outcome]]:
        found: dict[int, list[Outcome]] = {}
        for outcome in self.outcomes:
            found.setdefault(outcome.number, []).append(outcome)
        return found

    def receipt(self) -> dict[str, Any]:
        tally = Counter(outcome.verdict for outcome in self.outcomes)
        problems = self.problems()
        return {
            "received": len(self.outcomes),
            **{verdict: tally[verdict] for verdict in VERDICTS},
            "uninterpreted": sum(outcome.uninterpreted for outcome in self.outcomes),
            "errors": listed(problems),
            "error_count": len(problems),
            "warnings": self.all_warnings(),
            "versions": self.versions,
        }


def summary(outcomes: list[Outcome]) -> str:
    tally = Counter(outcome.verdict for outcome in outcomes)
    return ", ".join(f"{tally[verdict]} {verdict}" for verdict in VERDICTS[::-1] if tally[verdict])
