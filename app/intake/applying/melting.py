"""Wide tables, whose headings are periods, regions or strata, as one row for each cell."""

import re
from dataclasses import replace

import polars as pl

from app import limits
from app.intake.applying.observations import Target
from app.intake.headings import part_of_period
from app.intake.problems import InputError, TooLargeError, column_name
from app.intake.rows.regions import matched
from app.intake.table import Table, joined
from app.intake.values import marks, periods, scalars
from core.streams.column_mapping import ColumnMapping

HEADINGS, CELLS = "the_headings", "the_cells"
"""The two columns that stand for all those across."""

_DAY_NUMBER = re.compile(r"[34]\d{4}", re.ASCII)
"""Of a spreadsheet, from 1982 to 2036."""
_LOOKED_AT = 200


def free(table: Table, plan: ColumnMapping) -> dict[str, str]:
    """The columns that stand for nothing else, with their headings as the file spells them."""
    taken = [*plan.other_columns(), *(name for f in plan.columns for name in plan.names(f))]
    names = {table.named(name) for name in taken}
    return {
        name: table.spelt.get(name, name.replace("_", "-"))
        for name in table.columns
        if name not in names
    }


def holds_figures(column: pl.Series) -> bool:
    cells = [cell for cell in column.head(_LOOKED_AT) if scalars.shown(cell)]
    return 2 * sum(map(marks.is_figure, cells)) >= len(cells)


def figures(table: Table, spelt: dict[str, str]) -> dict[str, str]:
    """Of these columns, those of numbers."""
    return {
        name: text
        for name, text in spelt.items()
        if not (part_of_period(name) or name.startswith("column_"))
        and holds_figures(table.columns[name])
    }


def across(table: Table, plan: ColumnMapping, target: Target) -> dict[str, str]:
    """The columns that run across, with what their headings name."""
    spelt = {n: text for n, text in free(table, plan).items() if not marks.may_be_total(text)}
    if plan.across == "period":
        return _periods(table, spelt)
    assert target.map
    # With the regions that are not on the map, whose cases must not vanish unseen.
    named = {n: t for n, t in spelt.items() if plan.across == "region" and matched(t, target.map)}
    found = figures(table, spelt) | named
    return {name: found[name] for name in spelt if name in found}


def _periods(table: Table, spelt: dict[str, str]) -> dict[str, str]:
    # A heading such as `gen` or `mar` need not be a month.
    found = {
        name: period
        for name, text in spelt.items()
        if (period := periods.of_heading(text))
        and (not period.isalpha() or holds_figures(table.columns[name]))
    }
    found = found or {n: t for n, t in figures(table, spelt).items() if periods.lacks_year(t)}
    return found or {name: text for name, text in spelt.items() if _DAY_NUMBER.fullmatch(text)}


def melted(table: Table, plan: ColumnMapping, target: Target) -> tuple[Table, ColumnMapping]:
    assert plan.across
    if not (headings := across(table, plan, target)):
        if table.is_json:
            return table, plan
        detail = f"no heading names a {plan.across} above a column of counts"
        raise InputError.single(detail, table.how.get("header_row"), "across")
    if plan.across == "period" and not plan.date_pattern:
        headings = {n: periods.with_century(t, target.now.year) for n, t in headings.items()}
    if table.reading.bounded and len(table) * len(headings) > limits.ROWS:
        raise TooLargeError.single(
            f"has over {limits.ROWS:,} cells of counts; send it with `epivigia send`"
        )
    if doubled := sorted(table.doubled & headings.keys()):
        detail = f"two columns have the heading {column_name(doubled[0])}; correct or remove one"
        raise InputError.single(detail, table.how.get("header_row"))
    totals = {name for name, text in free(table, plan).items() if marks.may_be_total(text)}
    cells = pl.int_range(len(table) * len(headings), eager=True)
    rows, places = cells % max(len(table), 1), cells // max(len(table), 1)
    columns = {
        name: column.gather(rows)
        for name, column in table.columns.items()
        if name not in headings and name not in totals
    }
    columns[HEADINGS] = pl.Series(list(headings.values())).gather(places)
    columns[CELLS] = joined([table.columns[name] for name in headings])
    others = plan.names(plan.across) if plan.across != "region" else []
    table = replace(
        table,
        columns=columns,
        rows=table.rows.gather(rows),
        how=table.how | {"across": plan.across},
        warnings=table.warnings + ["the column of totals was passed over"] * bool(totals),
    )
    return table, plan.reading("count", CELLS).reading(plan.across, *others, HEADINGS)
