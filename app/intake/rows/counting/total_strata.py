"""A stratum such as `total` beside its parts, which would count every case twice."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from app.intake.packed import Packed
from app.intake.problems import counted
from app.intake.rows.fields import Fields
from app.intake.values import marks

_MOST_COLUMNS = 30
_MOST_OF_PARTS = 1.05
"""By which a doubtful total may exceed them."""


def set_aside(
    fields: Fields,
    cells: Iterable[Iterable[Any]],
    sources: Packed[str],
    cases: Packed[int | None],
    summed: bool,
) -> None:
    """Of each cell, only the rows of its finest breakdown are kept. A total alone is kept too.

    `cells` are the columns that name a cell, with `sources` unless one of those is a total. Where
    rows are `summed`, any column can break a cell down.
    """
    if fields.mapping.totals == "keep":
        return
    senders, columns = fields.how["columns"].get("source", []), fields.table.columns
    names = fields.columns("stratum") + (fields.unused() if summed else [])
    words = {name: _total_words(columns[name], marks.may_be_total) for name in names}
    words |= {name: _total_words(columns[name], marks.is_total) for name in senders}
    words = {name: found for name, found in words.items() if found}
    if not (words := dict(list(words.items())[:_MOST_COLUMNS])):
        return
    if words.keys().isdisjoint(senders):
        cells = *cells, sources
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
    every = [word.strip() for found in words.values() for word in found]
    if not any(map(marks.is_total, every)):
        is_doubtful = all(map(marks.mentions_total, every))
        unlike = (wholes < parts) | (is_doubtful & (wholes > _MOST_OF_PARTS * parts))
        if 2 * np.sum(unlike) > np.sum((finest < coarsest) & (wholes + parts > 0)):
            return  # such as ALL among leukaemias
    fields.set_aside(places[extra].tolist(), "of totals beside their parts (see totals=keep)")
    if lost := int(np.maximum(wholes - parts, 0).sum()):
        name, found = next(iter(words.items()))
        fields.warnings.append(
            f"the totals hold {counted(lost, 'case')} more than their parts; to count the totals "
            f"alone, give where={name}={min(found).strip()}"
        )


def _total_words(column: Packed[object], fits: Callable[[str], bool]) -> set[str]:
    found: dict[str, bool] = {}
    for part in column.parts():
        for text in {value for value in part if isinstance(value, str)} - found.keys():
            if (is_total := fits(text.strip())) or len(found) < 1000:
                found[text] = is_total
    return {text for text, is_total in found.items() if is_total}
