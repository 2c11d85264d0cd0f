"""Which past periods Farrington's model is fitted to, and the season that each belongs to."""

from calendar import monthrange
from datetime import date, timedelta
from functools import lru_cache

import numpy as np

from core.numerics.arrays import Floats, Ints
from core.streams import calendar
from core.streams.calendar import Period

A_YEAR: dict[Period, int] = {"day": 365, "week": 52, "epiweek": 52, "month": 12}
"""The whole periods in the shortest year."""
LEFT_OUT = -1


def years_back(number: int, period: Period, years: int, by_date: bool) -> tuple[int, ...]:
    """How many periods ago it was this time of year, for each of so many years.

    By date, that is the period which begins nearest to this one's first day of the year. A week
    is then 52 or 53 weeks after its like, so the seasons do not drift.
    """
    if not by_date or period == "month":
        return tuple(A_YEAR[period] * back for back in range(1, years + 1))
    day, length = calendar.first_day(number, period), calendar.DAYS_IN[period]
    days = ((day - _in_year(day, day.year - back)).days for back in range(1, years + 1))
    return tuple(round(apart / length) for apart in days)


def times_since(number: int, period: Period, count: int, by_date: bool) -> Floats:
    """From each of so many periods to this one, by age. Months differ in length."""
    if not by_date or period != "month":
        return np.arange(count, dtype=np.float64)
    days = np.array([calendar.first_day(number - age, period).toordinal() for age in range(count)])
    times: Floats = (days[0] - days) / calendar.DAYS_IN[period]
    return times


def _in_year(day: date, year: int) -> date:
    """The 29th of February may become the 1st of March."""
    beyond = day.day > monthrange(year, day.month)[1]
    return date(year, day.month, day.day - beyond) + timedelta(beyond)


@lru_cache(256)
def seasons(ages: tuple[int, ...], half_window: int, count: int, skipped: int) -> Ints:
    """For each age from 0, its season or `LEFT_OUT`.

    Season 0 is the window about now and about each of these `ages`. The time between two windows
    is cut into the other seasons, of which the earlier are longer where they cannot be equal.
    """
    found = np.full(ages[-1] + half_window + 1, LEFT_OUT)
    for later, earlier in zip((0, *ages), ages, strict=False):
        between = np.arange(earlier - half_window - 1, later + half_window, -1)
        for season, part in enumerate(np.array_split(between, count - 1) if count > 1 else (), 1):
            found[part] = season
    for age in (0, *ages):
        found[max(age - half_window, 0) : age + half_window + 1] = 0
    found[: skipped + 1] = LEFT_OUT
    found.setflags(write=False)
    return found
