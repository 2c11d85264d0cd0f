"""The plan for a table, the questions that are open, and what each answer would give."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from app.intake.applying import steps
from app.intake.applying.observations import Observations, Target
from app.intake.options import answered
from app.intake.problems import InputError, Problems, UndecidedError
from app.intake.proposing import cases, counts, dates, layout, pins, places, remedies, sums
from app.intake.proposing.draft import Draft
from app.intake.questions import Answer, Question
from app.intake.table import Table
from core.streams.column_mapping import ColumnMapping

Step = Callable[[Draft], None]
_OF_COLUMNS: dict[str, tuple[Step, ...]] = {
    "counts": (
        layout.by_name,
        layout.wide,
        dates.period,
        places.region,
        counts.column,
        layout.source,
    ),
    "events": (
        layout.preset,
        layout.by_name,
        dates.time,
        places.of_cases,
        counts.among_cases,
        layout.source,
    ),
}
_OF_ROWS: dict[str, tuple[Step, ...]] = {
    "counts": (dates.spelling, counts.blanks, cases.deciding_columns, cases.rules, dates.spacing),
    "events": (dates.spelling, cases.deciding_columns, cases.rules, cases.definition),
}
_OF_TYPED = {
    "counts": (sums.reports, sums.doubled, sums.running_totals, sums.changed_regions),
    "events": (cases.shared_ids,),
}
_MOST_ROUNDS = 12


@dataclass(slots=True)
class Proposal:
    plan: ColumnMapping
    """With the first answer to each question."""
    questions: list[Question]
    found: Observations
    """Under that plan."""
    problems: Problems
    """The bad rows, with those that an answer would mend."""
    to_pin: ColumnMapping | None
    """For later files, once this one is stored. None for rows that need no plan."""


def propose(
    table: Table,
    target: Target,
    pinned: Sequence[ColumnMapping] = (),
    *,
    partial: bool = False,
    totals: bool = True,
) -> Proposal:
    """`pinned` are the plans of this source's earlier files, the latest first. A `partial` file
    is not asked about its bad rows. Without `totals`, answers have no `cases`."""
    draft = Draft(table, target, table.reading.mapping)
    kind, gone = target.stream.kind, pins.follow(draft, pinned)
    for step in _OF_COLUMNS[kind]:
        step(draft)
    pins.ask_if_changed(draft, gone)
    layout.doubts(draft)
    for step in _OF_ROWS[kind]:
        step(draft)
    found, problems = _applied(draft, partial)
    found.warnings[:0] = draft.warnings

    def cases_under(answer: Answer) -> int | None:
        reading = answered(table.reading, answer.query)
        is_partial = partial or ("partial", "true") in answer.query
        try:
            other = replace(table, reading=reading)
            return propose(other, target, pinned, partial=is_partial, totals=False).found.cases
        except InputError:
            return None

    for question in draft.questions if totals else ():
        for number, answer in enumerate(question.answers):
            answer.cases = cases_under(answer) if number else found.cases
    return Proposal(draft.plan, draft.questions, found, problems, pins.of(draft))


def _applied(draft: Draft, partial: bool) -> tuple[Observations, Problems]:
    """Again after each answer that its rows call for."""
    waiting, asked, problems = list(_OF_TYPED[draft.target.stream.kind]), set[str](), None
    for _ in range(_MOST_ROUNDS):
        plan = draft.plan
        try:
            found = steps.apply(draft.table, plan, draft.target)
        except UndecidedError as error:
            if error.remedy in asked:
                raise
            asked.add(error.remedy)
            remedies.ask(draft, error.remedy, str(error))
            continue
        if not partial and (open_ := {c: d for c, d in found.remedies.items() if c not in asked}):
            problems = problems or found.problems
            for code in remedies.next_of(open_):
                asked.add(code)
                remedies.ask(draft, code, open_[code])
        while waiting and draft.plan is plan and not (open_ if not partial else None):
            waiting.pop(0)(draft, found)
        if draft.plan is plan and (partial or found.remedies.keys() <= asked) and not waiting:
            break
    if found.problems and not partial and len(found.rows):
        remedies.ask_of_bad_rows(draft, found)
    return found, problems or found.problems
