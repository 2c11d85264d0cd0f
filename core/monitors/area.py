"""A monitor of counts on a map: one step for each period."""

import math
from collections.abc import Sequence

import numpy as np

from core import calendar
from core.arrays import Floats, State, nest, part
from core.baselines.baseline import Baseline, Expectation
from core.calibration.area import AreaThreshold
from core.calibration.result import Calibrator
from core.cells import Cells
from core.detectors.protocol import Cylinder
from core.detectors.scan import Scan
from core.episodes import Cluster, Episodes
from core.monitors.plan import AreaPlan
from core.monitors.steps import Item, Standing, strength
from core.monitors.totals import WholeCells

BEYOND_CHANCE = 3.0
WILD_EXCESS = 5.0


class AreaMonitor:
    def __init__(self, plan: AreaPlan) -> None:
        self.plan = plan
        self.baseline = Baseline(plan.baseline, plan.map, plan.period)
        self.detector = plan.detector.build(plan.zones)
        self.threshold = AreaThreshold(plan)
        self.episodes = Episodes()
        self._whole = WholeCells(plan) if plan.detector.conditions_on_totals else None
        self.position = 0
        """The number of steps taken."""
        self.expected: Floats | None = None
        """Of each region in the last step."""
        self._started = False
        self._unexplained = 0
        """Regions of the last step with cases but no expectation."""
        self._outgrown = False
        """Whether the last step exceeded against shares that rest on too few cases."""

    def step(self, cells: Cells, calibrator: Calibrator, provisional: bool = False) -> Item:
        plan, position = self.plan, self.position
        label = calendar.label(cells.period, plan.period)
        item: Item = {
            "step": label,
            "statistic": None,
            "threshold": plan.config.fixed_threshold(),
            "exceeded": False,
            "provisional": provisional,
            "clusters": [],
        }
        expectation = self.baseline.update(cells)
        self.position += 1
        expected, dispersion = expectation or Expectation(np.zeros(len(plan.map)), math.inf)
        told = self._whole.admit(cells, expected, self.baseline.excess) if self._whole else expected
        waits = plan.detector.needs_expectations or plan.config.threshold.false_alarm_every
        if expectation is None and not self._started and waits:
            return item
        self._started = True
        self.expected = expected
        observed = cells.observed * (told > 0)
        self._unexplained = int(np.count_nonzero(observed != cells.observed))
        if provisional and self._whole:  # the first places to report would look like clusters
            return item

        if plan.alpha and isinstance(self.detector, Scan):
            result, threshold = self.detector.test(observed, told, dispersion, plan.alpha)
        else:
            threshold = self.threshold.current(self.baseline, calibrator)
            result = self.detector.update(observed, told, dispersion, threshold)
        clusters = [self._describe(found, cells.period) for found in result.clusters]
        exceeded, self._outgrown = result.statistic >= threshold, False
        if exceeded:
            self._protect_baseline(result.clusters, expected)
            sightings = []
            for found, cluster in zip(result.clusters, clusters, strict=True):
                if plan.is_alarming(found):
                    since = plan.stream.time_at(cells.period - found.length + 1)
                    sightings.append(plan.sighting(found, cluster, since))
            self.episodes.see(position, label, plan.stream.time_at(cells.period), sightings)
        # An open period looks quiet until its reports are in, so it resolves nothing.
        if not provisional:
            self.episodes.resolve(position, last=position - plan.resolve_after)
        return item | {
            "statistic": result.statistic,
            "threshold": threshold,
            "exceeded": exceeded,
            "clusters": clusters,
        }

    def _protect_baseline(self, clusters: Sequence[Cylinder], expected: Floats) -> None:
        """Withhold the clusters that chance could hardly give.

        Withholding false alarms too would bias shares and dispersion down, and breed more of them.
        Nor may shares be kept that were learnt before a feed really began, or the largest regions
        would alarm until `hold` ends.
        """
        baseline, zones = self.baseline, self.plan.zones
        strong = [found for found in clusters if self._is_beyond_chance(found, expected)]
        if strong and baseline.model.relative:
            struck = np.concatenate([found.regions(zones) for found in clusters])
            self._outgrown = baseline.history.is_outgrown(struck, max(c.length for c in strong))
        if strong and not self._outgrown:
            # Together, since each cluster would otherwise count in the others' "rest of the map".
            regions = [found.regions(zones) for found in strong]
            lengths = np.repeat([found.length for found in strong], [len(r) for r in regions])
            baseline.withhold(np.concatenate(regions), lengths)

    def _is_beyond_chance(self, found: Cylinder, expected: Floats) -> bool:
        """By its quasi-likelihood ratio."""
        if found.observed <= found.expected:
            return False
        cells = expected[found.regions(self.plan.zones)]
        inflation = 1 + self.baseline.excess * float(cells @ cells / (cells.sum() or 1))
        surplus = found.observed - found.expected
        evidence = found.observed * math.log(found.observed / found.expected) - surplus
        cylinders = len(self.plan.zones) * self.plan.detector.window
        return evidence / inflation > math.log(cylinders) + BEYOND_CHANCE

    def _describe(self, found: Cylinder, period: int) -> Cluster:
        plan = self.plan
        cluster: Cluster = {
            "regions": sorted(plan.map.ids[region] for region in found.regions(plan.zones)),
            "start": calendar.label(period - found.length + 1, plan.period),
            "end": calendar.label(period, plan.period),
            **strength(found.observed, found.expected, found.statistic),
        }
        if found.p_value is not None:
            cluster["p_value"] = found.p_value
            cluster["recurrence_days"] = calendar.DAYS_IN[plan.period] / found.p_value
        for at, region in sorted((period - age, plan.map.ids[r]) for age, r in found.cells):
            by_period = cluster.setdefault("cells", {})
            by_period.setdefault(calendar.label(at, plan.period), []).append(region)
        return cluster

    def standing(self, origin: int | None) -> Standing:
        """`origin` is the period of the first step."""
        warm_up, period = self.plan.baseline.warm_up, self.plan.period
        if self._started:
            excess = self.baseline.excess
            standing = Standing(
                learnt={"dispersion": 1 / excess if excess else None},
                calibration=self.threshold.report(),
            )
            if self._unexplained:
                standing.warnings.append(
                    f"{self._unexplained} regions have cases but no expectation in the latest "
                    "period, so those cases add no evidence"
                )
            if self._outgrown:
                standing.warnings.append(
                    "cases all over the map outnumber those that the baseline has learnt from, so "
                    "its shares are unsure; if the feed began only lately, set the stream's `start`"
                )
            if excess > WILD_EXCESS and self.plan.baseline.dispersion == "estimate":
                standing.warnings.append(
                    f"past counts vary so widely (dispersion {1 / excess:.2g}) that only extreme "
                    "rises alarm; if that was outbreaks and not noise, set `baseline.dispersion`"
                )
            return standing
        if origin is None:
            return Standing("the stream has no observations yet")
        if self.position > warm_up:
            return Standing(self.baseline.model.lack)
        ready_at = calendar.label(origin + warm_up, period)
        return Standing(
            f"the baseline needs {warm_up} periods of history and has {self.position}; "
            f"the first statistic will be for {ready_at}",
            ready_at,
        )

    def state(self) -> State:
        return {
            "counters": np.array([self.position, self._started, self._unexplained, self._outgrown]),
            **nest("baseline", self.baseline.state()),
            **nest("detector", self.detector.state()),
            **nest("threshold", self.threshold.state()),
            **nest("episodes", self.episodes.state()),
            **nest("whole", self._whole.state() if self._whole else {}),
        }

    def restore(self, state: State) -> None:
        self.position, started, self._unexplained, outgrown = state["counters"].tolist()
        self._started, self._outgrown = bool(started), bool(outgrown)
        self.baseline.restore(part("baseline", state))
        self.detector.restore(part("detector", state))
        self.threshold.restore(part("threshold", state))
        self.episodes.restore(part("episodes", state))
        if self._whole:
            self._whole.restore(part("whole", state))
