"""What surrounds a table's rows: titles above, a row of tags under the header, and notes below."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from app.intake.problems import counted
from app.intake.table import GridRow, Table, in_parts
from app.intake.values import marks, scalars

_MOST_NOTES = 200
_TAG = re.compile(r"#\s*[^\W\d]")
_NOTE = re.compile(
    r"(sources?|fontes?|fuentes?|quelle|notes?|notas?|footnotes?|legenda|stand)\s*:"
    r"|[*†‡©]+\s*[^\W\d]+\s|#\s|---+$|&$",
    re.IGNORECASE,
)
_TABNET_YEAR = re.compile(r"per[ií]odo: ?(\d{4})\W*", re.IGNORECASE)


def below_header(table: Table, header: int, records: Iterable[GridRow]) -> Iterator[GridRow]:
    """What is passed over is noted in the table's warnings, here and in `without_notes`."""
    rest, above, first = iter(records), 0, []
    for row in rest:
        if row[0] > header:
            first = [row]
            break
        above += row[0] < header
        if found := _TABNET_YEAR.fullmatch(scalars.shown(row[1][0])):
            table.year = int(found[1])
    if above:
        titles = counted(above, "row above it was", "rows above it were")
        table.warnings.append(f"the header is row {header}; {titles} passed over")
    while first and _is_tags(first[0]):
        table.warnings.append(f"row {first[0][0]} is a second header, and was passed over")
        first = list(islice(rest, 1))
    return chain(first, rest)


def _is_tags(row: GridRow) -> bool:
    """As HXL has them. A case whose id begins with # has a date too."""
    cells = list(filter(None, map(scalars.shown, row[1])))
    if not (cells and _TAG.match(cells[0])):
        return False
    return all(cell.startswith("#") for cell in cells) or not re.search(r"\d", "".join(cells))


def without_notes(table: Table, width: int, rows: Iterable[GridRow]) -> Iterator[GridRow]:
    held: list[GridRow] = []
    for part in in_parts(rows, _MOST_NOTES):
        if len(part) == _MOST_NOTES:
            yield from held
            held = part
        else:
            held += part
    start = len(held)
    while start and is_prose(held[start - 1], width):
        start -= 1
    # A row that was cut short is no note, so the notes begin with a sign or under the totals.
    while start < len(held) and not (
        _NOTE.match(scalars.shown(held[start][1][0]))
        or (start and marks.is_total(scalars.shown(held[start - 1][1][0])))
    ):
        start += 1
    if notes := held[start:]:
        rows_ = counted(len(notes), "row of notes was", "rows of notes were")
        table.warnings.append(f"the table ends before row {notes[0][0]}; {rows_} passed over")
    yield from held[:start]


def is_prose(row: GridRow, width: int) -> bool:
    """Text in the first cell alone, or a sentence that its own punctuation has split."""
    first, *others = map(scalars.shown, row[1])
    if width < 2 or not first:
        return False
    return not any(others) or (" " in first and (len(row[1]) != width or len(first) > 80))
