"""Dates and times on a stream's clock, and those that cannot belong to it."""

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np

from app.intake.packed import Packed
from app.intake.problems import InputError, counted
from app.intake.rows.fields import Fields
from app.intake.values import dates, periods, scalars
from core.streams import calendar
from core.streams.column_mapping import DATE_ORDERS
from core.streams.settings import EARLIEST, StreamConfig

CLOCK_SKEW = timedelta(minutes=10)
DISTANT_YEARS = 20

_DISTANT_DAYS = round(DISTANT_YEARS * 365.25)
_PLAIN = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?"
_UTC_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Times:
    """Dates and times as one stream reads them."""

    def __init__(self, stream: StreamConfig, now: datetime, date_format: str | None = None) -> None:
        self._format = date_format
        self._stream = stream
        self._zone = stream.zone
        self._latest = (now + CLOCK_SKEW).astimezone(self._zone).replace(tzinfo=None)

    def period(self, value: object) -> int:
        unit, text = self._stream.unit, str(value).strip()[:100]
        if unit == "month":
            text = periods.month_with_century(text, self._latest.year)
        found = calendar.read_label(periods.label(text, unit), unit)
        if found is None:
            found = self._period_of_days(value, text)
        if found < calendar.period_of(EARLIEST, unit):
            raise ValueError(f"is before {EARLIEST.year}")
        if found > calendar.period_of(self._latest.date(), unit):
            raise ValueError(f"{calendar.label(found, unit)} is in the future")
        if self._stream.start and found < calendar.period_of(self._stream.start, unit):
            raise self._too_early(calendar.label(found, unit), self._stream.start)
        return found

    def _period_of_days(self, value: object, text: str) -> int:
        """Of a date, or of a range of days."""
        unit = self._stream.unit
        if unit in periods.WEEKLY and (day := periods.day_of_week(text)) != text:
            value = day
        try:
            return calendar.period_of(self._local(value).date(), unit)
        except ValueError:
            if periods.lacks_year(text):
                raise ValueError(periods.NO_YEAR) from None
            if periods.year_and_number(text) and unit in periods.WEEKLY:
                raise ValueError(periods.WEEK_OR_MONTH) from None
            if not (ends := periods.ends(text)):
                raise
        first, last = (self._local(end).date() for end in ends)
        if calendar.period_of(first, unit) != calendar.period_of(last, unit):
            raise ValueError(f"runs from {first} to {last}, which is not within one {unit}")
        return calendar.period_of(first, unit)

    def time(self, value: object) -> int:
        found = self._local(value)
        if found > self._latest:
            raise ValueError(f"is in the future in the stream's time zone, {self._stream.timezone}")
        if self._stream.start and found.date() < self._stream.start:
            raise self._too_early(found.date().isoformat(), self._stream.start)
        return calendar.time_of(found)

    def plain_times(self, part: list[Any]) -> list[int] | None:
        """If all are ISO times without a zone, and the first and the last of them are good."""
        patterned = self._format and self._format not in DATE_ORDERS
        if not patterned and scalars.all_match(_PLAIN, part):
            with suppress(ValueError):
                times = np.array(part, "datetime64[us]").astype(np.int64)
                self.time(part[times.argmin()]), self.time(part[times.argmax()])
                return list(times.tolist())
        return None

    def stamp(self, value: object) -> int:
        found = dates.moment(value, self._format)
        if self._local(value) > self._latest + timedelta(days=1):
            raise ValueError("is in the future, and would turn away every later correction")
        found = found if found.tzinfo else found.replace(tzinfo=self._zone)
        return (found - _UTC_EPOCH) // timedelta(microseconds=1)

    def refusal_of_report(self, time: int, stamp: int) -> str | None:
        """Of what begins over a day after its own report. A plain date's report may come at any
        hour of it."""
        if time - stamp < calendar.DAY // 3:  # in no time zone, so most rows need no more
            return None
        moment = (_UTC_EPOCH + timedelta(microseconds=stamp)).astimezone(self._zone)
        reported = calendar.time_of(moment.replace(tzinfo=None))
        if time <= reported + calendar.DAY + (0 if reported % calendar.DAY else calendar.DAY - 1):
            return None
        day, report = calendar.day_of(time), moment.date()
        cause = "one of the two dates is wrong"
        if _swapped(day) <= report:
            cause = f"are its day and month swapped, for {_swapped(day)}?"
        elif day <= _swapped(report):
            cause = f"are the report's day and month swapped, for {_swapped(report)}?"
        elif day.year > report.year and (day - report).days > 300:
            cause = "is one of the years wrong?"
        after = counted((day - report).days, "day")
        return f"{day} is {after} after its own report on {report}; {cause}"

    def _local(self, value: object) -> datetime:
        found = dates.moment(value, self._format)
        return found.astimezone(self._zone).replace(tzinfo=None) if found.tzinfo else found

    @staticmethod
    def _too_early(label: str, start: date) -> ValueError:
        return ValueError(f"{label} is before the stream's start, {start}")


