"""A feed: a stream's current data, in order of time."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from itertools import groupby
from operator import itemgetter
from typing import Generic, Protocol, TypeVar
from zoneinfo import ZoneInfo

from core.geography.maps import Map
from core.streams import arrivals
from core.streams.arrivals import Arrival
from core.streams.calendar import BEFORE_ALL, days_of, period_of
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

    def arrivals(self, since: int) -> Iterator[Arrival]:
        """Of the observations that have a report date: from a period on, in order of period."""

    def newest_report(self, since: int) -> int | None:
        """The latest `reported_at` of the observations from a period on."""


def periods_from(feed: Feed, stream: StreamConfig, first: int) -> Iterator[tuple[int, list[Count]]]:
    """The periods that have observations, each with its counts."""
    if stream.kind == "counts":
        for period, counts in groupby(feed.counts(first), itemgetter(0)):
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


def with_arrivals(
    periods: Iterator[Cells], feed: Feed, stream: StreamConfig, map_: Map | None, until: int
) -> Iterator[Cells]:
    """Consecutive periods with their ages on the day `until`. With no map, all is one region."""
    reported, pending = None, None
    for cells in periods:
        if reported is None:
            reported = groupby(feed.arrivals(cells.period), lambda arrival: arrival.period)
            pending = next(reported, None)
        found = []
        if pending and pending[0] == cells.period:
            for _, region, source, stratum, cases, day in pending[1]:
                if map_ is None or region is not None:
                    found.append(
                        (map_.index[region] if map_ and region else 0, source, stratum, cases, day)
                    )
            pending = next(reported, None)
        age = max(until - days_of(cells.period, stream.unit)[0], 0)
        yield replace(cells, arrivals=found, age=age)


def periods_of(feed: Feed, stream: StreamConfig, today: date) -> range:
    """From the stream's first period to its latest."""
    if (extent := feed.extent()) is None:
        return range(0)
    first, last = map(stream.period_at, extent)
    last = period_of(today, stream.unit) if stream.clock == "wall" else last
    return range(period_of(stream.start, stream.unit) if stream.start else first, last + 1)


def reported_until(feed: Feed, stream: StreamConfig, today: date) -> int:
    """The ordinal of the day up to which reports have had time to come."""
    if stream.clock == "wall" or (extent := feed.extent()) is None:
        return today.toordinal()
    newest = stream.period_at(extent[1])
    stamp = feed.newest_report(arrivals.first_unsettled(newest, stream.unit))
    begins = days_of(newest, stream.unit)[0]
    return begins if stamp is None else max(begins, arrivals.day_of(stamp, stream.zone))


Row = TypeVar("Row", Count, Event)


class _Standing(Generic[Row]):
    """Each key's row after later ones have replaced earlier ones, as they do in the service."""

    def __init__(self, rows: Iterable[Row], key_length: int, zone: ZoneInfo) -> None:
        latest: dict[tuple[object, ...], Row] = {}
        self.others: dict[tuple[object, ...], list[tuple[int, int]]] = defaultdict(list)
        """The date and the cases of each key's dated reports that do not stand."""
        for row in rows:
            key = row[:key_length]
            if (old := latest.setdefault(key, row)) is row:
                continue
            is_repeat = row.reported_at is None and row[:-1] == old[:-1]
            latest[key], other = (
                (row, old) if supersedes(row, old, zone) and not is_repeat else (old, row)
            )
            if other.reported_at is not None and (cases := arrivals.cases_in(other)):
                self.others[key].append((other.reported_at, cases))
        self.rows: list[Row] = list(latest.values())


class MemoryFeed:
    """A feed of observations that are held in memory."""

    def __init__(
        self, stream: StreamConfig, counts: Iterable[Count] = (), events: Iterable[Event] = ()
    ) -> None:
        self.stream = stream
        cells, cases = _Standing(counts, 4, stream.zone), _Standing(events, 2, stream.zone)
        self._counts = sorted(cells.rows, key=lambda count: count.period)
        standing = (event for event in cases.rows if not event.retracted)
        self._events = sorted(standing, key=lambda event: event.time or 0)
        self._others = {**cells.others, **cases.others}

    def extent(self, since: int = BEFORE_ALL) -> tuple[int, int] | None:
        def time(row: Count | Event) -> int:
            return self.stream.time_at(row.period) if isinstance(row, Count) else row.time or 0

        rows: Sequence[Count | Event] = self._counts or self._events
        first = bisect_left(rows, since, key=time)
        return (time(rows[first]), time(rows[-1])) if first < len(rows) else None

    def counts(self, since: int) -> Iterator[Count]:
        first = bisect_left(self._counts, since, key=lambda count: count.period)
        return iter(self._counts[first:])

    def events(self, since: int) -> Iterator[Event]:
        first = bisect_left(self._events, since, key=lambda event: event.time or 0)
        return iter(self._events[first:])

    def located(self, since: int) -> int:
        return sum(event.x is not None for event in self.events(since))

    def arrivals(self, since: int) -> Iterator[Arrival]:
        stream, zone = self.stream, self.stream.zone
        for count in self.counts(since):
            yield from arrivals.of_count(count, self._others.get(count[:4], ()), zone)
        for event in self.events(stream.time_at(since)):
            if event.reported_at is not None:
                first = min([(event.reported_at, 1), *self._others.get(event[:2], ())])[0]
                cell = stream.period_at(event.time or 0), event.region, event.source, event.stratum
                yield Arrival(*cell, 1, arrivals.day_of(first, zone))

    def newest_report(self, since: int) -> int | None:
        rows = self.counts(since) if self._counts else self.events(self.stream.time_at(since))
        return max((row.reported_at for row in rows if row.reported_at is not None), default=None)
