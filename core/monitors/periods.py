"""A monitor that takes one step for each period."""

from typing import cast

from core.accounts.areas import AreaAccounts
from core.accounts.lasting import Lasting
from core.accounts.unmapped import CircleAccounts
from core.calibration.result import Calibrator
from core.geography.maps import Map
from core.monitors.alarming import Alarming
from core.monitors.scoring import Scored, Scorer
from core.monitors.stratified import StratifiedScorer, scorer_of
from core.monitors.unmapped import UnmappedScorer
from core.numerics.arrays import State, nest, part
from core.plans.monitor_config import MonitorConfig
from core.plans.registry import plan_of
from core.results.status import MonitorStatus
from core.results.steps import Step, StepExtras
from core.streams import calendar
from core.streams.calendar import DAY, DAYS_IN
from core.streams.cells import Cells
from core.streams.settings import StreamConfig


class PeriodMonitor:
    """Has each period scored, and follows the alarms that its clusters raise."""

    def __init__(self, config: MonitorConfig, stream: StreamConfig, map_: Map | None) -> None:
        """`config` has its defaults filled."""
        self.scorer: Scorer
        if (plan := plan_of(config, stream, map_)) is None:
            self.scorer = UnmappedScorer(config, stream)
        else:
            self.scorer = StratifiedScorer(config, plan) if config.strata else scorer_of(plan)
        self._config, self._stream = config, stream
        self.alarming = Alarming(config, DAYS_IN[stream.unit] * DAY, self.scorer.plan.alarm_memory)
        self.episodes = self.alarming.episodes
        self._accounts: AreaAccounts | CircleAccounts
        if isinstance(self.scorer, UnmappedScorer):
            self._accounts = CircleAccounts(stream, self.episodes, self.scorer)
        else:
            listed = config.strata if isinstance(config.strata, list) else None
            self._accounts = AreaAccounts(self.scorer.plan, self.episodes, listed)

    @property
    def position(self) -> int:
        """The number of steps taken."""
        return self.scorer.position

    def step(self, cells: Cells, calibrator: Calibrator, is_open: bool = False) -> Step:
        position, stream, quiet = self.position, self._stream, self.scorer.plan.resolve_after
        scored = self.scorer.score(cells, calibrator, is_open)
        provisional = is_open or (cells.is_newest and scored.is_partial)
        item: Step = {
            "step": calendar.label(cells.period, stream.unit),
            "statistic": scored.statistic,
            "threshold": self._config.fixed_threshold(),
            "exceeded": False,
            "provisional": provisional,
            "clusters": [],
        }
        cast(StepExtras, item).update(scored.extras)
        if scored.floor is not None:
            time, over = stream.time_at(cells.period), position - 1 - quiet
            self.alarming.judge(item, position, time, scored.floor, scored.detections, over)
            item["clusters"] = item["clusters"] or [*scored.best]
        # An open period looks quiet until its reports are in, so it resolves nothing.
        if not provisional:
            self._wait(scored, position, quiet)
        lasting = Lasting(stream, quiet, cells.period, position, provisional)
        self._accounts.follow(self.scorer.ledgers, lasting)
        return item

    def _wait(self, scored: Scored, position: int, quiet: int) -> None:
        """An alarm is not over because its regions have not reported. It waits for twice as long
        again, and on the data clock, where no time passes without reports, for a whole silence."""
        is_paused = scored.is_silent and self._stream.clock == "data"
        for episode in self.episodes.open if scored.awaited or is_paused else ():
            regions = episode.cluster.get("regions", ())
            is_awaited = 2 * sum(region in scored.awaited for region in regions) >= len(regions)
            if episode.last < position and (
                is_paused or (is_awaited and episode.waited < 2 * quiet)
            ):
                episode.waited += 1

    def status(self, origin: int | None) -> MonitorStatus:
        """`origin` is the period of the first step."""
        status = self.scorer.status(origin)
        status.record = self.alarming.summary()
        if self._config.baseline:
            days = self._config.threshold.promised_days(self._stream.unit)
            status.warnings += self.alarming.warnings(days)
        return status

    def forget(self, since: int, until: int) -> None:
        """The single cases between these times. Counts by region tell of none."""
        if isinstance(self.scorer, UnmappedScorer):
            self.scorer.forget(since, [episode.overall for episode in self.episodes.open])

    def state(self) -> State:
        return self.scorer.state() | nest("alarming", self.alarming.state())

    def restore(self, state: State) -> None:
        self.scorer.restore(state)
        self.alarming.restore(part("alarming", state))
