"""Periods as consecutive integers, their labels, and times on a stream's own clock.

A time is a count of microseconds since 1970 as the stream's wall clocks show it, so a day is
always 24 hours and a case stays on its day when the clocks change.
"""

import re
from datetime import date, datetime, timedelta
from typing import Literal

from epiweeks import Week

Period = Literal["day", "week", "epiweek", "month", "year"]

DAY = 86_400_000_000
BEFORE_ALL = -(1 << 62)
MOST_PERIODS = 20_000
"""From a stream's first period to its last: 54 years of days."""
DAYS_IN: dict[Period, float] = {
    "day": 1,
    "week": 7,
    "epiweek": 7,
    "month": 365.25 / 12,
    "year": 365.25,
}

_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001 - a wall-clock reading has no zone
_MICROSECOND = timedelta(microseconds=1)
_WEEK = re.compile(r"(\d{4})-?W(\d{1,2})", re.IGNORECASE | re.ASCII)
_MONTH = re.compile(r"(\d{4})-(\d{1,2})", re.ASCII)
_YEAR = re.compile(r"\d{4}", re.ASCII)


def period_of(day: date, period: Period) -> int:
    match period:
        case "day":
            return day.toordinal()
        case "week":  # ordinal 1 is a Monday
            return (day.toordinal() - 1) // 7
        case "epiweek":
            return day.toordinal() // 7
        case "month":
            return day.year * 12 + day.month - 1
        case "year":
            return day.year


def first_day(number: int, period: Period) -> date:
    match period:
        case "day":
            return date.fromordinal(number)
        case "week":
            return date.fromordinal(number * 7 + 1)
        case "epiweek":
            return date.fromordinal(number * 7)
        case "month":
            return date(number // 12, number % 12 + 1, 1)
        case "year":
            return date(number, 1, 1)


def days_of(number: int, period: Period) -> tuple[int, int]:
    """The ordinals of its first day and its last."""
    return first_day(number, period).toordinal(), first_day(number + 1, period).toordinal() - 1


def label(number: int, period: Period) -> str:
    day = first_day(number, period)
    match period:
        case "day":
            return day.isoformat()
        case "week" | "epiweek":
            week = Week.fromdate(day, system=_system(period))
            return f"{week.year:04}-W{week.week:02}"
        case "month":
            return f"{day.year:04}-{day.month:02}"
        case "year":
            return f"{day.year:04}"


def read_label(text: str, period: Period) -> int | None:
    """The period that a week, month or year label names; None if `text` is no such label.

    Raises ValueError for a label of another kind of period, or of a period that does not exist.
    """
    if found := _WEEK.fullmatch(text):
        if period not in ("week", "epiweek"):
            raise ValueError(f"names a week, but the stream counts by {period}")
        try:
            week = Week(int(found[1]), int(found[2]), system=_system(period))
        except ValueError:
            raise ValueError(f"{found[1]} has no {period} {found[2]}") from None
        return period_of(week.startdate(), period)
    if found := _MONTH.fullmatch(text):
        if period not in ("month", "year"):
            raise ValueError(f"names a month, but the stream counts by {period}")
        if not 1 <= int(found[2]) <= 12:
            raise ValueError(f"there is no month {found[2]}")
        return period_of(date(int(found[1]), int(found[2]), 1), period)
    if _YEAR.fullmatch(text):
        if period != "year":
            raise ValueError(f"names a year, but the stream counts by {period}")
        return int(text)
    return None


def period_labelled(text: str, period: Period) -> int:
    """The inverse of `label`."""
    number = read_label(text, period)
    return date.fromisoformat(text).toordinal() if number is None else number


def time_of(wall_clock: datetime) -> int:
    return (wall_clock.replace(tzinfo=None) - _EPOCH) // _MICROSECOND


def midnight(day: date) -> int:
    return (day - _EPOCH.date()).days * DAY


def wall_clock(time: int) -> datetime:
    return _EPOCH + time * _MICROSECOND


def day_of(time: int) -> date:
    return date.fromordinal(_EPOCH.toordinal() + time // DAY)


def _system(period: Period) -> Literal["iso", "cdc"]:
    return "iso" if period == "week" else "cdc"
