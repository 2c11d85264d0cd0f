"""Wide tables, whose headings are periods, regions or strata, as one row for each cell."""

import re
from array import array
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from itertools import islice

from app import limits
from app.intake.headings import LAST_RESORTS, RUNNING_TOTALS, part_of_period, unaccented
from app.intake.packed import Chained, Packed, Repeated
from app.intake.problems import InputError, TooLargeError, column_name, column_names
from app.intake.rows.fields import Fields
from app.intake.rows.layouts import period_columns, region_column
from app.intake.rows.regions import matched
from app.intake.table import Table
from app.intake.values import groups, marks, periods, scalars
from core.geography.maps import Map
from core.streams.column_mapping import Axis

HEADINGS, CELLS = "the_headings", "the_cells"
"""The two columns that stand for all those across."""

_UNKNOWN = re.compile(r"unk|unbek|ign|branco|descon|missing|not stated|other")
_DAY_NUMBER = re.compile(r"[34]\d{4}", re.ASCII)
"""Of a spreadsheet, from 1982 to 2036."""
_FIELDS = (
    "count",
    "period",
    "region",
    "stratum",
    "source",
    "reported_at",
    "expected",
    "population",
)
_LOOKED_AT = 200


def lengthened(table: Table, map_: Map, now: datetime) -> Table:
    """Any other table is returned as it is."""
    fields, axis = Fields(table), table.reading.mapping.across
    if "across" in table.how or not (axis or _may_be_wide(table)):
        return table
    spelt = {name: table.spelt.get(name, name.replace("_", "-")) for name in fields.unmapped()}
    totals = {name for name, text in spelt.items() if marks.may_be_total(text)}
    spelt = {name: text for name, text in spelt.items() if name not in totals}
    for kind, find in _FINDERS.items():
        if axis in (None, kind) and (across := find(fields, map_, spelt)):
            if kind == "period" and not fields.mapping.date_pattern:
                across = {name: periods.with_century(t, now.year) for name, t in across.items()}
            return _melted(fields, kind, across, totals)
    if axis and not table.is_json:
        detail = f"no heading names a {axis} above a column of counts"
        raise InputError.single(detail, table.how.get("header_row"), "across")
    return table


def _may_be_wide(table: Table) -> bool:
    """Beside a column for each date, one such as `cases` can only be their sum."""
    fields = Fields(table)
    usual = (fields.named(name) for name in (*LAST_RESORTS["count"], *RUNNING_TOTALS))
    if fields.is_mapped("count") or not (fields.column("count") or any(usual)):
        return not fields.is_mapped("count")
    period_columns.find(fields, None)
    return not fields.column("period")


def _periods(fields: Fields, map_: Map, spelt: dict[str, str]) -> dict[str, str]:
    found = {name: period for name, text in spelt.items() if (period := periods.of_heading(text))}
    # A heading such as `gen` or `mar` need not be a month, and `1-4` is seldom a day.
    found = {
        name: text
        for name, text in found.items()
        if not text.isalpha() or _holds_figures(fields.table.columns[name])
    }
    found = found or {
        name: text
        for name, text in _figures(fields, spelt).items()
        if periods.lacks_year(text) and (fields.mapping.across or not groups.ages(text))
    }
    found = found or {name: text for name, text in spelt.items() if _DAY_NUMBER.fullmatch(text)}
    if not found or fields.mapping.across:
        return found
    # Codes of regions can look like years, and ages like weeks. Then the periods run down.
    down = fields.column("period")
    if down and part_of_period(down) != "year":
        return {}
    others = [name for name in fields.table.columns if name not in found]
    if not (fields.column("region") or region_column.by_content(fields, map_, others)):
        return {} if any(matched(text, map_) for text in found.values()) else found
    return found


def _regions(fields: Fields, map_: Map, spelt: dict[str, str]) -> dict[str, str]:
    """With those that are not on the map, whose cases must not vanish unseen."""
    first = next(iter(fields.table.columns), "")
    if fields.mapping.across is None:
        usual = fields.column("region")
        values = islice(fields.table.columns[usual], _LOOKED_AT) if usual else ()
        if any(matched(value, map_) for value in values):
            return {}
        if not any(matched(text, map_) for text in spelt.values()):
            return {}
    regions = {name: text for name, text in spelt.items() if matched(text, map_)}
    for name in regions.keys() - {first}:  # `SE` may be Sergipe or Sweden, and not the week
        fields.ignore(name)
    period_columns.find(fields, None)
    period_columns.find_by_content(fields)
    if not fields.column("period"):
        fields.assign("period", first)
    found = _figures(fields, spelt) | regions
    return {name: text for name, text in found.items() if name != fields.column("period")}


