"""A stratum such as `total` beside its parts, which would count every case twice."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from app.intake.packed import Packed
from app.intake.problems import counted
from app.intake.rows.fields import Fields
from app.intake.values import marks

_MOST_COLUMNS = 30


def set_aside(
    fields: Fields, cells: Iterable[Iterable[Any]], cases: Packed[int | None], summed: bool
) -> None:
    """Of each cell, only the rows of its finest breakdown are kept. A total alone is kept too.

    `cells` are the columns that name a cell. Where rows are `summed`, any column can break it down.
    """
    if fields.mapping.totals == "keep":
        return
    names = fields.columns("stratum") + (fields.unused() if summed else [])
    words = {name: found for name in names if (found := _total_words(fields.table.columns[name]))}
    if not (words := dict(list(words.items())[:_MOST_COLUMNS])):
        return
    patterns = np.zeros(len(fields), np.int64)  # a bit for each column in which a row is a total
    for bit, (name, found) in enumerate(words.items()):
        column = fields.table.columns[name]
        patterns |= np.array([isinstance(v, str) and v in found for v in column], np.int64) << bit
    rows = np.fromiter(
        ((n, hash(row[1:]), row[0] or 0) for n, row in fields.good(cases, *cells)), "i8,i8,i8"
    )
    places, counts, patterns = rows["f0"], rows["f2"], patterns[rows["f0"]]
    cell = np.unique(rows["f1"], return_inverse=True)[1]
    ranks = np.bitwise_count(patterns).astype(np.int64) << _MOST_COLUMNS | patterns
    finest, coarsest = np.full(len(places), ranks.max(initial=0)), np.zeros(len(places), np.int64)
    np.minimum.at(finest, cell, ranks)
    np.maximum.at(coarsest, cell, ranks)
    if not (extra := ranks != finest[cell]).any():
        return
    parts = np.bincount(cell, counts * ~extra, len(places))
    wholes = np.bincount(cell, counts * (ranks == coarsest[cell]), len(places))
    is_plain = any(marks.is_total(word) for found in words.values() for word in found)
    if not is_plain and 2 * np.sum(wholes < parts) > np.sum(finest < coarsest):
        return  # such as ALL among leukaemias
    fields.set_aside(places[extra].tolist(), "of totals beside their parts (see totals=keep)")
    if lost := int(np.maximum(wholes - parts, 0).sum()):
        name, found = next(iter(words.items()))
        fields.warnings.append(
            f"the totals hold {counted(lost, 'case')} more than their parts; to count the totals "
            f"alone, give where={name}={min(found).strip()}"
        )


def _total_words(column: Packed[object]) -> set[str]:
    found: dict[str, bool] = {}
    for part in column.parts():
        for text in {value for value in part if isinstance(value, str)} - found.keys():
            if (is_total := marks.may_be_total(text.strip())) or len(found) < 1000:
                found[text] = is_total
    return {text for text, is_total in found.items() if is_total}
