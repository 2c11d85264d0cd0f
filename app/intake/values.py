"""Single values. Each reader raises ValueError with a message that says what is wanted."""

import math
import re
from datetime import UTC, date, datetime, timedelta

from core import calendar
from core.streams import EARLIEST, StreamConfig

LONGEST_TEXT = 200
LARGEST = 1e12
CLOCK_SKEW = timedelta(minutes=10)

_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d($|[T ])", re.ASCII)
_FLAGS = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}
_UTC_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def text(value: object) -> str:
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    if not isinstance(value, str):
        raise ValueError("must be text")
    if len(value := value.strip()) > LONGEST_TEXT:
        raise ValueError(f"is longer than {LONGEST_TEXT} characters")
    if _CONTROL.search(value):
        raise ValueError("holds a control character")
    return value


def number(value: object) -> float:
    if isinstance(value, str) and _NUMBER.fullmatch(value.strip()):
        value = float(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("must be a number")
    if not math.isfinite(value) or abs(value) > LARGEST:
        raise ValueError(f"must be between -{LARGEST:g} and {LARGEST:g}")
    return float(value)


def amount(value: object) -> float:
    if (found := number(value)) < 0:
        raise ValueError("must not be negative")
    if 0 < found < 1 / LARGEST:
        raise ValueError(f"must be 0, or at least {1 / LARGEST:g}")
    return found


def count(value: object) -> int:
    if not (found := number(value)).is_integer():
        raise ValueError("must be a whole number")
    if found < 0:
        raise ValueError(
            "must not be negative; if a running total was revised, send the corrected count for "
            "the earlier period, or accept negative counts as 0 with negatives=zero"
        )
    return int(found)


def latitude(value: object) -> float:
    if abs(found := number(value)) > 90:
        raise ValueError("must be between -90 and 90; are latitude and longitude swapped?")
    return found


def longitude(value: object) -> float:
    if abs(found := number(value)) > 180:
        raise ValueError("must be between -180 and 180")
    return found


def flag(value: object) -> bool:
    found = _FLAGS.get(str(value).strip().casefold())
    if found is None:
        raise ValueError("must be true or false")
    return found


def moment(value: object) -> datetime:
    """With a zone only if the value has one."""
    if not isinstance(value, str) or not _ISO_DAY.match(value.strip()):
        raise ValueError("must be a date or time such as 2026-01-31 or 2026-01-31T14:05:00-03:00")
    try:
        found = datetime.fromisoformat(value.strip())
    except ValueError:
        raise ValueError("is not a date or time that exists") from None
    if not EARLIEST.year <= found.year < 9000:
        raise ValueError(f"has the year {found.year}")
    return found


class Times:
    """Dates and times as one stream reads them."""

    def __init__(self, stream: StreamConfig, now: datetime) -> None:
        self._stream = stream
        self._zone = stream.zone
        self._latest = (now + CLOCK_SKEW).astimezone(self._zone).replace(tzinfo=None)

    def period(self, value: object) -> int:
        unit = self._stream.unit
        found = calendar.read_label(text(value), unit)
        if found is None:
            found = calendar.period_of(self._local(value).date(), unit)
        if found < calendar.period_of(EARLIEST, unit):
            raise ValueError(f"is before {EARLIEST.year}")
        if found > calendar.period_of(self._latest.date(), unit):
            raise ValueError(f"{calendar.label(found, unit)} is in the future")
        if self._stream.start and found < calendar.period_of(self._stream.start, unit):
            raise self._too_early(calendar.label(found, unit), self._stream.start)
        return found

    def time(self, value: object) -> int:
        found = self._local(value)
        if found > self._latest:
            raise ValueError(f"is in the future in the stream's time zone, {self._stream.timezone}")
        if self._stream.start and found.date() < self._stream.start:
            raise self._too_early(found.date().isoformat(), self._stream.start)
        return calendar.time_of(found)

    def stamp(self, value: object) -> int:
        found = moment(value)
        if self._local(value) > self._latest + timedelta(days=1):
            raise ValueError("is in the future, and would turn away every later correction")
        found = found if found.tzinfo else found.replace(tzinfo=self._zone)
        return (found - _UTC_EPOCH) // timedelta(microseconds=1)

    def _local(self, value: object) -> datetime:
        found = moment(value)
        return found.astimezone(self._zone).replace(tzinfo=None) if found.tzinfo else found

    @staticmethod
    def _too_early(label: str, start: date) -> ValueError:
        return ValueError(f"{label} is before the stream's start, {start}")
