"""One pass over observations held in memory: what a monitor that has caught up must equal."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date

from core.calibration.result import Calibrator, remembering
from core.geography.maps import Map
from core.monitors.passes import begin
from core.numerics.arrays import Floats
from core.plans.monitor_config import MonitorConfig
from core.results import alarms
from core.results.status import MonitorStatus
from core.results.steps import Step
from core.results.tables import Tables
from core.streams.calendar import BEFORE_ALL
from core.streams.feed import MemoryFeed


@dataclass(frozen=True, slots=True)
class RunResult:
    """All that one pass gives."""

    config: MonitorConfig
    timeline: list[Step]
    alarms: list[alarms.FoundAlarm]
    status: MonitorStatus
    tables: list[Sequence[Tables]]
    """If asked for: each period's, as a `StepBatch` has them."""

    @property
    def cells(self) -> list[Floats]:
        return [own.cells for own, *_ in self.tables if own.cells is not None]

    @property
    def zones(self) -> list[Floats]:
        return [own.zones for own, *_ in self.tables if own.zones is not None]


def run_once(
    config: MonitorConfig,
    map_: Map | None,
    feed: MemoryFeed,
    today: date = date.max,
    calibrator: Calibrator | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
    keep_cells: bool = False,
) -> RunResult:
    """`today` matters only on the wall clock."""
    config = config.filled(feed.stream, map_)
    run = begin(config, feed.stream, map_, feed, today)
    length = run.length(BEFORE_ALL)
    timeline: list[Step] = []
    tables = []
    for page in run.pages(BEFORE_ALL, calibrator or remembering(), ()):
        timeline += page.items
        if keep_cells and page.tables:
            tables.append(page.tables)
        progress(len(timeline), length)
    status = run.finish()
    found = [alarms.view(episode, map_) for episode in run.monitor.episodes.all()]
    return RunResult(config, timeline, found, status, tables)
