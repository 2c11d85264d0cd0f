"""Counts by report date: each row is either a cell's new cases, or its count so far."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from app.intake.packed import Packed
from app.intake.problems import InputError, counted
from app.intake.rows.counting.repeats import added
from app.intake.rows.fields import Fields
from core.streams.observations import Count, as_count

_UNDATED = -(1 << 62)


def do_add(
    fields: Fields,
    cells: Iterable[Iterable[Any]],
    stamps: Packed[int | None],
    cases: Packed[int | None],
) -> bool:
    """Whether the rows are new cases. `cells` are the columns that name a cell."""
    mapping = fields.mapping
    if mapping.reports == "add" and mapping.cumulative:
        detail = "running totals cannot also be new cases; leave out cumulative=true or reports=add"
        raise InputError.single(detail, field="reports")
    if mapping.reports == "add" and not fields.column("reported_at") and not fields.table.is_json:
        fields.refuse_without("reported_at", "; reports=add needs each row's report date")
    if mapping.reports or mapping.cumulative or not fields.column("reported_at"):
        return mapping.reports == "add"
    good = fields.good(stamps, cases, *cells)
    rows = np.fromiter(
        ((hash(row[2:]), _UNDATED if row[0] is None else row[0], row[1] or 0) for _, row in good),
        "i8,i8,i8",
    )
    rows = rows[np.lexsort((rows["f1"], rows["f0"]))]
    is_new = (np.diff(rows["f0"]) != 0) | (np.diff(rows["f1"]) != 0)
    starts = np.flatnonzero(np.concatenate([[True], is_new]))[: len(rows)]
    if not (follows := np.diff(rows["f0"][starts]) == 0).any():
        return False
    falls = int(np.sum(follows & (np.diff(np.add.reduceat(rows["f2"], starts)) < 0)))
    if mapping.repeats != "sum":
        if falls:
            fields.warnings.append(
                f"{counted(falls, 'row lowers', 'rows lower')} the count of an earlier report, "
                "which it replaces; if each row is new cases, give reports=add"
            )
        return False
    sizes = np.diff(np.append(starts, len(rows)))
    # Then it is the parts of each report that `repeats` is about.
    if not falls and (np.minimum(sizes[:-1], sizes[1:])[follows] > 1).all():
        fields.warnings.append(
            "each report of a cell has several rows and none is lower than the last, so a later "
            "report replaced the earlier; if each row is new cases, give reports=add"
        )
        fields.how["reports"] = "replace"
        return False
    fields.warnings.append(
        "the rows of each cell were added up over their report dates; if each is the count so far, "
        "give reports=replace"
    )
    return True


def in_order(counts: Packed[Count]) -> Packed[Count]:
    """Each cell's reports together, oldest first. Cases with no date join its first report."""

    def rows() -> Iterator[Count]:
        ordered = counts.sorted_by(lambda row: (*row[:4], _UNDATED if row[7] is None else row[7]))
        for _, cell in groupby(ordered, itemgetter(0, 1, 2, 3)):
            first, *later = cell
            if first.reported_at is None and later:
                first = added(later.pop(0), first)
            yield from (first, *later)

    return Packed(rows(), as_count)
