"""The period of a count: from one column, or from a year beside a week, a month or a day."""

import re
from collections.abc import Callable
from itertools import pairwise

import polars as pl

from app.intake.applying import moments
from app.intake.applying.observations import Target
from app.intake.headings import part_of_period
from app.intake.problems import InputError, RemediableError
from app.intake.rows.fields import Fields, each_value, shown
from app.intake.values import dates, periods, scalars
from core.streams import calendar
from core.streams.calendar import Period

FINEST_FIRST = ("day", "week", "month", "year")
_LOOKED_AT, _HALF_YEAR = 5, 26
_APART = "\x1f"


def read(fields: Fields, target: Target) -> pl.Series:
    """Each row's period; or its time, if it is a running total."""
    stream, plan, times = target.stream, fields.mapping, moments.times_of(fields, target)
    if (column := labels(fields, stream.unit)) is None:
        return fields.read("period", times.period, kind=pl.Int64, required=True)
    spell = speller(fields, stream.unit)

    def period_of(spelt: object) -> int:
        try:
            return times.period(spelt)
        except ValueError as error:
            if not (found := re.fullmatch(r"(\d{4})-W53", dates.label(str(spelt)))):
                raise
            if plan.week_53 is None:
                raise RemediableError(f"{error}; week_53 says where it goes", "week_53") from None
            return times.period(f"{found[1]}-W52") + (plan.week_53 == "next")

    def read_one(value: object) -> int:
        period = period_of(spelt := spell(value))
        if not plan.cumulative:
            return period
        day = dates.as_day(str(spelt), plan.date_format)
        within = day and calendar.period_of(day, stream.unit) == period
        return calendar.midnight(day) if day and within else stream.time_at(period)

    column = moments.as_planned(fields, column)
    found = fields.convert("period", column, read_one, pl.Int64, required=True)
    time_of = int if plan.cumulative else stream.time_at
    moments.reject_distant(fields, target, "period", found, time_of)
    return found


def lacks_year(column: pl.Series) -> bool:
    return any(periods.lacks_year(scalars.shown(value)) for value in column.head(_LOOKED_AT))


def labels(fields: Fields, unit: Period | None) -> pl.Series | None:
    """One value for each row that names its period in full. `unit` is None where the file is to
    show it."""
    if not (names := fields.columns("period")):
        return None
    columns = {name: fields.use("period", name) for name in names}
    if len(names) == 1 and not ("across" in fields.how or lacks_year(columns[names[0]])):
        return columns[names[0]]
    parts = {part: shown(columns[name]) for part, name in _parts(fields, names, unit).items()}
    finest = next(part for part in FINEST_FIRST if part in parts)
    if "year" in parts and finest != "year":
        years = parts["year"]
    elif year := fields.mapping.year:
        later = _after_new_year(fields, parts[finest], year) if finest != "day" else []
        years = (parts[finest].is_in(later).cast(pl.Int64) + year).cast(pl.String)
    else:
        return parts[finest]
    if finest == "day" and "month" in parts:
        return years + "-" + parts["month"] + "-" + parts["day"]

    def label(pair: str) -> str:
        year, _, text = pair.partition(_APART)
        return periods.in_year(text, year, finest == "week") if periods.lacks_year(text) else text

    return each_value(years + _APART + parts[finest], label)


def _after_new_year(fields: Fields, column: pl.Series, year: int) -> list[str]:
    """Of a season's weeks or months, such as 51, 52, 1 and 2, those of the next year."""
    texts = column.unique(maintain_order=True)
    numbers = {text: number for text in texts if (number := periods.number_in_year(text))}
    order = list(numbers.values())
    drops = [n for n, (before, after) in enumerate(pairwise(order), 1) if after < before]
    if len(drops) != 1 or order[-1] >= order[0] or order[drops[0]] != 1:
        return []
    last = order[drops[0] - 1]
    # A calendar year can begin with the last week of the one before.
    if last not in (12, 52, 53) or (last > 12 and drops[0] == 1 and len(order) > _HALF_YEAR):
        return []
    fields.warnings.append(
        f"the periods run through new year, and were read as a season from {year} to {year + 1}"
    )
    return list(numbers)[drops[0] :]


def speller(fields: Fields, unit: Period | None) -> Callable[[object], object]:
    """Spells out `202505` and `2025-05` as a week or a month, where it is clear which they are."""
    names = fields.columns("period")
    if fields.mapping.date_pattern or not names:
        return lambda value: value
    are_weeks = (
        fields.mapping.date_format == "year_week"
        or any(part_of_period(name) == "week" for name in names)
        or (unit in (*periods.WEEKLY, None) and _passes_twelve(fields.table.columns[names[-1]]))
    )

    def spell(value: object) -> object:
        if not (found := periods.year_and_number(scalars.shown(value))):
            return value
        if are_weeks and (unit not in ("month", "year") or scalars.shown(value).isdigit()):
            return f"{found[0]}-W{found[1]}"
        return f"{found[0]}-{found[1]}"

    return spell


def _passes_twelve(column: pl.Series) -> bool:
    if not any(periods.year_and_number(scalars.shown(v)) for v in column.head(_LOOKED_AT)):
        return False
    numbered = map(periods.year_and_number, shown(column.unique()))
    return any(12 < found[1] <= 53 for found in numbered if found)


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
