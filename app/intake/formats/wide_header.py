"""Knowing the header of a wide table by its shape, since its headings are dates or places."""

from collections.abc import Sequence
from itertools import pairwise

from app.intake.table import GridRow
from app.intake.values import marks, periods, scalars

_LOOKED_AT = 30
"""Cells of a row."""


def instead_of(named: GridRow, rows: Sequence[GridRow]) -> GridRow | None:
    """The header, if the row with the most known names is only a title or a pivot's caption."""
    for place, (row, below) in enumerate(pairwise(rows)):
        if row[0] == named[0] and _filled(row) > 2:
            return None
        has_corner = bool(row[1] and scalars.shown(row[1][0]))
        # Titles such as `Year, 2024` are narrower than the table under them.
        is_widest = _filled(row) + (not has_corner) >= max(map(_filled, rows[place : place + 3]))
        if is_widest and _heads(row, below):
            if has_corner and _filled(row) <= _filled(named):
                return None
            if place and not has_corner and _filled(rows[place - 1]) <= 2:
                return row[0], [rows[place - 1][1][0], *row[1][1:]]  # the caption of the rows
            return row
    return None


def _filled(row: GridRow) -> int:
    return sum(bool(scalars.shown(cell)) for cell in row[1][:_LOOKED_AT])


def _heads(row: GridRow, below: GridRow) -> bool:
    corner, *headings = [scalars.shown(cell) for cell in row[1][:_LOOKED_AT]] or [""]
    first, *cells = [scalars.shown(cell) for cell in below[1][:_LOOKED_AT]] or [""]
    while headings and not headings[-1]:
        headings.pop()
    if not (headings and all(headings)) or len(cells) < len(headings) or _is_period(corner):
        return False
    if corner and marks.is_figure(corner):
        return False
    if _is_period(first) and all(map(marks.is_figure, cells)):
        return True
    dated = [n for n, heading in enumerate(headings) if _is_period(heading)]
    # A row of data has a date or two at most, among names and numbers.
    others = [heading for heading in headings if not _is_period(heading)]
    return (
        bool(dated)
        and not any(map(marks.is_figure, others))
        and all(marks.is_figure(cells[n]) for n in dated)
        and (any(periods.of_heading(headings[n]) for n in dated) or _are_numbered(headings))
        and all(periods.of_heading(headings[n]) or _are_numbered(headings) for n in dated)
    )


def _is_period(text: str) -> bool:
    return bool(periods.of_heading(text)) or periods.lacks_year(text)


def _are_numbered(headings: list[str]) -> bool:
    """As weeks or months are."""
    numbers = [int(heading) for heading in headings if heading.isdecimal() and len(heading) <= 2]
    return len(numbers) > 1 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
