"""Rows that another source has sent already, and that would count twice."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from app.api.posts.doubts.arrival import Arrival
from app.intake.applying.observations import Framed, Observations
from app.intake.problems import counted, some
from app.intake.questions import Question, answer
from app.store.observations import owners, sources

_LEAST_SHARE = {"ids": 0.05, "cells": 0.6}
"""Of the new rows for those dates. Equal ids are seldom chance, and equal small counts often."""
LEAST_CASES = 3
"""In equal rows that have no ids."""


class Copies(NamedTuple):
    source: str
    """The one that has most of them."""
    rows: pl.DataFrame


def find(arrival: Arrival) -> Copies | None:
    frame, comparison = arrival.found.frame, arrival.comparison
    known = sources.names(comparison.connection, comparison.stream)
    if len({*known, *frame["source"].unique()}) < 2:
        return None
    stored = comparison.same_dates.with_columns(arrival.step)
    new = frame.join(comparison.same_keys, arrival.key, "anti").with_columns(arrival.step)
    same = ["step", "region", "stratum"] if arrival.is_counts else ["step", "id"]
    alike = [*same, "cases"] if arrival.is_counts else [*same, "region"]
    pairs = arrival.with_cases(new).join(
        arrival.with_cases(stored).select(*alike, other="source"), alike, nulls_equal=True
    )
    if pairs.is_empty():
        return None
    other = pairs["other"].mode().sort()[0]
    equal, theirs = pairs.filter(other=other), stored.filter(source=other)
    within = pl.col("step").is_between(theirs["step"].min(), theirs["step"].max())
    senders = pl.col("source").is_in(equal["source"].unique().implode())
    could_be = arrival.with_cases(new).filter(within, senders)
    has_ids = not arrival.is_counts and arrival.found.has_own_ids
    cases = equal["cases"].sum() if arrival.is_counts else len(equal)
    if len(equal) < _LEAST_SHARE["ids" if has_ids else "cells"] * len(could_be):
        return None
    if not has_ids and cases < LEAST_CASES:
        return None
    return Copies(other, new.filter(senders).join(theirs, same, "semi"))


def without(arrival: Arrival, copies: Copies) -> Observations:
    found = arrival.found
    rest = found.frame.join(copies.rows, arrival.key, "anti", maintain_order="left")
    skipped = len(found.rows) - len(rest)
    said = f"left out, and counted as filtered: {counted(skipped, 'row')} that another source sent"
    return replace(
        found,
        rows=Framed(rest),
        filtered=found.filtered + skipped,
        warnings=[*found.warnings, said],
    )


def ask(arrival: Arrival) -> Iterator[Question]:
    if arrival.origin.plan.copies or "second_source" in arrival.origin.plan.accept:
        return
    if (copies := find(arrival)) is None:
        return
    comparison, choices = arrival.comparison, arrival.choices
    skip = answer("Leave out what is stored already", "copies=skip")
    skip.cases = without(arrival, copies).cases
    answers, whose = [skip], "another source"
    if owners.sources_of(comparison.connection, comparison.stream, choices.caller) is None:
        whose = f"the source {some([copies.source])}" if copies.source else "the unnamed source"
        is_named = "source" in arrival.found.how["columns"]
        if is_named and copies.source == (choices.source or ""):
            answers.insert(0, answer("The column does not name the sender", "column=source="))
        elif copies.source and not (is_named or choices.source):
            answers.insert(
                0, arrival.answer("The file is from that source", f"source={copies.source}")
            )
    things = ("count is", "counts are") if arrival.is_counts else ("case is", "cases are")
    yield Question(
        "second_source",
        f"{counted(len(copies.rows), *things)} stored already under {whose}, and would count twice",
        [*answers, arrival.answer("They are other cases", "accept=second_source")],
    )
