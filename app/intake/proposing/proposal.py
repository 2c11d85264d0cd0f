"""The plan for a table, the questions that are open, and what each answer would give."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from app.intake.applying import steps
from app.intake.applying.observations import Observations, Target
from app.intake.options import table_answered
from app.intake.problems import InputError, Problems, UndecidedError
from app.intake.proposing import cases, counts, dates, layout, pins, places, remedies, sums
from app.intake.proposing.draft import Draft
from app.intake.questions import Query, Question, price
from app.intake.table import Table
from core.streams.column_mapping import ColumnMapping

Step = Callable[[Draft], None]
Check = Callable[[Draft, Observations], None]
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
_MENDABLE = ("after_report", "distant", "negatives", "repeats")
"""Bad rows that depend on the other answers, so that they are asked about last and in turn."""
_OF_TYPED: dict[str, tuple[Check, ...]] = {
    "counts": (
        sums.reports,
        *map(remedies.check, _MENDABLE),
        sums.reports,
        sums.doubled,
        sums.running_totals,
        sums.changed_regions,
    ),
    "events": (*map(remedies.check, _MENDABLE), cases.shared_ids),
}


@dataclass(slots=True)
class Proposal:
    plan: ColumnMapping
    """With the first answer to each question."""
    questions: list[Question]
    found: Observations
    """Under that plan, but before any answer has mended a bad row."""
    to_pin: ColumnMapping | None
    """For later files, once this one is stored. None for rows that need no plan."""
    cases: int
    """Under the first answers."""
    warnings: list[str]
    """Those about the plan. They are also among those of `found`."""
    has_new_rules: bool

    @property
    def problems(self) -> Problems:
        return self.found.problems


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
    draft = Draft(table, target, table.reading.mapping, is_partial=partial)
    layout.sheet(draft)
    kind, gone = target.stream.kind, pins.follow(draft, pinned)
    for step in _OF_COLUMNS[kind]:
        step(draft)
    pins.ask_if_changed(draft, gone)
    layout.doubts(draft)
    for step in _OF_ROWS[kind]:
        step(draft)
    found, last = _applied(draft)
    found.warnings[:0] = draft.warnings

    def cases_under(query: Query) -> int | None:
        other, is_partial = table_answered(table, query), partial or ("partial", "true") in query
        try:
            return propose(other, target, pinned, partial=is_partial, totals=False).cases
        except InputError:
            return None

    if totals:
        price(draft.questions, cases_under)
    plan, questions, is_new = draft.plan, draft.questions, pins.has_new_rules(draft)
    return Proposal(plan, questions, found, pins.of(draft), last.cases, draft.warnings, is_new)


def _applied(draft: Draft) -> tuple[Observations, Observations]:
    """As the table reads until a bad row is mended, and under all the answers."""
    first, found = None, _read(draft)
    for check in remedies.of_cells(_MENDABLE), *_OF_TYPED[draft.target.stream.kind]:
        plan = None
        while plan is not draft.plan:  # one answer can bring the next fault to light
            plan = draft.plan
            check(draft, found)
            if plan is not draft.plan:
                first = first or (found if found.problems and draft.questions else None)
                found = _read(draft)
    remedies.ask_of_bad_rows(draft, found)
    return first or found, found


def _read(draft: Draft) -> Observations:
    while True:
        try:
            return steps.apply(draft.table, draft.plan, draft.target)
        except UndecidedError as error:
            if draft.has_asked(error.remedy):
                raise
            remedies.ask(draft, error.remedy, str(error))
