"""Several rows for one cell: refused, or added up."""

from array import array
from collections import Counter
from collections.abc import Iterable
from itertools import compress
from operator import itemgetter
from typing import Any

import numpy as np

from app.intake.packed import Packed, in_parts
from app.intake.problems import code
from app.intake.rows.fields import Fields
from app.intake.values import marks, scalars
from core.streams.observations import Count, as_count

_COMPARED = 200
"""Pairs of rows, to find the column that tells them apart."""
_cell = itemgetter(0, 1, 2, 3, 7)
"""Rows with different stamps are successive reports of one cell, not repeats."""


def settled(fields: Fields, columns: Iterable[Packed[Any]], add: bool) -> Packed[Count]:
    """Only the rows that share their hash with another are held in memory to be compared."""
    counts, hashes = Packed[Count](make=as_count), array("q")
    for part in in_parts(map(as_count, fields.good_rows(*columns))):
        counts.extend(part)
        hashes.extend(map(hash, map(_cell, part)))
    ranked = np.sort(hashes)
    if not len(shared := ranked[1:][ranked[1:] == ranked[:-1]]):
        return counts
    suspect, places = np.isin(hashes, shared), array("q", fields.good_places().tobytes())
    firsts: dict[tuple[object, ...], tuple[int, Count]] = {}
    refused: list[tuple[int, int]] = []
    for place, count in compress(zip(places, counts, strict=True), suspect):
        first, total = firsts.setdefault(_cell(count), (place, count))
        if first != place and add:
            firsts[_cell(count)] = first, added(total, count)
        elif first != place:
            refused.append((first, place))
    advice = _advice(fields, refused[:_COMPARED]) if refused else ""
    for first, place in refused:
        same = f"row {fields.row(first)} has the same region, period, stratum and source"
        fields.reject(place, "region", f"{same}{advice}")
    totals = dict(firsts.values())
    rest = zip(places, counts, suspect, strict=True)
    kept = (totals[p] if twice else count for p, count, twice in rest if p in totals or not twice)
    return Packed(kept, as_count)


def added(first: Count, second: Count) -> Count:
    """Repeated rows are parts of one cell, such as age groups, so all their figures add."""
    sums = (
        None if a is None and b is None else (a or 0) + (b or 0)
        for a, b in zip(first[4:7], second[4:7], strict=True)
    )
    return as_count((*first[:4], *sums, first.reported_at))


def _advice(fields: Fields, pairs: list[tuple[int, int]]) -> str:
    """Names the unused column in which such rows differ most often, taking words before figures."""
    wanted, differences = {place for pair in pairs for place in pair}, Counter[str]()
    for name in fields.unused()[:50]:
        column = zip(range(max(wanted) + 1), fields.table.columns[name], strict=False)
        cells = {place: scalars.shown(cell) for place, cell in column if place in wanted}
        is_figures = all(cell[:1].isdigit() and marks.is_figure(cell) for cell in cells.values())
        weight = 1 if is_figures and "age" not in name else 2 * _COMPARED
        differences[name] = weight * sum(cells[first] != cells[other] for first, other in pairs)
    name = max(+differences, key=differences.__getitem__, default="")
    if code(name) != f"`{name}`":
        return "; to add such rows up, use repeats=sum"
    return (
        f", but another `{name}`; keep such rows apart with column=stratum={name}, choose with "
        f"where={name}=VALUE, or add them up with repeats=sum"
    )
