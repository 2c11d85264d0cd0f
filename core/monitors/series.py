"""Scores each zone's counts by themselves, with no baseline."""

from dataclasses import replace

import numpy as np

from core.accounts.ledger import Ledger, Ledgers
from core.baselines.dispersion import PRIOR
from core.baselines.model import Level
from core.calibration.result import Calibrator
from core.detectors.protocol import SeriesResult
from core.monitors.scoring import Scored
from core.numerics.arrays import Flags, Floats, State, nest, part
from core.plans.area_plan import detection_in
from core.plans.series_plan import SeriesPlan
from core.results.clusters import NO_REGION, Cluster, cluster_at, figures
from core.results.episodes import Detection
from core.results.footprints import Footprint
from core.results.sentences import counted
from core.results.status import MonitorStatus
from core.results.tables import Tables
from core.streams import calendar
from core.streams.calendar import DAYS_IN
from core.streams.cells import Cells, named

MOST_CLUSTERS = 1000


class SeriesScorer:
    """Steps a detector that needs no baseline."""

    has_report_dates = False

    def __init__(self, plan: SeriesPlan) -> None:
        self.plan = plan
        self.detector = plan.detector.build(plan.series)
        self.ledger = Ledger(len(plan.map or ()) + 1, plan.period, plan.window)
        """Its last column is for the cases in no region."""
        self.position = 0
        """The number of steps taken."""
        self.expected: Floats | None = None
        """Of each region in the last step."""
        self.zone_table: Floats | None = None
        """Of the last step."""
        self._started = False
        self._unjudged = 0
        """Zones of the last step with cases but no statistic."""
        self._is_cut_short = False
        """Whether the last step had more clusters than it may list."""

    @property
    def ledgers(self) -> Ledgers:
        return {None: self.ledger}

    def tables(self, cells: Cells) -> list[Tables]:
        table = np.array([cells.known(), self.expected]) if self.plan.map else None
        return [Tables(table, self.zone_table)]

    def score(self, cells: Cells, calibrator: Calibrator, is_open: bool) -> Scored:
        """Nothing is calibrated."""
        plan, floor = self.plan, self.plan.config.fixed_threshold()
        assert floor is not None
        observed, complete = self._of_zones(cells)
        result = self.detector.update(cells.period, observed, complete)
        self.position += 1
        usual = self._enter(cells, result.expected)
        self.expected, of_zones = usual[:-1], np.where(plan.sizes, result.expected, usual[-1])
        self.zone_table = np.stack([plan.keys, observed, of_zones, result.upper_bounds])
        unjudged = np.isnan(result.statistics)
        self._unjudged = int(np.count_nonzero(unjudged & (observed > 0)))
        self._is_cut_short = False
        if unjudged.all():
            return Scored()
        self._started = True
        found = [self._detection(zone, result, cells.period) for zone in self._best(result, floor)]
        passing = [
            replace(one, is_news=one.cluster["observed"] > 0)
            for one in found
            if one.cluster["statistic"] >= floor
        ]
        return Scored(found[0].cluster["statistic"], floor, passing, [found[0].cluster])

    def _enter(self, cells: Cells, of_zones: Floats) -> Floats:
        """Returns what each region expects. A detector that goes by the last few periods learns
        an outbreak at once, and one that goes by past years does not."""
        plan, ledger = self.plan, self.ledger
        forecast = plan.of_regions(of_zones, ledger.cases + 0.5)
        observed, known = (
            np.append(cells.observed, sum(cells.unplaced.values())),
            np.nan_to_num(forecast),
        )
        is_quick = plan.learning_steps * DAYS_IN[plan.period] < 365
        expected = ledger.enter(
            cells.period, observed, known, Level(known) if is_quick else None, PRIOR
        )
        return np.where(np.isnan(forecast), np.nan, expected)

    def _of_zones(self, cells: Cells) -> tuple[Floats, Flags]:
        """Each zone's count, NaN if all its regions are missing; and whether none of it is."""
        plan = self.plan
        lacking = ~cells.complete if cells.living is None else ~cells.complete & cells.living
        reported = plan.summed(cells.present) > 0
        observed = np.where(reported, plan.summed(cells.observed), np.nan)
        observed[plan.sizes == 0] = sum(cells.unplaced.values())
        return observed, (plan.summed(lacking) == 0) & ~np.isnan(observed)

    def _best(self, result: SeriesResult, floor: float) -> list[int]:
        """The highest zone, then each that reaches the floor and touches none before it."""
        plan, statistics = self.plan, result.statistics
        zones = np.flatnonzero(statistics >= min(floor, np.nanmax(statistics)))
        sizes = plan.sizes[zones]
        zones = zones[np.lexsort((sizes, sizes == 0, -statistics[zones]))]
        if statistics[zones[0]] < floor:
            return [int(zones[0])]
        chosen: list[int] = []
        taken: set[int] = set()
        for zone in zones.tolist():
            if taken.isdisjoint(regions := plan.regions(zone).tolist()):
                self._is_cut_short = len(chosen) == MOST_CLUSTERS
                if self._is_cut_short:
                    break
                chosen.append(zone)
                taken.update(regions)
        return chosen

    def _detection(self, zone: int, result: SeriesResult, period: int) -> Detection:
        plan, cluster = self.plan, self._describe(zone, result, period)
        since = plan.stream.time_at(period - int(result.lengths[zone]) + 1)
        if plan.map is None or not cluster["regions"]:
            return Detection(cluster, since, Footprint({NO_REGION}), Footprint({NO_REGION}))
        regions = [plan.map.index[region] for region in cluster["regions"]]
        return detection_in(plan.map, regions, cluster, since, plan.shape)

    def _describe(self, zone: int, result: SeriesResult, period: int) -> Cluster:
        plan, length, regions = self.plan, int(result.lengths[zone]), self.plan.regions(zone)
        cluster = cluster_at(
            {"regions": named(plan.map, regions, plan.period, period, length) if plan.map else []},
            figures(
                calendar.label(period - length + 1, plan.period),
                calendar.label(period, plan.period),
                float(result.observed[zone]),
                float(np.nan_to_num(result.expected[zone])),
                float(result.statistics[zone]),
            ),
        )
        if plan.map and len(regions) == len(plan.map) > 1:
            cluster["whole_map"] = True
        if np.isfinite(bound := result.upper_bounds[zone]):
            cluster["upper_bound"] = float(bound)
        if plan.detector.case_limit:
            cluster["case_limit"] = plan.detector.case_limit
        return cluster

    def status(self, origin: int | None) -> MonitorStatus:
        detector, period = self.plan.detector, self.plan.period
        if self._started or detector.case_limit:
            return MonitorStatus(warnings=self._warnings())
        if origin is None:
            return MonitorStatus("the stream has no observations yet")
        warm_up = detector.warm_up(origin, period)
        if self.position > warm_up:
            return MonitorStatus(
                f"too many counts are missing for `{detector.kind}` to set any zone against its "
                "past; a zone's count is missing when that of any of its regions is"
            )
        ready_at = calendar.label(origin + warm_up, period)
        return MonitorStatus(
            f"`{detector.kind}` needs {warm_up:,} periods of history and has {self.position:,}; "
            f"the first statistic will be for {ready_at}{detector.sooner}",
            ready_at,
        )

    def _warnings(self) -> list[str]:
        warnings = []
        if self._unjudged:
            warnings.append(
                f"the latest period has cases in {counted(self._unjudged, 'zone')} with too many "
                "missing counts in the past for an upper bound, so those cases raise no alarm"
            )
        if self._is_cut_short:
            warnings.append(
                f"more than {MOST_CLUSTERS:,} zones exceed in the latest period, and only that "
                "many of the highest have alarms"
            )
        return warnings

    def state(self) -> State:
        counters = [self.position, self._started, self._unjudged, self._is_cut_short]
        return {
            "counters": np.array(counters),
            **nest("ledger", self.ledger.state()),
            **nest("detector", self.detector.state()),
        }

    def restore(self, state: State) -> None:
        self.position, started, self._unjudged, is_cut_short = state["counters"].tolist()
        self._started, self._is_cut_short = bool(started), bool(is_cut_short)
        self.ledger.restore(part("ledger", state))
        self.detector.restore(part("detector", state))
