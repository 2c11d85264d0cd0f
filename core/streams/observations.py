"""The observations that a stream holds: counts, or single cases."""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, time
from functools import partial
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo


class Count(NamedTuple):
    """A source's count for one cell. The first four fields are its key."""

    period: int
    region: str
    source: str
    stratum: str
    cases: int | None
    expected: float | None = None
    population: float | None = None
    reported_at: int | None = None
    """Microseconds since 1970, UTC."""


class Event(NamedTuple):
    """One case. The first two fields are its key. Only a withdrawal may lack a time."""

    source: str
    id: str
    time: int | None
    x: float | None = None
    y: float | None = None
    region: str | None = None
    stratum: str = ""
    retracted: bool = False
    kept: str | None = None
    """A JSON object of the fields that its stream keeps. Only line lists read it."""
    reported_at: int | None = None


# As `_make`, but they run no Python code for each row, and so do not check its length.
as_count: Callable[[Iterable[Any]], Count] = partial(tuple.__new__, Count)
as_event: Callable[[Iterable[Any]], Event] = partial(tuple.__new__, Event)


def supersedes(new: Count | Event, old: Count | Event, zone: ZoneInfo) -> bool:
    """A report replaces an earlier arrival unless both are stamped and its stamp is older. One
    that has only a date is older than no report of that day."""
    if new.reported_at is None or old.reported_at is None or new.reported_at >= old.reported_at:
        return True
    held = datetime.fromtimestamp(old.reported_at // 10**6, zone)
    begins = datetime.combine(held.date(), time(), zone)
    return new.reported_at == begins.timestamp() * 10**6


def in_order(events: Sequence[Event]) -> list[Event]:
    """The events that are steps, in the order of their steps."""
    steps = (event for event in events if event.x is not None and not event.retracted)
    return sorted(steps, key=lambda event: (event.time, event.source, len(event.id), event.id))
