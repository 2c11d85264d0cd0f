"""Scores counts on a map: a baseline, a detector and a threshold."""

from dataclasses import replace
from typing import cast

import numpy as np

from core.accounts.ledger import Ledger, Ledgers
from core.baselines.baseline import Baseline
from core.calibration.area import AreaThreshold
from core.calibration.result import Calibrator
from core.detectors.protocol import STRONG, AreaResult, Cylinder, MonteCarloTester
from core.monitors import withholding
from core.monitors.scoring import Scored
from core.numerics.arrays import Floats, State, nest, part
from core.plans.area_plan import AreaPlan
from core.reporting.model import Expectation, Report
from core.results.clusters import Cluster, cluster_at, figures
from core.results.episodes import Detection
from core.results.footprints import Footprint
from core.results.sentences import counted
from core.results.status import MonitorStatus
from core.results.tables import Tables
from core.streams import calendar
from core.streams.calendar import DAYS_IN
from core.streams.cells import Cells, named

WILD_EXCESS = 5.0


class AreaScorer:
    """Steps a baseline, a detector and a threshold."""

    def __init__(self, plan: AreaPlan) -> None:
        self._use(plan)
        self.ledger = Ledger(len(plan.map), plan.period, plan.detector.window)
        self.position = 0
        """The number of steps taken."""
        self.expected: Floats | None = None
        """Of each region in the last step, without the outbreaks that are under way."""
        self._started = False
        self._unexplained = 0
        """Regions of the last step with cases but no expectation."""

    def _use(self, plan: AreaPlan) -> None:
        """Begin all that belongs to one map."""
        self.plan = plan
        self.baseline = Baseline(plan.baseline, plan.map, plan.period, plan.has_only_whole_map)
        self.detector = plan.detector.build(plan.zones)
        self.threshold = AreaThreshold(plan)
        self._repaid_at = np.full(len(plan.map), -1, dtype=np.int32)
        """The last position at which each region sent a backlog."""

    @property
    def has_report_dates(self) -> bool:
        return self.baseline.reporting.delays.has_dates

    @property
    def ledgers(self) -> Ledgers:
        return {None: self.ledger}

    def tables(self, cells: Cells) -> list[Tables]:
        table = np.full((2, len(cells.observed)), np.nan)
        table[0] = cells.known()
        if self.expected is not None:
            table[1] = np.where(self.expected > 0, self.expected, np.nan)
        return [Tables(table)]

    def score(self, cells: Cells, calibrator: Calibrator, is_open: bool) -> Scored:
        plan, detector, scored = self.plan, self.plan.detector, Scored()
        expectation, report = self.baseline.update(cells), self.baseline.report
        assert report is not None
        self._repaid_at[report.repaid > 0.5] = self.position
        self.position += 1
        usual = self._enter(cells)
        if (
            expectation is None
            and not self._started
            and (detector.needs_expectations or plan.promise)
        ):
            return scored
        told = expectation or Expectation(np.zeros(len(plan.map)))
        self._started, self.expected = True, usual
        expected = told.expected
        self._note_reports(scored, told, report)
        if detector.conditions_on_totals:
            told = Expectation(self._whole_cells(cells, told.expected, report), told.dispersion)
        observed = cells.observed * (told.expected > 0)
        self._unexplained = int(np.count_nonzero((observed != cells.observed) & ~report.silent))
        if is_open and detector.conditions_on_totals:
            return scored

        if plan.alpha:
            result, floor = cast(MonteCarloTester, self.detector).test(observed, told, plan.alpha)
        else:
            floor = self.threshold.current(self.baseline, calibrator)
            result = self._detect(observed, told, floor)
        if plan.map.lives:
            result = result._replace(
                clusters=tuple(plan.within_lives(c, cells.period) for c in result.clusters)
            )
        withholding.protect(self.baseline, plan, result, expected, floor)
        if result.probability is not None:
            scored.extras["probability"] = result.probability
        # Before its first case, an open period would only add to an alarm's expected cases.
        is_news = not is_open or bool(cells.observed.any())
        scored.statistic, scored.floor = result.statistic, floor
        self._list(scored, result, cells.period, is_news)
        if told.may_be_wide:
            together = Footprint()
            for found in scored.detections:
                together.grow(found.reach)
            scored.detections = [replace(found, reach=together) for found in scored.detections]
        return scored

    def _enter(self, cells: Cells) -> Floats:
        baseline = self.baseline
        return self.ledger.enter(cells.period, cells.observed, *baseline.foreseen, baseline.excess)

    def _whole_cells(self, cells: Cells, expected: Floats, report: Report) -> Floats:
        """For a scan that takes the totals as fixed, where a place that lacks cases raises the
        others. A count that reaches its expectation has found another way in."""
        is_whole = report.whole | (cells.complete & (cells.observed >= expected) & (expected > 0))
        return np.where(is_whole, expected if self.plan.detector.needs_expectations else 1.0, 0.0)

    def _note_reports(self, scored: Scored, told: Expectation, report: Report) -> None:
        ids, expected = self.plan.map.ids, told.expected
        if told.forecast is not None:
            scored.extras["forecast"] = float(told.forecast[expected > 0].sum())
        if report.in_time is not None and expected.any():
            whole = expected / np.maximum(report.due, 1e-9)
            share = (whole * report.in_time).sum() / whole.sum()  # with no map, one for all
            scored.extras["completeness"] = round(float(share), 3)
        if told.is_partial:
            scored.is_partial, scored.awaited = True, self.plan.map.index
        elif np.count_nonzero(report.silent):
            scored.awaited = {ids[region] for region in np.flatnonzero(report.silent).tolist()}
        scored.is_silent = bool(report.silent.all())

    def _detect(self, observed: Floats, told: Expectation, floor: float) -> AreaResult:
        listed = min(floor, STRONG) if self.plan.detector.learns_variance else floor
        return self.detector.update(observed, told, listed)

    def _list(self, scored: Scored, result: AreaResult, period: int, is_news: bool) -> None:
        assert scored.floor is not None
        scored.detections = [
            replace(
                self._detection(found, period), is_news=is_news and self.plan.is_alarming(found)
            )
            for found in result.clusters
            if found.statistic >= scored.floor
        ]
        best = [found.cluster for found in scored.detections[:1]]
        scored.best = best or [self._describe(found, period) for found in result.clusters[:1]]

    def _detection(self, found: Cylinder, period: int) -> Detection:
        since = self.plan.stream.time_at(period - found.length + 1)
        return self.plan.detection(found, self._describe(found, period), since)

    def _is_backlog(self, found: Cylinder) -> bool:
        repaid = self._repaid_at[found.regions(self.plan.zones)] >= self.position - found.length
        return bool(2 * np.count_nonzero(repaid) > len(repaid))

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
        if (is_backlog := self._is_backlog(found)) or plan.detector.learns_variance:
            cluster["likely_backlog"] = is_backlog
        if found.p_value is not None:
            cluster["p_value"] = found.p_value
            cluster["recurrence_days"] = DAYS_IN[plan.period] / found.p_value
        for at, region in sorted((period - age, plan.map.ids[r]) for age, r in found.cells):
            by_period = cluster.setdefault("cells", {})
            by_period.setdefault(calendar.label(at, plan.period), []).append(region)
        return cluster

    def status(self, origin: int | None) -> MonitorStatus:
        warm_up, period = self.plan.baseline.warm_up, self.plan.period
        if self._started:
            excess = self.baseline.excess
            return MonitorStatus(
                learnt={"dispersion": 1 / excess if excess else None},
                calibration=self.threshold.summary(),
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
        if joined := self.baseline.reporting.senders.newcomers * plan.baseline.learns:
            warnings.append(
                f"a sender has lately begun or resumed in {counted(joined, 'region')}, and what "
                "it has sent so far is taken for its usual level"
            )
        if excess > WILD_EXCESS and plan.baseline.dispersion == "estimate":
            warnings.append(
                f"past counts vary so widely (dispersion {1 / excess:.2g}) that only extreme "
                "rises alarm; if that was outbreaks and not noise, set `baseline.dispersion`"
            )
        return warnings

    def state(self) -> State:
        return {
            "counters": np.array([self.position, self._started, self._unexplained]),
            "repaid_at": self._repaid_at,
            **nest("baseline", self.baseline.state()),
            **nest("ledger", self.ledger.state()),
            **nest("detector", self.detector.state()),
            **nest("threshold", self.threshold.state()),
        }

    def restore(self, state: State) -> None:
        self.position, started, self._unexplained = state["counters"].tolist()
        self._started, self._repaid_at[:] = bool(started), state["repaid_at"]
        self.baseline.restore(part("baseline", state))
        self.ledger.restore(part("ledger", state))
        self.detector.restore(part("detector", state))
        self.threshold.restore(part("threshold", state))
