"""Stored moments, to and from dates."""

from datetime import UTC, date, datetime, time, timedelta
from typing import overload

from core.streams.settings import StreamConfig

SECOND = 1_000_000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def as_datetime(moment: int) -> datetime:
    return _EPOCH + timedelta(microseconds=moment)


@overload
def text(moment: int) -> str: ...
@overload
def text(moment: None) -> None: ...
def text(moment: int | None) -> str | None:
    if moment is None:
        return None
    return as_datetime(moment).isoformat().replace("+00:00", "Z")


def day_in(stream: StreamConfig, moment: int) -> date:
    return stream.today(as_datetime(moment))


def start_of_day(stream: StreamConfig, day: date) -> int:
    """When a day begins in the stream's zone."""
    return round(datetime.combine(day, time(), stream.zone).timestamp()) * SECOND
