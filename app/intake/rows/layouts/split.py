"""One file of many diseases as one table for each."""

from dataclasses import dataclass, replace

from app.intake.problems import InputError, Problems, counted
from app.intake.rows.layouts import selection
from app.intake.table import Table
from app.intake.values import marks, scalars
from core.streams import splitting

_PART = 1000
"""Values of a column that stay unpacked, in each of up to hundreds of tables."""


@dataclass(slots=True)
class Split:
    whole: Table
    column: str
    values: list[str]
    """As the file first spells them."""
    filtered: int
    """Rows that go to no stream."""
    warnings: list[str]
    _tables: dict[str, Table]

    def take(self, value: str) -> Table:
        """The rows of a value, once. Those that could not be split into columns are in none."""
        table = self._tables.pop(selection.comparable(value), None)
        table = table or selection.emptied(self.whole, {self.column})
        return replace(table, problems=Problems(), warnings=[])


def by_column(table: Table, name: str) -> Split:
    column = selection.column_named(table, name, "split")
    values: dict[str, str] = {}

    def label(cell: object) -> str | None:
        if (key := selection.comparable(cell)) not in values:
            text = " ".join(scalars.shown(cell).split())
            if not text or marks.is_total(text) or text.casefold() in scalars.NOT_AVAILABLE:
                return None
            if len(values) == splitting.MOST_STREAMS:
                detail = f"has over {splitting.MOST_STREAMS} values; choose some with `where`"
                raise InputError.single(f"{name} {detail}", field="split")
            values[key] = "".join(filter(str.isprintable, text[: scalars.LONGEST_TEXT]))
        return key

    tables = selection.partition(table, map(label, table.columns[column]), {column}, _PART)
    warnings = list(table.warnings)
    if rest := len(table.rows) - sum(len(part.rows) for part in tables.values()):
        rows = counted(rest, "cell" if "across" in table.how else "row")
        warnings.append(
            f"left out, and counted as filtered: {rows} whose {name} is blank or a total"
        )
    return Split(table, column, list(values.values()), table.left_out + rest, warnings, tables)


def said_once(warnings: dict[str, list[str]]) -> list[str]:
    """The warnings of each stream. Those that several share are given without a name."""
    streams: dict[str, list[str]] = {}
    for name, texts in warnings.items():
        for text in texts:
            streams.setdefault(text, []).append(name)
    return [
        text if len(names) > 1 else f"for {names[0]}, {text}" for text, names in streams.items()
    ]
