"""New cases that would take the place of stored ones."""

from collections.abc import Iterator

import polars as pl

from app.api.posts.doubts.arrival import Arrival
from app.intake.problems import counted
from app.intake.questions import Question, answer
from app.store.imports import repeats
from core.streams.calendar import DAY

_FAR_DAYS = 14
_MANY = 10
"""A list of which so many rows are stored, and none is new, has been sent before."""


def ask(arrival: Arrival) -> Iterator[Question]:
    if not arrival.found.has_own_ids:
        yield from _equal_rows(arrival)
    elif not arrival.found.replaces:
        yield from _renumbered(arrival)


def _renumbered(arrival: Arrival) -> Iterator[Question]:
    """A correction seldom changes both the day and the place, or the day by weeks."""
    if (rows := arrival.comparison).is_large and len(rows.sorted.same) >= len(rows.sorted.rest):
        return
    pairs = arrival.beside_stored().drop_nulls(["time", "time_stored"])
    days = (pl.col("time") // DAY - pl.col("time_stored") // DAY).abs()
    has_moved = pl.any_horizontal(
        pl.col(name).ne_missing(pl.col(f"{name}_stored")) for name in ("x", "y", "region")
    )
    others = len(pairs.filter((days > _FAR_DAYS) | ((days > 0) & has_moved)))
    if others > max(1, len(pairs) / 2):
        yield Question(
            "renumbered",
            f"{others:,} rows have the id of a stored case with quite another date or place, and "
            "would take its place; does each file number its rows afresh?",
            [
                answer("They are new cases, and the column is no id", "column=id=", "lists=new"),
                arrival.answer("They correct the stored cases", "accept=renumbered"),
            ],
        )


def _equal_rows(arrival: Arrival) -> Iterator[Question]:
    comparison, origin = arrival.comparison, arrival.origin
    if origin.plan.lists == "whole" or arrival.found.replaces:
        return
    rows = arrival.with_cases(arrival.found.frame)
    equal = len(rows.join(arrival.with_cases(comparison.same_keys), arrival.key, "semi"))
    is_again = origin.digest and repeats.is_imported(
        comparison.connection, comparison.stream, origin.digest, arrival.choices.source
    )
    if origin.plan.lists == "new" and is_again and len(rows) and not equal:
        yield Question(
            "sent_before",
            "this very file was stored before its source's lists were said to have only new "
            "cases, so its cases would count twice",
            [arrival.answer("Count them again", "accept=sent_before")],
        )
    if origin.plan.lists or is_again or not equal or equal == len(rows) >= _MANY:
        return
    yield Question(
        "equal_rows",
        f"the file has no ids, and {counted(equal, 'row equals', 'rows equal')} a stored case in "
        "time, place and stratum",
        [
            arrival.answer(
                f"Each file repeats earlier cases, so {len(rows) - equal:,} are new", "lists=whole"
            ),
            arrival.answer("Each file has only new cases", "lists=new"),
        ][:: 1 if 2 * equal > len(rows) else -1],
    )