def _swapped(day: date) -> date:
    return date(day.year, day.day, day.month) if day.day <= 12 else day


def reject_after_report(
    fields: Fields,
    field: str,
    times: Times,
    beginnings: Iterable[int | None],
    stamps: Iterable[int | None],
) -> None:
    """A row that states nothing, such as a withdrawal, has None for its beginning."""
    if "reported_at" in fields.how["columns"]:
        for place, (time, stamp) in fields.good(beginnings, stamps):
            if None not in (time, stamp) and (refusal := times.refusal_of_report(time, stamp)):
                fields.reject(place, field, refusal)


def period_named(label: str, stream: StreamConfig, field: str) -> int:
    """For a query, which may name any period."""
    try:
        found = calendar.read_label(dates.label(label), stream.unit)
        found = (
            calendar.period_of(dates.moment(label).date(), stream.unit) if found is None else found
        )
        if not EARLIEST <= calendar.first_day(found, stream.unit) < date(9000, 1, 1):
            raise ValueError(f"must be from {EARLIEST.year} to 8999")
    except ValueError as error:
        raise InputError.single(f"{field}: {error}", field=field) from None
    return found


def distant_days(
    days: Counter[int], stream: StreamConfig, extent: tuple[int, int] | None, now: datetime
) -> set[int]:
    """Of rows' days since 1970, those that decades of nothing part from the stream's other data.

    What the stream holds already is taken as right; in an empty one, the most rows are. On the
    wall clock so is the present, or one mistake stored first would turn away all that follows.
    """
    held = [time // calendar.DAY for time in extent or ()]
    eras: list[list[int]] = []
    for day in sorted({*days, *held}):
        if eras and (day - eras[-1][-1] < _DISTANT_DAYS or (held and held[0] < day <= held[1])):
            eras[-1].append(day)
        else:
            eras.append([day])
    if len(eras) < 2:
        return set()
    main = max(
        reversed(eras), key=lambda era: held[0] in era if held else sum(map(days.__getitem__, era))
    )
    today = calendar.midnight(stream.today(now)) // calendar.DAY
    if stream.clock == "wall" and today - eras[-1][-1] < _DISTANT_DAYS:
        eras.pop()
    return {day for era in eras if era is not main for day in era}


def too_distant(day: int) -> str:
    return (
        f"{calendar.day_of(day * calendar.DAY)} is over {DISTANT_YEARS} years from the other "
        "dates; correct it, or accept it with distant=keep"
    )


def reject_distant(
    fields: Fields,
    field: str,
    column: Packed[int | None],
    time_of: Callable[[int], int],
    distant: Callable[[Counter[int]], set[int]],
) -> None:
    known = ([value for value in part if value is not None] for part in column.parts())
    ends = [time_of(end(part)) // calendar.DAY for part in known if part for end in (min, max)]
    if not ends or (max(ends) - min(ends) < _DISTANT_DAYS and not distant(Counter(ends))):
        return
    days: Counter[int] = Counter()
    for part in column.parts():
        for value, rows in Counter(part).items():
            if value is not None:
                days[time_of(value) // calendar.DAY] += rows
    if refused := distant(days):
        for place, value in enumerate(column):
            if value is not None and (day := time_of(value) // calendar.DAY) in refused:
                fields.reject(place, field, too_distant(day))
