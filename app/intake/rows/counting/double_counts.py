"""Cases that a table holds twice, although no row is called a total."""

from collections import Counter, defaultdict
from itertools import combinations, islice

from app.intake.packed import Packed
from app.intake.problems import InputError, column_name
from app.intake.rows.fields import Fields
from app.intake.rows.layouts.wide import HEADINGS
from app.intake.values import groups, scalars

_MOST_COLUMNS, _MOST_GROUPS, _LOOKED_AT = 10, 120, 2000
_LEAST_PERIODS, _LEAST_CASES = 3, 30
"""Either is enough. In less, one count is often the sum of two others by chance."""
_UNPLACED = 0.03
"""The share of a total that may be in none of its parts."""
_LIVE_ROWS = 100
"""Smaller posts of JSON are a live feed's, which must not pay for this."""


def refuse(
    fields: Fields, periods: Packed[int | None], cases: Packed[int | None], summed: bool
) -> None:
    """Where rows are `summed`, any column can break a cell down."""
    if fields.mapping.totals == "keep" or (fields.table.is_json and len(fields) < _LIVE_ROWS):
        return
    used = fields.how["columns"]
    strata = [*used.get("stratum", ()), *(_of_groups(fields) if summed else ())]
    for name in (*used.get("region", ())[:1], *used.get("source", ()), *strata):
        column = fields.table.columns[name]
        sums = _sums(fields, column, cases)
        if (total := _total_among(fields, column, sums, periods, cases)) is not None:
            finding = f"{_quoted(total)} has as many cases as all the others together"
        elif name in strata and (pair := _overlapping(fields, column, sums, periods, cases)):
            finding = f"the groups {_quoted(pair[1])} and {_quoted(total := pair[0])} overlap"
        else:
            continue
        where = "the headings" if name == HEADINGS else column_name(name)
        value = total if _quoted(total) != "one value" else "VALUE"
        raise InputError.single(
            f"in {where}, {finding}, so cases seem to be counted twice; leave it out with "
            f"where={name}!={value}, or give totals=keep if they are not",
        )


def _sums(fields: Fields, column: Packed[object], cases: Packed[int | None]) -> Counter[str]:
    sums = defaultdict[str, int](int)
    for cell, count in fields.good_rows(column, cases):
        if count:
            sums[cell if isinstance(cell, str) else scalars.shown(cell)] += count
    return Counter(sums)


def _quoted(label: str) -> str:
    """It names a region or a group, in a table with no single cases."""
    if len(label) > 40 or not label.isprintable():
        return "one value"
    return f"`{label}`" if label else "the blank value"


def _of_groups(fields: Fields) -> list[str]:
    """The unused columns that have few values."""

    def are_few(name: str) -> bool:
        first = islice(fields.table.columns[name], _LOOKED_AT)
        return 1 < len(set(map(scalars.shown, first))) <= _MOST_GROUPS

    return list(islice(filter(are_few, fields.unused()[:50]), _MOST_COLUMNS))


def _total_among(
    fields: Fields,
    column: Packed[object],
    sums: Counter[str],
    periods: Packed[int | None],
    cases: Packed[int | None],
) -> str | None:
    """The value whose cases equal those of all the others, period after period."""
    if len(sums) < 3:
        return None
    (largest, most), (_, second) = sums.most_common(2)
    if abs(2 * most - sums.total()) > _UNPLACED * most:
        return None
    sides: dict[int, list[int]] = defaultdict(lambda: [0, 0])
    for cell, period, count in fields.good_rows(column, periods, cases):
        if count:
            sides[period][scalars.shown(cell) != largest.strip()] += count
    is_long = len(sides) >= _LEAST_PERIODS
    # Men are always about as many as women and the unknown together.
    slack = _UNPLACED if is_long and second < 0.8 * most else 0
    agree = sum(0 <= whole - parts <= slack * whole for whole, parts in sides.values())
    return largest if agree >= 0.8 * len(sides) and (is_long or most >= _LEAST_CASES) else None


def _overlapping(
    fields: Fields,
    column: Packed[object],
    sums: Counter[str],
    periods: Packed[int | None],
    cases: Packed[int | None],
) -> tuple[str, str] | None:
    """Two groups that share people and have cases in one period, the wider first."""
    if len(sums) > _MOST_GROUPS:
        return None
    spans = {label: span for label in sums if (span := groups.ages(label))}
    widest_first = sorted(spans, key=lambda label: spans[label][0] - min(spans[label][1], 100))
    # `0-5` and `5-10` only meet.
    pairs = [
        (a, b)
        for a, b in combinations(widest_first, 2)
        if max(spans[a][0], spans[b][0]) < min(spans[a][1], spans[b][1])
    ]
    pairs += [(sex, age) for sex in filter(groups.is_sex, sums) for age in spans]
    seen: dict[object, set[int]] = defaultdict(set)
    for cell, period, count in fields.good_rows(column, periods, cases) if pairs else ():
        if count and isinstance(cell, str):
            seen[cell].add(period)
    return next(((a, b) for a, b in pairs if seen[a] & seen[b]), None)
