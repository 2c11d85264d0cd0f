"""Finding the period of a count: in one column, or in a year beside a week, a month or a day."""

import re
from collections.abc import Callable, Iterable
from itertools import islice, pairwise

from app.intake.headings import LAST_RESORTS, bare, part_of_period
from app.intake.problems import InputError, code, column_name
from app.intake.rows.fields import Fields
from app.intake.values import dates, periods, scalars
from core.streams.calendar import Period

_FINEST_FIRST = ("day", "week", "month", "year")
_LOOKED_AT, _HALF_YEAR = 5, 26
_NO_PERIOD = re.compile(r"birth|dob|nasc|updat|atualiz|actualiz|stand|extract|publi|asof")


def find(fields: Fields, unit: Period | None) -> None:
    """Under names that are not the usual ones. `unit` is None where the file is to show it."""
    name = fields.column("period")
    if fields.is_mapped("period") or (name and (name != fields.named("year") or unit == "year")):
        return
    free = fields.unmapped()
    dated = (fields.named(usual) for usual in LAST_RESORTS["period"])
    parts = ("month", "year") if unit == "month" else ("year",) if unit == "year" else _FINEST_FIRST
    numbered = (other for part in parts for other in free if part_of_period(other) == part)
    if found := next((other for other in (*dated, *numbered) if other in free), None):
        fields.assign("period", found)


def find_by_content(fields: Fields) -> None:
    """Where no heading is known, the only column of dates."""
    if fields.column("period") or fields.is_mapped("period") or fields.table.is_json:
        return
    free = [name for name in fields.unmapped()[:100] if not _NO_PERIOD.search(bare(name))]
    if len(dated := [name for name in free if _holds_dates(fields, name)]) == 1:
        fields.assign("period", dated[0])
        fields.warnings.append(
            f"the periods were read from {column_name(dated[0])}, the only column of dates"
        )


def _holds_dates(fields: Fields, name: str) -> bool:
    """Digits alone may be a code."""
    texts = [scalars.shown(cell) for cell in islice(fields.table.columns[name], 4 * _LOOKED_AT)]
    orders = (fields.mapping.date_format,) if fields.mapping.date_pattern else dates.ORDERS
    dated = [t for t in texts if not t.isdigit() and any(dates.as_day(t, o) for o in orders)]
    return 2 * len(dated) > len(texts)


def join(fields: Fields, unit: Period | None) -> None:
    """Derive one value for each row that names its period in full."""
    names = fields.columns("period")
    if not names:
        return
    if len(names) == 1 and not _lacks_year(fields, names[0]):
        return
    parts = _parts(fields, names, unit)
    finest = next(part for part in _FINEST_FIRST if part in parts)
    for part in ("year", "month") if finest == "day" else ("year",):
        if part not in parts and (other := _beside(fields, parts[finest], part)):
            parts[part] = other
    years: Iterable[object]
    if "year" in parts and finest != "year":
        years = fields.use("period", parts["year"])
    elif year := fields.mapping.year or (fields.table.whole or fields.table).findings.get("year"):
        fields.how["year"] = year
        later = _after_new_year(fields, parts[finest], year) if finest != "day" else set()
        years = [year + (scalars.shown(v) in later) for v in fields.use("period", parts[finest])]
    else:
        return
    if finest == "day" and "month" in parts:
        rows = zip(years, *(fields.use("period", parts[p]) for p in ("month", "day")), strict=True)
        fields.derive("period", ("-".join(map(scalars.shown, row)) for row in rows))
        return
    known: dict[tuple[str, str], str] = {}

    def label(year: object, value: object) -> str:
        if (key := (scalars.shown(year), scalars.shown(value))) not in known:
            lacks = periods.lacks_year(key[1])
            known[key] = periods.in_year(key[1], key[0], finest == "week") if lacks else key[1]
        return known[key]

    fields.derive("period", map(label, years, fields.use("period", parts[finest])))


