"""A monitor of counts on a map: one step for each period."""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from core.baselines.baseline import Baseline, Expectation
from core.calibration.area import AreaThreshold
from core.calibration.result import Calibrator
from core.delays.completeness import Completeness
from core.detectors.protocol import AreaResult, Cylinder, ForecastReader, MonteCarloTester
from core.monitors import withholding
from core.monitors.alarming import Alarming
from core.monitors.complete_cells import CompleteCells
from core.numerics.arrays import Floats, State, nest, part
from core.plans.area_plan import AreaPlan
from core.results.clusters import Cluster, cluster_at, figures
from core.results.episodes import Detection
from core.results.status import MonitorStatus
from core.results.steps import Step
from core.results.tables import Tables
from core.streams import calendar
from core.streams.calendar import DAY, DAYS_IN
from core.streams.cells import Cells, named

WILD_EXCESS = 5.0


class AreaMonitor:
    """Steps a baseline, a detector and a threshold, and follows the alarms that they raise."""

    def __init__(self, plan: AreaPlan, alarming: type[Alarming] = Alarming) -> None:
        self._use(plan)
        self._completeness = Completeness(len(plan.map), plan.period)
        self.alarming = alarming(plan.config, DAYS_IN[plan.period] * DAY, memory=plan.alarm_memory)
        self.episodes = self.alarming.episodes
        self.position = 0
        """The number of steps taken."""
        self.expected: Floats | None = None
        """Of each region in the last step."""
        self._started = False
        self._unexplained = 0
        """Regions of the last step with cases but no expectation."""
        self._outgrown = False
        """Whether the last step exceeded against shares that rest on too few cases."""

    def _use(self, plan: AreaPlan) -> None:
        """Begin all that belongs to one map."""
        self.plan = plan
        self.baseline = Baseline(plan.baseline, plan.map, plan.period, plan.has_only_whole_map)
        self.detector = plan.detector.build(plan.zones)
        self.threshold = AreaThreshold(plan)
        self._whole = CompleteCells(plan) if plan.detector.conditions_on_totals else None

    @property
    def has_report_dates(self) -> bool:
        """Whether its next steps need their cells' `age`, even if those have no dated row."""
        return self._completeness.has_dates

    def tables(self, cells: Cells) -> list[Tables]:
        """Of the last step, which took these cells."""
        table = np.full((2, len(cells.observed)), np.nan)
        table[0] = cells.known()
        if self.expected is not None:
            table[1] = np.where(self.expected > 0, self.expected, np.nan)
        return [Tables(table)]

    def step(self, cells: Cells, calibrator: Calibrator, provisional: bool = False) -> Step:
        plan, position = self.plan, self.position
        item: Step = {
            "step": calendar.label(cells.period, plan.period),
            "statistic": None,
            "threshold": plan.config.fixed_threshold(),
            "exceeded": False,
            "provisional": provisional,
            "clusters": [],
        }
        expectation = self._expect(cells, item)
        self.position += 1
        expected, dispersion, forecast = expectation or Expectation(
            np.zeros(len(plan.map)), math.inf
        )
        told = self._whole.admit(cells, expected, self.baseline.excess) if self._whole else expected
        if (
            expectation is None
            and not self._started
            and (plan.detector.needs_expectations or plan.promise)
        ):
            return item
        self._started = True
        self.expected = expected
        observed = cells.observed * (told > 0)
        self._unexplained = int(np.count_nonzero(observed != cells.observed))
        if provisional and self._whole:  # the first places to report would look like clusters
            return item

        if plan.alpha:
            tester = cast(MonteCarloTester, self.detector)
            result, floor = tester.test(observed, told, dispersion, plan.alpha)
        else:
            floor = self.threshold.current(self.baseline, calibrator)
            floor = plan.raised(floor, self._completeness.allowance if plan.promise else 0)
            result = self._detect(observed, Expectation(told, dispersion, forecast), floor)
        if plan.map.lives:
            found = tuple(plan.within_lives(one, cells.period) for one in result.clusters)
            result = result._replace(clusters=found)
        self._outgrown = withholding.protect(self.baseline, plan, result, expected, floor)
        if forecast is not None:
            item["forecast"] = float(forecast[told > 0].sum())
        # Before its first case, an open period would only add to an alarm's expected cases.
        is_news = not provisional or bool(cells.observed.any())
        self._judge(item, position, cells.period, result, floor, is_news)
        # An open period looks quiet until its reports are in, so it resolves nothing.
        if not provisional:
            self.episodes.resolve(position, last=position - plan.resolve_after)
        return item

    def _expect(self, cells: Cells, item: Step) -> Expectation | None:
        """The cases that should have been reported by now."""
        if (arrived := self._completeness.update(cells)) is None:
            return self.baseline.update(cells)
        if (complete := self.baseline.update(arrived.completed(cells))) is None:
            return None
        expected, dispersion, forecast = complete
        if expected.any():
            item["completeness"] = round(
                float((expected * arrived.usual).sum() / expected.sum()), 3
            )
        due = arrived.due(cells.observed, expected)
        return Expectation(expected * due, dispersion, None if forecast is None else forecast * due)

    def _detect(self, observed: Floats, told: Expectation, floor: float) -> AreaResult:
        config = self.plan.detector
        listed = min(floor, config.outbreak_statistic or math.inf)
        if config.reads_forecast:
            reader = cast(ForecastReader, self.detector)
            return reader.update(observed, told.expected, told.dispersion, listed, told.forecast)
        return self.detector.update(observed, told.expected, told.dispersion, listed)

    def _judge(
        self,
        item: Step,
        position: int,
        period: int,
        result: AreaResult,
        floor: float,
        is_news: bool,
    ) -> None:
        """Complete a step. Clusters from the floor up are recorded, and those that do not reach
        the threshold are signals."""
        plan, alarming, time = self.plan, self.alarming, self.plan.stream.time_at(period)
        threshold = alarming.threshold(floor, time)
        if alarming.has_budget:
            ranked = (
                c._replace(statistic=plan.detector.priority(c, floor)) for c in result.clusters
            )
            clusters = sorted(ranked, key=lambda found: -found.statistic)
            result = AreaResult(clusters[0].statistic, tuple(clusters))
        passing = [found for found in result.clusters if found.statistic >= floor]
        detections = [
            self._detection(found, period) for found in passing if self._is_alarming(found)
        ]
        last = position - 1 - plan.resolve_after
        signals = alarming.take(position, item["step"], detections if is_news else [], last, floor)
        exceeding = [found for found in result.clusters if found.statistic >= threshold]
        item["statistic"], item["threshold"] = result.statistic, threshold
        item["exceeded"] = result.statistic >= threshold
        item["clusters"] = self._listed(exceeding, result.clusters[:1], period)
        if signals:
            item["signals"] = signals

    def _is_alarming(self, found: Cylinder) -> bool:
        return self.plan.is_alarming(found)

    def _listed(
        self, exceeding: Sequence[Cylinder], best: Sequence[Cylinder], period: int
    ) -> list[Cluster]:
        return [self._describe(found, period) for found in exceeding or best]

    def _detection(self, found: Cylinder, period: int) -> Detection:
        since = self.plan.stream.time_at(period - found.length + 1)
        return self.plan.detection(found, self._describe(found, period), since)

    def _span(self, found: Cylinder, period: int) -> tuple[str, str]:
        unit = self.plan.period
        return calendar.label(period - found.length + 1, unit), calendar.label(period, unit)

    def _describe(self, found: Cylinder, period: int) -> Cluster:
        plan = self.plan
        regions = named(plan.map, found.regions(plan.zones), plan.period, period, found.length)
        cluster = cluster_at(
            {"regions": regions},
            figures(*self._span(found, period), found.observed, found.expected, found.statistic),
        )
        if plan.is_whole_map(found):
            cluster["whole_map"] = True
        if found.likely_backlog is not None:
            cluster["likely_backlog"] = found.likely_backlog
        if found.p_value is not None:
            cluster["p_value"] = found.p_value
            cluster["recurrence_days"] = DAYS_IN[plan.period] / found.p_value
        for at, region in sorted((period - age, plan.map.ids[r]) for age, r in found.cells):
            by_period = cluster.setdefault("cells", {})
            by_period.setdefault(calendar.label(at, plan.period), []).append(region)
        return cluster

    def status(self, origin: int | None) -> MonitorStatus:
        """`origin` is the period of the first step."""
        warm_up, period = self.plan.baseline.warm_up, self.plan.period
        if self._started:
            excess = self.baseline.excess
            return MonitorStatus(
                learnt={"dispersion": 1 / excess if excess else None},
                calibration=self.threshold.summary(),
                record=self.alarming.summary(),
                warnings=self._warnings(),
            )
        if origin is None:
            return MonitorStatus("the stream has no observations yet")
        if self.position > warm_up:
            return MonitorStatus(self.baseline.model.lack)
        ready_at = calendar.label(origin + warm_up, period)
        return MonitorStatus(
            f"the baseline needs {warm_up} periods of history and has {self.position}; "
            f"the first statistic will be for {ready_at}",
            ready_at,
        )

    def _warnings(self) -> list[str]:
        plan, excess, warnings = self.plan, self.baseline.excess, []
        if self._unexplained:
            warnings.append(
                f"{self._unexplained} regions have cases but no expectation in the latest "
                "period, so those cases add no evidence"
            )
        if self._outgrown:
            warnings.append(
                "cases all over the map outnumber those that the baseline has learnt from, so "
                "its shares are unsure; if the feed began only lately, set the stream's `start`"
            )
        if excess > WILD_EXCESS and plan.baseline.dispersion == "estimate":
            warnings.append(
                f"past counts vary so widely (dispersion {1 / excess:.2g}) that only extreme "
                "rises alarm; if that was outbreaks and not noise, set `baseline.dispersion`"
            )
        days = plan.config.threshold.promised_days(plan.period)
        return [*warnings, *self.alarming.warnings(days)]

    def state(self) -> State:
        return {
            "counters": np.array([self.position, self._started, self._unexplained, self._outgrown]),
            **nest("completeness", self._completeness.state()),
            **nest("baseline", self.baseline.state()),
            **nest("detector", self.detector.state()),
            **nest("threshold", self.threshold.state()),
            **nest("alarming", self.alarming.state()),
            **nest("whole", self._whole.state() if self._whole else {}),
        }

    def restore(self, state: State) -> None:
        self.position, started, self._unexplained, outgrown = state["counters"].tolist()
        self._started, self._outgrown = bool(started), bool(outgrown)
        self._completeness.restore(part("completeness", state))
        self.baseline.restore(part("baseline", state))
        self.detector.restore(part("detector", state))
        self.threshold.restore(part("threshold", state))
        self.alarming.restore(part("alarming", state))
        if self._whole:
            self._whole.restore(part("whole", state))
