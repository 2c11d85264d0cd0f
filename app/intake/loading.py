"""A table, read for the stream that it is sent to or for each stream of its split."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import polars as pl

from app import limits
from app.intake.applying import choosing, reporters, steps
from app.intake.applying.observations import Observations, Target
from app.intake.options import table_answered
from app.intake.origin import Origin, part_periods, storable, without_days
from app.intake.problems import InputError, Problems, counted
from app.intake.proposing import sheets
from app.intake.proposing.proposal import Proposal, propose
from app.intake.questions import Query, Question, price
from app.intake.rows.batch import Batch
from app.intake.rows.fields import Fields
from app.intake.table import Reading, Table
from core.streams.column_mapping import ColumnMapping
from core.streams.reporting_cadence import Heard


class Share(NamedTuple):
    """One stream of a split."""

    name: str
    value: str
    is_new: bool
    target: Target


def table_under(
    read: Callable[[Reading], Table], reading: Reading, pinned: Sequence[ColumnMapping]
) -> Table:
    """With the encoding and the sheet of earlier files, where the file itself leaves them open."""
    encoding = reading.mapping.encoding or next((p.encoding for p in pinned if p.encoding), None)
    sheet = reading.sheet or next((p.sheet for p in pinned if p.sheet), None)
    if (encoding, sheet) == (reading.mapping.encoding, reading.sheet):
        return read(reading)

    def as_before(**options: str | None) -> Table:
        mapping = reading.mapping.model_copy(update=options)
        return read(replace(reading, mapping=mapping, sheet=mapping.sheet))

    try:
        table = read(reading)
    except InputError:
        return as_before(encoding=encoding, sheet=sheet)
    with suppress(InputError):
        if encoding and not table.how.get("encoding", "utf").startswith("utf"):
            return as_before(encoding=encoding)
        if sheet and table.how.get("sheet", sheet) != sheet:
            return as_before(sheet=sheet)
    return table


@dataclass
class Load:
    table: Table
    name: str
    """Of the stream that it is sent to."""
    target: Target
    pinned: Sequence[ColumnMapping]
    partial: bool
    shares_of: Callable[[str, list[str]], Iterable[Share]]
    """The streams for these values of a column, and for its earlier values."""

    def __post_init__(self) -> None:
        self.table = sheets.likeliest(self.table, self.target, self.pinned)

    @cached_property
    def proposal(self) -> Proposal:
        return propose(self.table, self.target, self.pinned, partial=self.partial, totals=False)

    @cached_property
    def questions(self) -> list[Question]:
        if not self.is_unreadable:
            price(self.proposal.questions, self.cases_under)
        return self.proposal.questions

    @property
    def is_unreadable(self) -> bool:
        """Whether it has so many faults that reading it under each answer would fill the memory."""
        return len(self.proposal.problems) > limits.ROWS

    def priced(self, asked: Mapping[str, list[Question]]) -> list[Question]:
        """The questions that its streams' stored data raise, with totals for the whole file.

        An answer holds for all streams, so those that offer the same ones share a question.
        """
        questions: dict[str, Question] = {}
        for name, question in ((n, question) for n, its in asked.items() for question in its):
            detail = f"for {name}, {question.detail}" if self.shares else question.detail
            offered = repr([question.code, *(answer.query for answer in question.answers)])
            for answer in question.answers:
                if answer.cases is not None:
                    answer.cases += self.cases - self.found[name].cases
                elif offered not in questions:
                    answer.cases = self.cases_under(answer.query)
            if (first := questions.setdefault(offered, question)) is question:
                question.detail = detail
                continue
            first.detail += f"; {detail}"
            for shared, own in zip(first.answers, question.answers, strict=True):
                if shared.cases is not None and own.cases is not None:
                    shared.cases += own.cases - self.cases
        return [*questions.values()]

    def under(self, query: Query) -> "Load":
        table = table_answered(self.table, query)
        return replace(self, table=table, partial=self.partial or ("partial", "true") in query)

    def mended(self) -> "Load":
        """Under the first answers, where those mend bad rows."""
        if self.is_unreadable or not (self.problems and self.proposal.questions):
            return self
        return self.under([o for q in self.proposal.questions for o in q.answers[0].query])

    def cases_under(self, query: Query) -> int | None:
        """Any question that is still open has its first answer."""
        with suppress(InputError):
            other = self.under(query)
            if not other.proposal.plan.split:
                return other.proposal.cases
            # No stream is looked up for a total, since the sender may not be allowed to make it.
            return replace(other.mended(), shares_of=self._unmade).cases
        return None

    def _unmade(self, column: str, values: list[str]) -> Iterable[Share]:
        return (Share(value, value, True, self.target) for value in values)

    @property
    def cases(self) -> int:
        return sum(found.cases for found in self.found.values())

    @cached_property
    def _whole(self) -> tuple[Table, ColumnMapping]:
        return steps.laid_out(self.table, self.proposal.plan, self.target)

    @cached_property
    def _split(self) -> choosing.Split:
        return choosing.split(*self._whole)

    @cached_property
    def shares(self) -> dict[str, Share]:
        """By name. There are none without a split."""
        column = self.proposal.plan.split
        return {s.name: s for s in self.shares_of(column, self._split.values)} if column else {}

    @cached_property
    def found(self) -> dict[str, Observations]:
        """By stream. One of a split whose value has gone is there only if the file replaces."""
        if not self.proposal.plan.split:
            return {self.name: self.proposal.found}
        (whole, plan), found = self._whole, {}
        whole = replace(whole, problems=Problems(), warnings=[])
        for name, value, _, target in self.shares.values():
            rows = self._split.rows_of(value)
            if not (rows.any() or plan.replace):
                continue
            own = plan.model_copy(update={"split": None, "where": plan.where | {plan.split: value}})
            if target.stream.kind == "events":
                its = steps.of_chosen(whole.take(rows), None, own, target)
                its.replaces, its.passed_over = self.replaces, self.passed_over
                its.span = self._of_no_row.span or its.span
                its.sources |= self._of_no_row.sources
                its.warnings = its.warnings if rows.any() else []
            else:
                its = steps.of_chosen(whole, rows, own, target)
                its.received -= (others := len(whole) - int(rows.sum()))
                its.filtered -= others
            its.how["split"], found[name] = plan.split, its
        return found

    @cached_property
    def _of_no_row(self) -> Observations:
        """The keys, dates and sources of the whole file, read once for all its streams."""
        whole, plan = self._whole
        return steps.of_chosen(whole, pl.repeat(False, len(whole), eager=True), plan, self.target)

    @property
    def passed_over(self) -> pl.DataFrame | None:
        """The cases that a stream is to lose, unless they are among its own rows."""
        return (self._of_no_row if self.proposal.plan.split else self.proposal.found).passed_over

    @cached_property
    def rest(self) -> Batch[None]:
        """The rows of a split that go to no stream."""
        whole, plan = self._whole
        filtered, chosen = self._split.labels.null_count(), choosing.chosen(whole, plan)
        warnings = [*self.proposal.warnings, *whole.warnings]
        if blank := filtered - (0 if chosen is None else int((~chosen).sum())):
            rows = counted(blank, "cell" if "across" in whole.how else "row")
            warnings.append(
                f"left out, and counted as filtered: {rows} whose {plan.split} is blank or a total"
            )
        bad = whole.problems.rows()
        return Batch([], filtered + bad, whole.problems, warnings, whole.how, bad, filtered)

    @cached_property
    def problems(self) -> Problems:
        if not self.proposal.plan.split or self.proposal.questions:
            return self.proposal.problems
        return self.table.problems.joined(found.problems for found in self.found.values())

    @property
    def replaces(self) -> bool:
        return self.proposal.found.replaces

    def origin(self, name: str, digest: str | None) -> Origin:
        proposal, unit = self.proposal, self.target.stream.unit
        is_of_periods = self.target.stream.kind == "counts" and unit != "day"
        parts = part_periods(Fields(*self._whole), proposal.found, unit) if is_of_periods else []
        return Origin.model_construct(
            name=name[:1000],
            digest=digest,
            plan=storable(proposal.plan),
            to_pin=proposal.to_pin and storable(without_days(proposal.to_pin, parts)),
            has_new_rules=proposal.has_new_rules,
            part_periods=parts,
        )

    def heard(self) -> Heard:
        plan = self.proposal.plan
        if self.target.stream.clock == "data":
            return Heard({})
        if plan.split or (self.proposal.found.filtered and (plan.where or plan.where_not)):
            return reporters.heard_in_table(Fields(*self._whole), self.target)
        return reporters.heard_in_rows(self.proposal.found, self.target.source)
