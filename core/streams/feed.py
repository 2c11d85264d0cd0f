"""A feed: a stream's current data, in order of time."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Protocol, TypeVar

from core.geography.maps import Map
from core.streams.calendar import BEFORE_ALL, days_of
from core.streams.cells import Cells, gather, tally, within_lives
from core.streams.observations import Count, Event, supersedes
from core.streams.settings import StreamConfig


class Feed(Protocol):
    """A stream's current data, without withdrawn events."""

    def extent(self, since: int = BEFORE_ALL) -> tuple[int, int] | None:
        """The times of the oldest and the newest observation from a time on."""

    def counts(self, since: int) -> Iterator[Count]:
        """From a period on, in order of period."""

    def events(self, since: int) -> Iterator[Event]:
        """From a time on, in order of time."""

    def located(self, since: int) -> int:
        """How many of those events have a place."""


def periods_from(feed: Feed, stream: StreamConfig, first: int) -> Iterator[tuple[int, list[Count]]]:
    """The periods that have observations, each with its counts."""
    if stream.kind == "counts":
        for period, counts in groupby(feed.counts(first), lambda count: count.period):
            yield period, list(counts)
        return
    events = feed.events(stream.time_at(first))
    for period, cases in groupby(events, lambda event: stream.period_at(event.time or 0)):
        yield period, tally(period, cases)


def cells_over(feed: Feed, stream: StreamConfig, map_: Map, span: range) -> Iterator[Cells]:
    """Each period of the span, with observations or without."""
    reported = periods_from(feed, stream, span.start)
    pending = next(reported, None)
    for period in span:
        counts: list[Count] = []
        if pending and pending[0] == period:
            counts, pending = pending[1], next(reported, None)
        cells = gather(period, counts, map_, stream.absent == "zero")
        yield within_lives(cells, map_, *days_of(period, stream.unit)) if map_.lives else cells


Row = TypeVar("Row", Count, Event)


def _current(rows: Iterable[Row], key_length: int) -> list[Row]:
    latest: dict[tuple[object, ...], Row] = {}
    for row in rows:
        key = row[:key_length]
        if key not in latest or supersedes(row, latest[key]):
            latest[key] = row
    return list(latest.values())


class MemoryFeed:
    """A feed of observations that are held in memory."""

    def __init__(
        self, stream: StreamConfig, counts: Iterable[Count] = (), events: Iterable[Event] = ()
    ) -> None:
        """Later rows replace earlier ones with the same key, as they do in the service."""
        self.stream = stream
        self._counts = sorted(_current(counts, 4), key=lambda count: count.period)
        standing = (event for event in _current(events, 2) if not event.retracted)
        self._events = sorted(standing, key=lambda event: event.time or 0)

    def extent(self, since: int = BEFORE_ALL) -> tuple[int, int] | None:
        def time(row: Count | Event) -> int:
            return self.stream.time_at(row.period) if isinstance(row, Count) else row.time or 0

        rows: Sequence[Count | Event] = self._counts or self._events
        first = bisect_left(rows, since, key=time)
        return (time(rows[first]), time(rows[-1])) if first < len(rows) else None

    def counts(self, since: int) -> Iterator[Count]:
        return (count for count in self._counts if count.period >= since)

    def events(self, since: int) -> Iterator[Event]:
        return (event for event in self._events if (event.time or 0) >= since)

    def located(self, since: int) -> int:
        return sum(event.x is not None for event in self.events(since))
