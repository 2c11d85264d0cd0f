"""Counts that would take the place of stored ones, or add to them, against their meaning."""

from collections.abc import Iterator

import polars as pl

from app.api.posts.doubts.arrival import Arrival
from app.intake.problems import counted
from app.intake.questions import Question, answer
from app.intake.values import marks
from core.streams import calendar

_MOST_VALUES = 62
"""That an answer leaves out by name."""


def ask(arrival: Arrival) -> Iterator[Question]:
    yield from _part_of_period(arrival)
    if not arrival.found.replaces:
        yield from _strata(arrival)
        yield from _reports(arrival)


def _part_of_period(arrival: Arrival) -> Iterator[Question]:
    """One that only lacks its end is still filling, unless it has lost cases."""
    new, old, unit = pl.col("cases"), pl.col("cases_stored"), arrival.config.unit
    parts, stored, sent = [], 0, 0
    for part in arrival.origin.part_periods:
        pairs = arrival.beside_stored().filter(old > 0, period=part.period)
        if len(pairs := pairs.filter(new != old if part.lacks_start else new < old)):
            parts.append(part)
            stored += int(pairs["cases_stored"].sum())
            sent += int(pairs["cases"].sum())
    if not parts:
        return
    labels = " and ".join(calendar.label(part.period, unit) for part in parts)
    rules = [f"where={part.column}!={value}" for part in parts for value in part.values]
    leave = answer(f"Leave out {labels}, and keep what is stored", *rules)
    yield Question(
        "part_of_period",
        f"the file has only some days of {labels}, whose {counted(sent, 'case')} would take the "
        f"place of the {stored:,} that are stored; to add to those, send the whole {unit}",
        [
            *[leave] * (len(rules) <= _MOST_VALUES),
            arrival.answer(f"They are the whole {unit}'s", "accept=part_of_period"),
        ],
    )


def _strata(arrival: Arrival) -> Iterator[Question]:
    cell = ["period", "region", "source"]
    new = arrival.with_cases(arrival.found.frame)
    stored = arrival.with_cases(arrival.comparison.same_dates)
    strata = {*new["stratum"].unique(), *stored["stratum"].unique()}
    whole = [stratum for stratum in strata if not stratum or marks.may_be_total(stratum)]
    if len(whole) in (0, len(strata)):
        return
    # A blank stratum beside named ones holds the cases whose group is not known.
    is_whole = pl.col("stratum").is_in(whole).all().alias("is_whole")
    lacking = stored.join(arrival.found.frame, arrival.key, "anti")
    before = stored.group_by(cell).agg(is_whole, pl.sum("cases")).join(lacking, cell, "semi")
    pairs = new.group_by(cell).agg(is_whole).join(before, cell)
    if len(twice := pairs.filter(pl.col("is_whole") != pl.col("is_whole_right"))):
        cases = counted(int(twice["cases"].sum()), "stored case")
        yield Question(
            "other_strata",
            f"with these counts both whole and by stratum, {cases} would count twice",
            [
                arrival.answer(
                    "The file replaces all that its source has for its dates",
                    "replace=true",
                    "confirm=true",
                ),
                arrival.answer("They are other cases", "accept=other_strata"),
            ],
        )


def _reports(arrival: Arrival) -> Iterator[Question]:
    plan = arrival.origin.plan
    if plan.reports or plan.cumulative or not arrival.found.frame["reported_at"].count():
        return
    later = arrival.beside_stored().filter(
        pl.col("reported_at") > pl.col("reported_at_stored"), pl.col("cases_stored") > 0
    )
    falls = int((later["cases"] < later["cases_stored"]).sum())
    changes = int((later["cases"] != later["cases_stored"]).sum())
    if (changes and plan.repeats == "sum") or 3 * falls > len(later):
        yield Question(
            "later_reports",
            f"{counted(changes, 'row')} would replace a count with an earlier report date",
            [
                answer("Each row is new cases, to be added", "reports=add"),
                arrival.answer("Each row is the count so far", "reports=replace"),
            ],
        )
