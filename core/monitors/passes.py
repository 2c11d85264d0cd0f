"""A pass: a monitor run over a stream's data, from the start or from a checkpoint.

The service and `epivigia run` both go through here, with different feeds.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cache, partial
from itertools import groupby

import numpy as np

from core.calibration.result import Calibrator
from core.config import ConfigError
from core.delays import completeness
from core.geography.maps import Map
from core.monitors.periods import PeriodMonitor
from core.monitors.points import PointMonitor
from core.numerics.arrays import State
from core.plans.monitor_config import MonitorConfig
from core.plans.series_plan import SeriesPlan
from core.reporting.beginning import after_strays, first_period
from core.reporting.senders import spans
from core.results.status import MonitorStatus
from core.results.steps import Step
from core.results.tables import Tables
from core.streams import calendar
from core.streams.calendar import BEFORE_ALL, Period
from core.streams.cells import Cells
from core.streams.feed import Feed, cells_over, reported_until, with_arrivals
from core.streams.observations import Event, in_order
from core.streams.settings import StreamConfig

PAGE = 512


@dataclass(frozen=True, slots=True)
class StepBatch:
    """Consecutive steps."""

    position: int
    items: list[Step]
    horizon: int | None = None
    """Set where a checkpoint is due: all data before this time are used, and none from it on."""
    tables: Sequence[Tables] = ()
    """For a period on a map or of series: the monitor's, then those of the step's `strata`."""


class PeriodPass:
    """One step for each period, from the stream's first to its last."""

    durable_every = 32
    """The steps between checkpoints that are worth keeping for good."""

    def __init__(
        self, config: MonitorConfig, stream: StreamConfig, map_: Map | None, feed: Feed, today: date
    ) -> None:
        self.config, self.monitor = config, PeriodMonitor(config, stream, map_)
        self._feed, self._stream, self._map = feed, stream, map_
        plan = self.monitor.scorer.plan
        self._reported_until = cache(partial(reported_until, feed, stream, today))
        self.has_slow_steps = plan.has_slow_steps
        extent = feed.extent()
        self._strays = after_strays(feed, stream, map_)
        self._origin = first_period(feed, stream, self._strays)
        last = stream.period_at(extent[1]) if extent else None
        if stream.clock == "wall":
            last = calendar.period_of(today, plan.period)
        self.extent: tuple[int, int] | None = None
        """The times of its first step and of the newest observation, if there is any."""
        if self._origin is not None and extent:
            self.extent = stream.time_at(self._origin), extent[1]
        self._length = 0
        if self._origin is not None and last is not None:
            self._length = max(0, last - self._origin + 1)
        self._closed = self.resumable = max(0, self._length - (stream.clock == "wall"))
        """`resumable` is the last position at which a checkpoint can hold. The periods from there
        on are open or still being reported, and are always redone."""
        if (
            self._origin is not None
            and extent
            and config.baseline
            and config.baseline.model.forecasts
        ):
            waiting = self._closed - spans(stream.unit).overdue
            self.resumable = max(
                min(stream.period_at(extent[1]) - self._origin, self._closed), waiting, 0
            )

    @property
    def unit(self) -> Period:
        """That in which time passes for it on the wall clock. More reports fall due every day."""
        return "day" if self.monitor.scorer.has_report_dates else self._stream.unit

    def can_resume(self, state: State) -> bool:
        """Not from steps that waited for reports, once these have had more time to come."""
        return completeness.holds(state, self._reported_until)

    def length(self, horizon: int) -> int:
        return self._length

    def steps_before(self, time: int, horizon: int) -> int:
        """Of those that a checkpoint can follow. `time` begins a period."""
        if self._origin is None:
            return 0
        return min(max(self._stream.period_at(time) - self._origin, 0), self.resumable)

    def pages(
        self, horizon: int, calibrator: Calibrator, due: Collection[int]
    ) -> Iterator[StepBatch]:
        if self._origin is None:
            return
        monitor, stream = self.monitor, self._stream
        span = range(self._origin + monitor.position, self._origin + self._length)
        for cells in self._cells(span):
            is_open = monitor.position >= self._closed
            if monitor.position >= self.resumable:
                cells = replace(cells, is_newest=True, may_grow=is_open or stream.kind == "events")
            item = monitor.step(cells, calibrator, is_open)
            saved = monitor.position in due and monitor.position <= self.resumable
            ends = stream.time_at(cells.period + 1) if saved else None
            yield StepBatch(monitor.position - 1, [item], ends, monitor.scorer.tables(cells))

    def _cells(self, span: range) -> Iterator[Cells]:
        """With their report dates, if the monitor learns from any."""
        feed, stream, map_ = self._feed, self._stream, self._map
        if map_ is None:
            self._refuse_too_many_periods()
            periods: Iterator[Cells] = (Cells.whole(period, np.zeros(0)) for period in span)
        else:
            periods = cells_over(feed, stream, map_, span)
        is_series = isinstance(self.monitor.scorer.plan, SeriesPlan)
        if stream.kind == "events" and (map_ is None or is_series):
            periods = self._with_cases(periods, span)
        is_dated = self.monitor.scorer.has_report_dates
        if self.config.late_reports and (is_dated or feed.newest_report(span.start) is not None):
            return with_arrivals(periods, feed, stream, map_, self._reported_until())
        return periods

    def _with_cases(self, periods: Iterator[Cells], span: range) -> Iterator[Cells]:
        """With what counts by region do not show: the cases in no region, and the places."""
        events = self._feed.events(self._stream.time_at(span.start))
        reported = groupby(events, lambda event: self._stream.period_at(event.time or 0))
        pending = next(reported, None)
        for cells in periods:
            cases: list[Event] = []
            if pending and pending[0] == cells.period:
                cases, pending = list(pending[1]), next(reported, None)
            located, is_mapped = in_order(cases), self._map is not None
            places = np.array([(case.x, case.y) for case in located], np.float64).reshape(-1, 2)
            unplaced = Counter(case.stratum for case in cases if not (is_mapped and case.region))
            yield replace(
                cells, places=places, areas=[c.region for c in located], unplaced=unplaced
            )

    def _refuse_too_many_periods(self) -> None:
        """A stream with a map has refused such rows."""
        if self._length > calendar.MOST_PERIODS:
            raise ConfigError(
                "period",
                f"the stream runs for {self._length:,} periods, over the limit of "
                f"{calendar.MOST_PERIODS:,}; set its `start`, or use the `data` clock",
            )

    def finish(self) -> MonitorStatus:
        status = self.monitor.status(self._origin)
        if self._strays:
            status.warnings.append(
                f"{self._strays.described(self._stream)}, so they are left out as stray; to use "
                "them, set the stream's `start`"
            )
        return status


