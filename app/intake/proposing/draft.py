"""A plan in the making."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import polars as pl

from app.intake.applying import choosing, melting, steps
from app.intake.applying.observations import Target
from app.intake.options import mapping_of_query
from app.intake.questions import Answer, Question
from app.intake.rows.fields import Fields, shown, usual_column
from app.intake.table import Table
from core.streams.column_mapping import ColumnMapping

MOST_COLUMNS = 200


@dataclass
class Draft:
    table: Table
    target: Target
    plan: ColumnMapping
    pinned: ColumnMapping | None = None
    """The plan of earlier files that this one follows."""
    is_partial: bool = False
    """Whether bad rows are to be left out with no question."""
    is_of_new_cases: bool = False
    """Whether its counts fall too often to be running totals."""
    questions: list[Question] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def given(self) -> ColumnMapping:
        """By the request or the stream."""
        return self.table.reading.mapping

    @cached_property
    def has_own_names(self) -> bool:
        return choosing.has_own_names(self.table)

    def settle(self, **options: Any) -> None:
        self.plan = self.plan.model_copy(update=options)

    def assign(self, field: str, *names: str) -> None:
        self.plan = self.plan.reading(field, *names)

    def is_settled(self, field: str) -> bool:
        return field in self.plan.columns

    def usual(self, field: str, *also: str) -> str | None:
        return usual_column(self.table, self.plan, field, *also)

    def column(self, field: str) -> str | None:
        return Fields(self.table, self.plan).column(field)

    def free(self) -> list[str]:
        """The columns that the plan has no use for so far."""
        return list(melting.free(self.table, self.plan))[:MOST_COLUMNS]

    def sample(self, name: str) -> pl.Series:
        return shown(self.table.sample(name))

    def chosen(self) -> Fields:
        """The rows that the plan reads so far, one for each observation."""
        whole, plan = steps.laid_out(self.table, self.plan, self.target)
        rows = choosing.chosen(whole, plan)
        return Fields(whole if rows is None else whole.take(rows), plan)

    def ask(self, code: str, detail: str, *answers: Answer) -> None:
        """Rows that were written for this service are asked nothing."""
        question = Question(code, detail, list(answers))
        if code in self.plan.accept or question.in_words() in self.warnings:
            return
        if self.has_own_names:
            self.warnings.append(question.in_words())
        else:
            self.offer(question)

    def has_asked(self, code: str) -> bool:
        return any(question.code == code for question in self.questions)

    def offer(self, question: Question) -> None:
        """The draft goes on under the first answer, so that all questions are found at once."""
        self.questions.append(question)
        self.plan = mapping_of_query(question.answers[0].query).filled().over(self.plan)
