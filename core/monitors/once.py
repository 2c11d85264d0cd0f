"""One pass over observations held in memory: what a monitor that has caught up must equal."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any, TypeVar

from core import alarms
from core.arrays import Floats
from core.calendar import BEFORE_ALL
from core.calibration.result import Calibrator, remembering
from core.maps import Map
from core.monitors.config import MonitorConfig
from core.monitors.passes import begin
from core.monitors.steps import Item, Standing
from core.streams import Count, Event, StreamConfig, supersedes

Row = TypeVar("Row", Count, Event)


def _current(rows: Iterable[Row], key_length: int) -> list[Row]:
    latest: dict[tuple[object, ...], Row] = {}
    for row in rows:
        key = row[:key_length]
        if key not in latest or supersedes(row, latest[key]):
            latest[key] = row
    return list(latest.values())


class MemoryFeed:
    def __init__(
        self, stream: StreamConfig, counts: Iterable[Count] = (), events: Iterable[Event] = ()
    ) -> None:
        """Later rows replace earlier ones with the same key, as they do in the service."""
        self.stream = stream
        self._counts = sorted(_current(counts, 4), key=lambda count: count.period)
        standing = (event for event in _current(events, 2) if not event.retracted)
        self._events = sorted(standing, key=lambda event: event.time or 0)

    def extent(self) -> tuple[int, int] | None:
        if self._counts:
            first, last = self._counts[0].period, self._counts[-1].period
            return self.stream.time_at(first), self.stream.time_at(last)
        return (self._events[0].time or 0, self._events[-1].time or 0) if self._events else None

    def counts(self, since: int) -> Iterator[Count]:
        return (count for count in self._counts if count.period >= since)

    def events(self, since: int) -> Iterator[Event]:
        return (event for event in self._events if (event.time or 0) >= since)

    def located(self, since: int) -> int:
        return sum(event.x is not None for event in self.events(since))


@dataclass(frozen=True, slots=True)
class Outcome:
    config: MonitorConfig
    timeline: list[Item]
    alarms: list[dict[str, Any]]
    standing: Standing
    cells: list[Floats]
    """If asked for: each period's observed and expected counts."""


def run_once(
    config: MonitorConfig,
    map_: Map | None,
    feed: MemoryFeed,
    today: date = date.max,
    calibrator: Calibrator | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
    keep_cells: bool = False,
) -> Outcome:
    """`today` matters only on the wall clock."""
    config = config.filled(feed.stream, map_)
    run = begin(config, feed.stream, map_, feed, today)
    length = run.length(BEFORE_ALL)
    timeline: list[Item] = []
    cells = []
    for page in run.pages(BEFORE_ALL, calibrator or remembering(), ()):
        timeline += page.items
        if keep_cells and page.cells is not None:
            cells.append(page.cells)
        progress(len(timeline), length)
    standing = run.finish()
    found = [alarms.view(episode, map_) for episode in run.monitor.episodes.all()]
    return Outcome(config, timeline, found, standing, cells)