class PointPass:
    """One step for each located case."""

    durable_every = 2048
    resumable = 1 << 62
    unit: Period = "day"  # by which its alarms age
    has_slow_steps = False

    def __init__(
        self, config: MonitorConfig, stream: StreamConfig, feed: Feed, today: date
    ) -> None:
        self.monitor = PointMonitor(config, stream)
        self.config = config
        self.extent = feed.extent(calendar.midnight(stream.start or date.min))
        self._feed = feed
        self._start = calendar.midnight(stream.start) if stream.start else BEFORE_ALL
        self._now = calendar.midnight(today) if stream.clock == "wall" else None

    def can_resume(self, state: State) -> bool:
        return True

    def length(self, horizon: int) -> int:
        return self.monitor.position + self._feed.located(max(horizon, self._start))

    def steps_before(self, time: int, horizon: int) -> int:
        return self.length(horizon) - self._feed.located(max(time, self._start))

    def pages(
        self, horizon: int, calibrator: Calibrator, due: Collection[int]
    ) -> Iterator[StepBatch]:
        """A late event may sort before others of its time, so checkpoints lie between times."""
        ahead = sorted((p for p in due if p > self.monitor.position), reverse=True)
        waiting: list[Event] = []
        events = self._feed.events(max(horizon, self._start))
        for _, tied in groupby(events, lambda event: event.time):
            steps = in_order(list(tied))
            reached = self.monitor.position + len(waiting) + len(steps)
            saved = False
            while ahead and ahead[-1] < reached:
                saved = bool(ahead.pop())
            if waiting and (saved or len(waiting) >= PAGE):
                yield from self._take(waiting, calibrator, saved)
                waiting = []
            waiting += steps
        yield from self._take(waiting, calibrator, bool(ahead))

    def _take(
        self, events: list[Event], calibrator: Calibrator, saved: bool
    ) -> Iterator[StepBatch]:
        for first in range(0, len(events), 2 * PAGE):
            position, batch = self.monitor.position, events[first : first + 2 * PAGE]
            items = self.monitor.advance(batch, calibrator)
            last = saved and first + len(batch) == len(events)
            yield StepBatch(position, items, (batch[-1].time or 0) + 1 if last else None)

    def finish(self) -> MonitorStatus:
        self.monitor.finish(self._now)
        return self.monitor.status()


Pass = PeriodPass | PointPass


def begin(
    config: MonitorConfig,
    stream: StreamConfig,
    map_: Map | None,
    feed: Feed,
    today: date,
) -> Pass:
    """`config` has its defaults filled."""
    if config.zones is None:
        return PointPass(config, stream, feed, today)
    return PeriodPass(config, stream, map_, feed, today)