def _strata(fields: Fields, _: Map, spelt: dict[str, str]) -> dict[str, str]:
    """With a column such as `unknown` beside the ages. Sexes beside ages hold the same cases."""
    ages = [name for name, text in spelt.items() if groups.ages(text)]
    sexes = [name for name, text in spelt.items() if groups.is_sex(text)]
    if len(named := ages if len(ages) > 1 else sexes) < 2 and fields.mapping.across is None:
        return {}
    period_columns.find(fields, None)
    figures = _figures(fields, spelt)
    if fields.mapping.across:
        return figures
    return {
        name: text
        for name, text in spelt.items()
        if name in named or (name in figures and _UNKNOWN.search(unaccented(text)))
    }


_FINDERS: dict[Axis, Callable[[Fields, Map, dict[str, str]], dict[str, str]]] = {
    "period": _periods,
    "region": _regions,
    "stratum": _strata,
}
"""Each gives the columns that run across, with what their headings name."""


def _figures(fields: Fields, spelt: dict[str, str]) -> dict[str, str]:
    """The columns of numbers that stand for no field."""
    taken = {name for field in _FIELDS for name in fields.columns(field)}
    return {
        name: text
        for name, text in spelt.items()
        if name not in taken
        and not (part_of_period(name) or name.startswith("column_"))
        and _holds_figures(fields.table.columns[name])
    }


def _holds_figures(column: Packed[object]) -> bool:
    cells = [cell for cell in islice(column, _LOOKED_AT) if scalars.shown(cell)]
    return 2 * sum(map(marks.is_figure, cells)) >= len(cells)


def _unread(fields: Fields, axis: Axis, across: dict[str, str], totals: set[str]) -> list[str]:
    """A warning of the columns that seem to hold cases too, but whose headings mean nothing."""
    table, names = fields.table, list(fields.table.columns)
    later = set(names[min(map(names.index, across)) : max(map(names.index, across))])
    spelt = {name: name for name in fields.unmapped() if name not in across and name not in totals}
    unread = [
        name
        for name in _figures(fields, spelt)
        if (name in later or _UNKNOWN.search(name) or re.search(r"\d\d", name))
        and any(scalars.shown(cell)[:1] in set("123456789") for cell in table.columns[name])
    ]
    if not unread:
        return []
    return [
        f"the numbers under {column_names(unread, 3)} were not counted, since a heading must name "
        f"a {axis} and nothing else; if they are cases, correct the heading"
    ]


def _melted(fields: Fields, axis: Axis, across: dict[str, str], totals: set[str]) -> Table:
    table, times = fields.table, len(across)
    if table.reading.bounded and len(table.rows) * times > limits.ROWS:
        raise TooLargeError.single(
            f"has over {limits.ROWS:,} cells of counts; send it with `epivigia send`"
        )
    if doubled := sorted(table.doubled & across.keys()):
        detail = f"two columns have the heading {column_name(doubled[0])}; correct or remove one"
        raise InputError.single(detail, table.how.get("header_row"))
    columns: dict[str, Packed[object]] = {
        name: Chained([column] * times)
        for name, column in table.columns.items()
        if name not in across and name not in totals
    }
    columns[HEADINGS] = Chained(Repeated(text, len(table.rows)) for text in across.values())
    columns[CELLS] = Chained(table.columns[name] for name in across)
    named: dict[str, list[str]] = {"count": [CELLS], axis: [HEADINGS]}
    if axis == "stratum":
        named[axis] = [*fields.columns(axis), HEADINGS]
    if axis != "period" and fields.is_mapped("period") and not fields.lacking("period"):
        named["period"] = fields.columns("period")
    mapping = fields.mapping.model_copy(update={"columns": {**fields.mapping.columns, **named}})
    left = ["the column of totals was passed over"] if totals else []
    return replace(
        table,
        reading=replace(table.reading, mapping=mapping),
        columns=columns,
        rows=array("q", table.rows) * times,
        how=table.how | {"across": axis},
        warnings=fields.warnings + left + _unread(fields, axis, across, totals),
    )
