"""A file that replaces, and would withdraw more or less than its sender means."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from app.api.posts.doubts.arrival import Arrival
from app.intake.problems import counted
from app.intake.questions import Question
from core.streams import calendar

_APART_DAYS = 14
"""Between an odd date and the rest."""
_ODD_ROWS, _ODD_SHARE = 3, 0.005
"""Either is few enough for rows to be odd."""
_NEAR_DAYS = 62
"""If the stream goes on for longer beyond a file, the file is a part of it."""
_ENDS = {"since": ("first", "earliest", "before"), "until": ("last", "latest", "after")}


def ask(arrival: Arrival) -> Iterator[Question]:
    scope, found = arrival.comparison.scope, arrival.comparison.vanished
    if scope is None or found is None:
        return
    is_most = (found.is_most or found.is_most_cases) and not arrival.choices.confirm
    is_most &= "withdraws_most" not in arrival.origin.plan.accept
    odd = False
    if arrival.origin.to_pin is not None:
        stored = arrival.with_cases(arrival.comparison.stored)
        stored = stored.filter(pl.col("source").is_in([*scope.sources]))
        lacking = stored.join(arrival.found.frame, arrival.key, "anti")
        ends = _Ends(arrival, lacking, len(stored) - len(lacking))
        for end, time in ("since", scope.first), ("until", scope.last):
            if getattr(arrival.choices, f"replace_{end}") is None:
                question = ends.odd_date(end, time, is_most)
                odd |= question is not None
                if question := question or ends.lost(end, time):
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


class _Ends:
    """Each end is looked at as if it were the first, by counting days from it inwards."""

    def __init__(self, arrival: Arrival, lacking: pl.DataFrame, repeated: int) -> None:
        """`lacking` are the stored rows that the file has not, `repeated` how many it has."""
        self._arrival, self._repeated = arrival, repeated
        self._lacking, self._own = self._days(lacking), self._days(arrival.found.frame)
        self._things = "stored count" if arrival.is_counts else "stored case"

    def _days(self, rows: pl.DataFrame) -> pl.Series:
        steps = rows.select(self._arrival.step).to_series().drop_nulls()
        if not self._arrival.is_counts:
            return steps
        time_at = self._arrival.config.time_at
        days = {period: time_at(period) // calendar.DAY for period in steps.unique()}
        return steps.replace_strict(days, return_dtype=pl.Int64)

    def odd_date(self, end: str, time: int, is_most: bool) -> Question | None:
        arrival, sign, day = self._arrival, 1 if end == "since" else -1, time // calendar.DAY
        if "odd_date" in arrival.origin.plan.accept:
            return None
        lacking = (self._lacking - day) * sign
        few = min(max(_ODD_ROWS, int(_ODD_SHARE * len(self._own))), len(self._own) // 4 or 1)
        nearest = [0, *((self._own - day) * sign).bottom_k(few + 1).sort()]
        apart = _APART_DAYS
        if arrival.is_counts:
            first, last = calendar.days_of(arrival.config.period_at(time), arrival.config.unit)
            apart = max(apart, 2 * (last - first + 1))
        for odd in reversed(range(len(nearest) - 1)):
            rest = nearest[odd + 1]
            in_gap = lacking.is_between(nearest[odd], rest, "none").sum()
            if rest - nearest[odd] >= apart and in_gap > max(odd, 1):
                lost = counted(int(lacking.is_between(0, rest, "left").sum()), self._things)
                usual = _day(day + sign * rest)
                return Question(
                    "odd_date",
                    f"the file's {_ENDS[end][0]} date, {_day(day)}, lies far {_ENDS[end][2]} the "
                    f"rest, so it would also withdraw {lost} in between; is it mistyped?",
                    [
                        arrival.answer(f"Replace only {end} {usual}", f"replace_{end}={usual}"),
                        arrival.answer(
                            f"Withdraw {lost}", "accept=odd_date", *["confirm=true"] * is_most
                        ),
                    ],
                )
        return None

    def lost(self, end: str, time: int) -> Question | None:
        arrival, sign, day = self._arrival, 1 if end == "since" else -1, time // calendar.DAY
        if arrival.is_counts:
            day = arrival.config.time_at(arrival.config.period_at(time)) // calendar.DAY
        beyond = (day - self._lacking) * sign
        if not (self._repeated and len(beyond := beyond.filter(beyond > 0)) > 0):
            return None
        farthest, (_, which, side) = beyond.sort()[-1], _ENDS[end]
        if len(beyond) > max(1, self._repeated // 4) or farthest > _NEAR_DAYS:
            return None
        lost, edge = counted(len(beyond), self._things), _day(day - sign * farthest)
        return Question(
            f"lost_{which}",
            f"the file lacks {lost} dated just {side} its own dates, and repeats the others",
            [
                arrival.answer(f"Withdraw {lost}", f"replace_{end}={edge}"),
                arrival.answer("The file covers only its own dates", f"accept=lost_{which}"),
            ],
        )


def _day(number: int) -> date:
    return calendar.day_of(number * calendar.DAY)
