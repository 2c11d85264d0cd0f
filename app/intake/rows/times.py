"""Dates and times on a stream's clock, and those that cannot belong to it."""

from collections import Counter
from datetime import UTC, date, datetime, timedelta

import polars as pl

from app.intake.problems import InputError, counted
from app.intake.values import dates, periods
from core.streams import calendar
from core.streams.column_mapping import DATE_ORDERS
from core.streams.settings import EARLIEST, StreamConfig

CLOCK_SKEW = timedelta(minutes=10)
DISTANT_YEARS = 20

_DISTANT_DAYS = round(DISTANT_YEARS * 365.25)
_PLAIN = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}([T ][0-2][0-9]:[0-5][0-9](:[0-5][0-9])?)?(Z|\+00:00)?$"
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

    def _plain(self, column: pl.Series) -> tuple[pl.Series, pl.Series]:
        """The readings of a column's ISO times that have no zone or are in UTC, and which are."""
        text = column.cast(pl.String)
        is_plain = text.str.contains(_PLAIN) & (self._format in (None, *DATE_ORDERS))
        is_utc = text.str.contains(r"(Z|\+00:00)$")
        text = text.set(~is_plain | (is_utc & ~text.str.contains(r":[0-9]{2}[Z+]")), None)
        text = text.str.strip_suffix("Z").str.strip_suffix("+00:00").str.replace(" ", "T")
        whole = (
            text + pl.select(pl.lit("T00:00:00").str.slice(text.str.len_bytes() - 10)).to_series()
        )
        return whole.str.to_datetime("%Y-%m-%dT%H:%M:%S", time_unit="us", strict=False), is_utc

    def plain_times(self, column: pl.Series) -> pl.Series:
        """As `time` reads the usual good ones, with null for the others."""
        found, is_utc = self._plain(column)
        if is_utc.any():
            local = found.dt.replace_time_zone("UTC").dt.convert_time_zone(self._stream.timezone)
            found = local.dt.replace_time_zone(None).zip_with(is_utc, found)
        times = found.cast(pl.Int64)
        first = calendar.midnight(self._stream.start or EARLIEST)
        return times.set(~times.is_between(first, calendar.time_of(self._latest)), None)

    def plain_stamps(self, column: pl.Series) -> pl.Series:
        """The same for `stamp`."""
        found, is_utc = self._plain(column)
        local = found.dt.replace_time_zone(
            self._stream.timezone, ambiguous="null", non_existent="null"
        )
        stamps = found.cast(pl.Int64).zip_with(is_utc, local.cast(pl.Int64))
        latest = calendar.time_of(self._latest)
        return stamps.set(~found.cast(pl.Int64).is_between(0, latest), None)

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
