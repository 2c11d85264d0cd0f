"""A monitor with `strata`: one part watches them together, and one each alone.

Each part has a baseline, a detector and a simulated threshold of its own. The strata together get
half of the false alarms, and the others share the rest. Their clusters are put on one scale, and
meet one budget and one set of alarms.
"""

from collections.abc import Sequence
from dataclasses import replace

from core.calibration.result import Calibrator
from core.monitors.alarming import Alarming
from core.monitors.area import AreaMonitor
from core.monitors.series import SeriesMonitor
from core.numerics.arrays import State, nest, pack, part, unpack
from core.plans.area_plan import AreaPlan
from core.plans.monitor_config import MOST_STRATA, MonitorConfig
from core.plans.registry import plan_of
from core.plans.series_plan import SeriesPlan
from core.results.clusters import Cluster, Signal
from core.results.episodes import Detection, Footprint
from core.results.status import MonitorStatus
from core.results.steps import Step, StepLabel, StratumStep
from core.results.tables import Tables
from core.streams.calendar import DAY, DAYS_IN
from core.streams.cells import Cells, of_strata

Part = AreaMonitor | SeriesMonitor


class _Proposing(Alarming):
    """For a part, whose clusters are only proposed."""

    proposed: Sequence[Detection] = ()

    def threshold(self, floor: float, time: int) -> float:
        return floor

    def take(
        self,
        position: int,
        step: StepLabel,
        detections: Sequence[Detection],
        last: int,
        floor: float,
    ) -> list[Signal]:
        self.proposed = detections
        return []


