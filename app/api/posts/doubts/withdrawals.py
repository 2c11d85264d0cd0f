"""A file that replaces, and would withdraw more or less than its sender means."""

from collections.abc import Iterator
from datetime import date
from itertools import pairwise

import polars as pl

from app.api.posts.doubts.arrival import Arrival
from app.intake.problems import counted
from app.intake.questions import Question
from app.intake.rows.fields import each_value
from app.store.imports.storing import Scope
from core.streams import calendar

IN_PARTS = "in_parts"
"""With this accepted, a row that a plan leaves out withdraws no case."""
_APART_DAYS = 14
"""Between an odd date and the rest."""
_ODD_ROWS, _ODD_SHARE = 3, 0.005
"""Either is few enough for rows to be odd."""
_NEAR_DAYS = 62
"""If the stream goes on for longer beyond a file, the file is a part of it."""
_ENDS = {"since": ("first", "earliest", "before"), "until": ("last", "latest", "after")}


def ask(arrival: Arrival) -> Iterator[Question]:
    if arrival.origin.has_new_rules and not arrival.found.replaces:
        yield from _left_out(arrival)
    yield from _replaced(arrival)


def _left_out(arrival: Arrival) -> Iterator[Question]:
    """Under the rule of earlier files they have been reclassified. Under another, the sender may be
    posting one file a part at a time."""
    if number := len(arrival.comparison.left_out):
        cases = counted(number, "stored case")
        yield Question(
            "left_out",
            f"this `where` is new, and leaves out {cases}",
            [
                arrival.answer(f"Withdraw {cases}", "accept=left_out"),
                arrival.answer("They stay: files are sent a part at a time", f"accept={IN_PARTS}"),
            ],
        )


def _replaced(arrival: Arrival) -> Iterator[Question]:
    scope, found = arrival.comparison.scope, arrival.comparison.vanished
    if scope is None or found is None:
        return
    is_most = (found.is_most or found.is_most_cases) and not arrival.choices.confirm
    odd = False
    if "odd_date" not in arrival.origin.plan.accept:
        for end, time in ("since", scope.first), ("until", scope.last):
            if getattr(arrival.choices, f"replace_{end}") is None:
                edge = _End(arrival, end, time)
                question = edge.odd_date(found.frame, is_most)
                odd |= question is not None
                if arrival.origin.to_pin and not question:
                    question = edge.lost(scope, found.in_scope - found.with_cases)
                if question:
                    yield question
    if is_most and not odd:
        things = "counts with cases" if arrival.is_counts else "cases"
        yield Question(
            "withdraws_most",
            f"the file would withdraw {found.with_cases:,} of the {found.in_scope:,} {things} "
            f"that {arrival.comparison.stream.name} has from its source for "
            f"{calendar.day_of(scope.first)} to {calendar.day_of(scope.last)}"
            + f", which hold {counted(found.cases, 'case')}"
            * arrival.is_counts,
            [arrival.answer("The file is complete, and that is meant", "confirm=true")],
        )


class _End:
    """One end of what a file replaces. Days are counted from it inwards."""

    def __init__(self, arrival: Arrival, end: str, time: int) -> None:
        self._arrival, self._end, self._sign = arrival, end, 1 if end == "since" else -1
        self._things = "stored count" if arrival.is_counts else "stored case"
        self._day, self._length = time // calendar.DAY, 1
        if arrival.is_counts:
            first, last = calendar.days_of(arrival.config.period_at(time), arrival.config.unit)
            self._length = last - first + 1

    def _inwards(self, rows: pl.DataFrame) -> pl.Series:
        days = rows.select(self._arrival.step).to_series().drop_nulls()
        if self._arrival.is_counts:
            time_at = self._arrival.config.time_at
            days = each_value(days, lambda period: time_at(period) // calendar.DAY, pl.Int64)
        return (days - self._day) * self._sign

    def _date(self, inwards: int) -> date:
        return calendar.day_of((self._day + self._sign * inwards) * calendar.DAY)

    def odd_date(self, vanished: pl.DataFrame, is_most: bool) -> Question | None:
        arrival, end = self._arrival, self._end
        if len(lacking := self._inwards(arrival.with_cases(vanished))) < 2:
            return None
        own, apart = self._inwards(arrival.found.frame), max(_APART_DAYS, 2 * self._length)
        few = min(max(_ODD_ROWS, int(_ODD_SHARE * len(own))), len(own) // 4 or 1)
        nearest = [0, *own.bottom_k(few + 1).sort()]
        for odd, (last, rest) in reversed([*enumerate(pairwise(nearest))]):
            if rest - last >= apart and lacking.is_between(last, rest, "none").sum() > max(odd, 1):
                lost, usual = counted(int((lacking < rest).sum()), self._things), self._date(rest)
                anyway = "accept=odd_date", *["confirm=true"] * is_most
                return Question(
                    "odd_date",
                    f"the file's {_ENDS[end][0]} date, {self._date(0)}, lies far {_ENDS[end][2]} "
                    f"the rest, so it would also withdraw {lost} in between; is it mistyped?",
                    [
                        arrival.answer(f"Replace only {end} {usual}", f"replace_{end}={usual}"),
                        arrival.answer(f"Withdraw {lost}", *anyway),
                    ],
                )
        return None

    def lost(self, scope: Scope, repeated: int) -> Question | None:
        """`repeated` is how many stored rows the file has again."""
        arrival, (_, which, side) = self._arrival, _ENDS[self._end]
        extent = arrival.comparison.stream.extent
        assert extent
        has_more = (extent[self._sign < 0] // calendar.DAY - self._day) * self._sign < 0
        if not (repeated and has_more) or f"lost_{which}" in arrival.origin.plan.accept:
            return None
        stored = arrival.with_cases(arrival.comparison.stored)
        stored = stored.filter(pl.col("source").is_in([*scope.sources]))
        beyond = stored.filter(self._inwards(stored) < 0)
        if beyond.is_empty() or self._inwards(beyond).sort()[0] < -max(_NEAR_DAYS, self._length):
            return None
        lacking = self._inwards(beyond.join(arrival.found.frame, arrival.key, "anti")).sort()
        if not 0 < len(lacking) <= max(1, repeated // 4):
            return None
        lost = counted(len(lacking), self._things)
        return Question(
            f"lost_{which}",
            f"the file lacks {lost} dated just {side} its own dates, and repeats the others",
            [
                arrival.answer(f"Withdraw {lost}", f"replace_{self._end}={self._date(lacking[0])}"),
                arrival.answer("The file covers only its own dates", f"accept=lost_{which}"),
            ],
        )
