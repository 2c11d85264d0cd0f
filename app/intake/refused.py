"""A file's bad rows as they were, with their reasons, to correct and send."""

from collections import defaultdict
from collections.abc import Iterator

from app import safe_csv
from app.intake.problems import Problems
from app.intake.table import NESTED, Table


def as_csv(table: Table, problems: Problems) -> Iterator[bytes]:
    reasons = defaultdict(list)
    for row, field, detail in problems:
        reasons[row].append(f"{field}: {detail}" if field else detail)
    bad = table.take(table.rows.is_in([row for row in reasons if row is not None]))

    def rows() -> Iterator[list[object]]:
        for number, *cells in zip(bad.rows, *bad.columns.values(), strict=True):
            given = (c.removeprefix(NESTED) if isinstance(c, str) else c for c in cells)
            yield [number, ". ".join(reasons[number]), *given]
        for number, unsplit in table.unsplit.items():
            yield [number, ". ".join(reasons[number]), *unsplit]

    return safe_csv.chunks(["rejected_row", "rejected_because", *table.columns], rows())
