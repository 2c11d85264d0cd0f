"""Dates that stand for other periods than the stream's, such as weeks in a stream of days."""

import re
from datetime import date, timedelta

from app.intake.headings import bare
from app.intake.rows.fields import Fields
from app.intake.rows.held import Held
from app.intake.values import dates, scalars
from core.streams import calendar
from core.streams.calendar import Period
from core.streams.settings import StreamConfig

_LOOKED_AT = 20_000
"""Different values, which are all the days of fifty years."""
_OF_WEEKS = re.compile(r"week|seman|woche|semaine|inise")
_OF_STARTS, _OF_ENDS = re.compile(r"start|begin|commenc|ini"), re.compile(r"end")
_SUNDAY = 6


def warn(fields: Fields, stream: StreamConfig, held: Held) -> None:
    names, unit = fields.how["columns"].get("period", ()), stream.unit
    if len(names) != 1 or fields.table.is_json:
        return
    texts: dict[object, None] = {}
    for part in fields.table.columns[names[0]].parts():
        texts |= dict.fromkeys([value for value in part if isinstance(value, str)])
        if len(texts) > _LOOKED_AT:
            return
    date_format = fields.how.get("date_format")
    days = {day for text in texts if (day := dates.as_day(scalars.shown(text), date_format))}
    if unit not in ("month", "year") and (finding := _finding(days, bare(names[0]), unit)):
        fields.warnings.append(finding)
    elif days and held.extent and unit != "day" and _begins_midway(days, unit):
        first = calendar.period_of(min(days), unit)
        if stream.period_at(held.extent[0]) <= first <= stream.period_at(held.extent[1]):
            fields.warnings.append(
                f"the file begins within {calendar.label(first, unit)}, and its counts take the "
                f"place of any that are stored for that {unit}; if they are those of single days, "
                f"send the whole {unit} with repeats=sum"
            )


def _begins_midway(days: set[date], unit: Period) -> bool:
    """A table of whole periods has one date for each, and a single one is its first or its last."""
    first, periods = min(days), {calendar.period_of(day, unit) for day in days}
    period = min(periods)
    if first == calendar.first_day(period, unit):
        return False
    is_last = first + timedelta(1) == calendar.first_day(period + 1, unit)
    return len(periods) < len(days) or (len(days) == 1 and not is_last)


def _finding(days: set[date], heading: str, unit: Period) -> str | None:
    weekdays, of_weeks = {day.weekday() for day in days}, _OF_WEEKS.search(heading)
    if len(days) > 2 and {day.day for day in days} == {1}:
        finding, fitting = "every date is the first of a month", "month"
    elif unit == "day" and len(weekdays) == 1 and len(days) > (1 if of_weeks else 3):
        finding, fitting = "the dates are whole weeks apart", "week or epiweek"
    elif weekdays == {_SUNDAY} and of_weeks and unit == "week" and _OF_STARTS.search(heading):
        finding, fitting = "the weeks begin on Sundays", "epiweek"
    elif weekdays == {_SUNDAY} and of_weeks and unit == "epiweek" and _OF_ENDS.search(heading):
        finding, fitting = "the weeks end on Sundays", "week"
    else:
        return None
    return (
        f"{finding}, but each count went to the {unit} that holds its date; such counts need a "
        f"stream whose period is {fitting}"
    )
