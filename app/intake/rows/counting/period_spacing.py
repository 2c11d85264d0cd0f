"""Dates that stand for other periods than the stream's, such as weeks in a stream of days."""

import re
from datetime import date
from itertools import islice

from app.intake.headings import bare
from app.intake.rows.fields import Fields
from app.intake.values import dates, scalars
from core.streams.calendar import Period

_LOOKED_AT = 60
"""Different dates."""
_OF_WEEKS = re.compile(r"week|seman|woche|semaine|inise")
_OF_STARTS, _OF_ENDS = re.compile(r"start|begin|commenc|ini"), re.compile(r"end")
_SUNDAY = 6


def warn(fields: Fields, unit: Period, date_format: str | None) -> None:
    names = fields.how["columns"].get("period", ())
    if len(names) != 1 or fields.table.is_json or unit in ("month", "year"):
        return
    texts: dict[object, None] = {}
    for part in fields.table.columns[names[0]].parts():
        texts |= dict.fromkeys(value for value in part if isinstance(value, str))
        if len(texts) > _LOOKED_AT:
            break
    found = (dates.as_day(scalars.shown(text), date_format) for text in islice(texts, _LOOKED_AT))
    if finding := _finding(set(filter(None, found)), bare(names[0]), unit):
        fields.warnings.append(finding)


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