class StratifiedMonitor:
    """Steps its parts, and follows the alarms that the best of their clusters raise."""

    def __init__(self, config: MonitorConfig, plan: AreaPlan | SeriesPlan) -> None:
        self.plan = plan
        self.alarming = Alarming(config, DAYS_IN[plan.period] * DAY, memory=plan.alarm_memory)
        self.episodes = self.alarming.episodes
        self.position = 0
        self._config = config
        self._listed = config.strata if isinstance(config.strata, list) else None
        self._seen: set[str] = set()
        """Those of the listed strata that have had a row."""
        self._too_many = False
        self._parts: dict[str | None, Part] = {}
        """Under None, the strata together."""
        self._watch(self._listed or [])

    def _watch(self, strata: list[str]) -> None:
        """Those that are watched already go on under their new share of the false alarms."""
        # A power of two, so that a new stratum seldom calls for new simulations.
        shares: dict[str | None, int] = dict.fromkeys(strata, 2 << (len(strata) - 1).bit_length())
        if self._listed and len(self._listed) == 1:
            shares = {strata[0]: 1}
        else:
            shares = {None: 2 if strata else 1} | shares
        before, self._parts, plan = self._parts, {}, self.plan
        for name, parts in shares.items():
            config = self._config.of_strata(self._strata(name), parts, plan.period)
            its = plan_of(config, plan.stream, plan.map)
            assert its is not None
            self._parts[name] = (
                AreaMonitor(its, _Proposing)
                if isinstance(its, AreaPlan)
                else SeriesMonitor(its, _Proposing)
            )
            if name in before:
                self._parts[name].restore(before[name].state())

    def _strata(self, name: str | None) -> list[str] | None:
        return self._listed if name is None else [name]

    def _cells(self, cells: Cells, name: str | None) -> Cells:
        return of_strata(cells, strata) if (strata := self._strata(name)) else cells

    @property
    def _alone(self) -> list[str]:
        return [name for name in self._parts if name is not None]

    @property
    def _first(self) -> Part:
        return next(iter(self._parts.values()))

    @property
    def has_report_dates(self) -> bool:
        return any(monitor.has_report_dates for monitor in self._parts.values())

    def tables(self, cells: Cells) -> list[Tables]:
        """Of the last step, which took these cells: its own, then those of the step's `strata`."""
        names = [next(iter(self._parts)), *self._alone]
        return [self._parts[name].tables(self._cells(cells, name))[0] for name in names]

    def step(self, cells: Cells, calibrator: Calibrator, provisional: bool = False) -> Step:
        self._notice({*(cells.rows.stratum if cells.rows else ()), *cells.unplaced} - {""})
        items: dict[str | None, Step] = {}
        for name, monitor in self._parts.items():
            assert isinstance(monitor.alarming, _Proposing)
            monitor.alarming.proposed = ()
            items[name] = monitor.step(self._cells(cells, name), calibrator, provisional)
        position, self.position = self.position, self.position + 1
        item = next(iter(items.values())).copy()
        judged = {name: its for name, its in items.items() if its["statistic"] is not None}
        floor = next((its["threshold"] for its in judged.values()), None)
        statistics = {}
        if floor is not None:
            statistics = self._judge(item, position, cells.period, judged, floor)
        item["strata"] = {}
        for name in self._alone:
            shown = item["strata"][name] = StratumStep(statistic=statistics.get(name))
            if "forecast" in items[name]:
                shown["forecast"] = items[name]["forecast"]
        if not provisional and floor is not None:
            self.episodes.resolve(position, last=position - self.plan.resolve_after)
        return item

    def _notice(self, strata: set[str]) -> None:
        self._seen |= strata & {*(self._listed or ())}
        if self._listed is None and (new := sorted(strata - self._parts.keys())):
            room = MOST_STRATA - len(self._alone)
            self._too_many |= len(new) > room
            if room:
                self._watch(self._alone + new[:room])

    def _judge(
        self, item: Step, position: int, period: int, parts: dict[str | None, Step], floor: float
    ) -> dict[str | None, float]:
        """Complete a step. Returns each part's statistic, on the scale of this floor."""
        threshold = self.alarming.threshold(floor, self.plan.stream.time_at(period))
        statistics, listed, proposed = {}, [], []
        for name, its in parts.items():
            alarming, own = self._parts[name].alarming, its["threshold"]
            assert isinstance(alarming, _Proposing)
            assert own is not None and its["statistic"] is not None
            statistics[name] = self._moved(its["statistic"], own, floor)
            listed += [self._named(cluster, name, own, floor) for cluster in its["clusters"][:1]]
            for found in alarming.proposed:
                proposed.append(
                    replace(found, cluster=self._named(found.cluster, name, own, floor))
                )
        detections, taken = [], Footprint()
        for found in sorted(proposed, key=lambda found: -found.cluster["statistic"]):
            if not taken.touches(found.footprint):
                detections.append(found)
                taken.grow(found.footprint)
        last = position - 1 - self.plan.resolve_after
        signals = self.alarming.take(position, item["step"], detections, last, floor)
        exceeding = [d.cluster for d in detections if d.cluster["statistic"] >= threshold]
        item["statistic"], item["threshold"] = max(statistics.values()), threshold
        item["exceeded"] = max(statistics.values()) >= threshold
        item["clusters"] = exceeding or sorted(listed, key=lambda found: -found["statistic"])[:1]
        if signals:
            item["signals"] = signals
        return statistics

    def _moved(self, statistic: float, own: float, floor: float) -> float:
        """As far from the `floor` as it is from its part's `own`."""
        if own == floor or not isinstance(self.plan, AreaPlan):
            return statistic
        moved = self.plan.raised(statistic, self.plan.distance(own, floor))
        return max(moved, floor) if statistic >= own else moved  # whatever the rounding

    def _named(self, cluster: Cluster, name: str | None, own: float, floor: float) -> Cluster:
        named = cluster.copy()
        named["statistic"] = self._moved(cluster["statistic"], own, floor)
        if name is not None:
            named["stratum"] = name
        elif self._listed:
            named["strata"] = self._listed
        return named

    def status(self, origin: int | None) -> MonitorStatus:
        """`origin` is the period of the first step."""
        status = self._first.status(origin)
        for name, monitor in self._parts.items():
            if monitor is not self._first and origin is not None and not status.waiting:
                its = monitor.status(origin + self.position - monitor.position)
                said = [its.waiting] if its.waiting else its.warnings
                status.warnings += [f"in the stratum {name}, {text}" for text in said]
        if self.position and (unseen := [s for s in self._listed or () if s not in self._seen]):
            status.warnings.append(f"no row has had these of its `strata`: {', '.join(unseen)}")
        if self.position and not (self._listed or self._alone):
            status.warnings.append("no row has had a `stratum`, so it watches only all together")
        if self._too_many:
            status.warnings.append(
                f"the stream has more than {MOST_STRATA} strata, and only the first so many are "
                "watched alone; list those that matter in `strata`"
            )
        status.record = self.alarming.summary()
        if self._config.baseline:
            days = self._config.threshold.promised_days(self.plan.period)
            status.warnings += self.alarming.warnings(days)
        return status

    def state(self) -> State:
        state = {"strata": pack([self.position, self._alone, sorted(self._seen), self._too_many])}
        for number, monitor in enumerate(self._parts.values()):
            state |= nest(str(number), monitor.state())
        return state | nest("alarming", self.alarming.state())

    def restore(self, state: State) -> None:
        self.position, strata, seen, self._too_many = unpack(state["strata"])
        self._seen, self._parts = set(seen), {}
        self._watch(strata)
        for number, monitor in enumerate(self._parts.values()):
            monitor.restore(part(str(number), state))
        self.alarming.restore(part("alarming", state))