def _after_new_year(fields: Fields, name: str, year: int) -> set[str]:
    """Of a season's weeks or months, such as 51, 52, 1 and 2, those of the next year."""
    column = (fields.table.whole or fields.table).columns[name]
    texts = dict.fromkeys(map(scalars.shown, column))
    numbers = {text: number for text in texts if (number := periods.number_in_year(text))}
    order = list(numbers.values())
    drops = [n for n, (before, after) in enumerate(pairwise(order), 1) if after < before]
    if len(drops) != 1 or order[-1] >= order[0] or order[drops[0]] != 1:
        return set()
    last = order[drops[0] - 1]
    # A calendar year can begin with the last week of the one before.
    if last not in (12, 52, 53) or (last > 12 and drops[0] == 1 and len(order) > _HALF_YEAR):
        return set()
    fields.warnings.append(
        f"the periods run through new year, and were read as a season from {year} to {year + 1}"
    )
    return set(list(numbers)[drops[0] :])


def speller(fields: Fields, unit: Period | None) -> Callable[[object], object]:
    """Spells out `202505` and `2025-05` as a week or a month, where it is clear which they are."""
    names = fields.how["columns"].get("period") or fields.columns("period")
    if fields.mapping.date_pattern or not names:
        return lambda value: value
    are_weeks = (
        fields.mapping.date_format == "year_week"
        or any(part_of_period(name) == "week" for name in names)
        or (unit in (*periods.WEEKLY, None) and _passes_twelve(fields, names[-1]))
    )
    if unit == "week" and (sunday := [n for n in names if bare(n).startswith(("mmwr", "cdc"))]):
        fields.warnings.append(
            f"{code(sunday[0])} suggests weeks from Sunday, but the stream counts by ISO week; "
            "such weeks need a stream whose period is epiweek"
        )

    def spell(value: object) -> object:
        if not (found := periods.year_and_number(scalars.shown(value))):
            return value
        if are_weeks and (unit not in ("month", "year") or scalars.shown(value).isdigit()):
            return f"{found[0]}-W{found[1]}"
        return f"{found[0]}-{found[1]}"

    return spell


def _passes_twelve(fields: Fields, name: str) -> bool:
    whole = fields.table.whole or fields.table
    first = islice(whole.columns[name], _LOOKED_AT)
    if not any(periods.year_and_number(scalars.shown(value)) for value in first):
        return False
    values = {scalars.shown(value) for value in whole.columns[name]}
    return any(12 < found[1] <= 53 for found in map(periods.year_and_number, values) if found)


def _lacks_year(fields: Fields, name: str) -> bool:
    first = islice(fields.table.columns[name], _LOOKED_AT)
    return "across" in fields.how or any(periods.lacks_year(scalars.shown(v)) for v in first)


def _parts(fields: Fields, names: list[str], unit: Period | None) -> dict[str, str]:
    """Which column is the year, and so on: by its heading, else by its values and its place."""
    parts = {part: name for name in names if (part := part_of_period(name))}
    smaller = ["week"] if unit in periods.WEEKLY else ["month", "day"]
    for name in (name for name in names if name not in parts.values()):
        first = scalars.shown(next(iter(fields.table.columns[name]), ""))
        kinds = ["year"] if len(first) == 4 and first.isdigit() and len(names) > 1 else smaller
        if (part := next((kind for kind in kinds if kind not in parts), None)) is None:
            detail = "several columns make a period only as a year with a week, month or day"
            raise InputError.single(detail, fields.how.get("header_row"), "period")
        parts[part] = name
    return parts


def _beside(fields: Fields, name: str, part: str) -> str | None:
    """Around new year, `iso_week` goes with `iso_year` and not with `year`."""
    found = [other for other in fields.unmapped() if part_of_period(other) == part]
    return min(found, key=lambda o: (bare(o)[:3] != bare(name)[:3], o != part), default=None)
