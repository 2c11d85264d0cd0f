"""Headings in two rows: years above their weeks or months, or dates above what is counted."""

import re
from collections.abc import Sequence
from itertools import pairwise, zip_longest

from app import limits
from app.intake.table import GridRow
from app.intake.values import marks, periods, scalars


def joined(rows: Sequence[GridRow], last: int | None) -> GridRow | None:
    """The lower row, with both rows' headings. The upper one is at most row `last`."""
    for upper, lower in pairwise(rows):
        if last is not None and upper[0] > last:
            break
        if headings := _headings(upper[1][: limits.WIDE_COLUMNS], lower[1][: limits.WIDE_COLUMNS]):
            return lower[0], headings
    return None


def _headings(upper: Sequence[object], lower: Sequence[object]) -> list[str] | None:
    cells = zip_longest(upper, lower, fillvalue="")
    pairs = [(scalars.shown(top), scalars.shown(bottom)) for top, bottom in cells]
    while pairs and not any(pairs[-1]):
        pairs.pop()
    # The rows' own heading stands in one of the two, or in both.
    if len(pairs) < 3 or (all(pairs[0]) and pairs[0][0] != pairs[0][1]):
        return None
    headings, above, spans = [pairs[0][0] or pairs[0][1]], "", False
    measures: list[str] = []
    for top, bottom in pairs[1:]:
        if not bottom or marks.is_total(bottom):
            above = ""
        elif top and periods.of_heading(top) and not periods.lacks_year(top):
            above, spans = top, spans or top == above
        elif top and top != bottom and marks.is_figure(top):
            return None
        elif top:
            above = ""
        else:
            spans = spans or bool(above)
        if not above:
            headings.append(bottom if marks.is_total(bottom) else top or bottom)
        elif re.fullmatch(r"\d{4}", above) and periods.lacks_year(bottom):
            headings.append(periods.in_year(bottom, above, are_weeks=False))
        elif bottom[0].isalpha() or bottom == "%":
            headings.append(f"{above} {bottom}")
            measures.append(bottom)
        else:
            return None
    # Measures repeat under each date. Other words are a header under a title with a date.
    is_title = len(set(measures)) == len(measures) > 0
    return headings if spans and not is_title else None
