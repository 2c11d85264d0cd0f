"""Scores cases with no map, and makes clusters that are circles.

It makes its own regions, about sites at the places of earlier cases. It makes them anew,
and learns its past again, each time the cases have grown fourfold, up to a few thousand.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import scipy

from core.calibration.result import Calibrator
from core.delays.completeness import Completeness
from core.detectors.protocol import AreaResult, Cylinder, ForecastKeeper
from core.geography import geometry
from core.geography.anonymity import FEWEST_CASES
from core.geography.maps import Map
from core.monitors import scales, stand_ins, withholding
from core.monitors.area import AreaScorer
from core.monitors.scoring import Scored
from core.numerics.arrays import Floats, State, pack, unpack
from core.plans.area_plan import AreaPlan
from core.plans.monitor_config import MonitorConfig
from core.results import circles, zone_table
from core.results.clusters import Cluster, Place, cluster_at, figures
from core.results.episodes import Detection
from core.results.tables import Tables
from core.streams.calendar import BEFORE_ALL
from core.streams.cells import Cells
from core.streams.settings import StreamConfig

REMAPPED_AT = (16, 64, 256, 1024, 4096)
"""Numbers of cases."""
CASES_A_SITE = 4
MOST_SITES = 256
EARLIER_CASES = 5000
"""Remembered from before any outbreak, for a circle's usual share."""
LEAST_RADIUS_KM = 0.5
STRAY = 3.0
"""A case this many times the upper quartile from a cluster's middle may be none of it."""


class UnmappedScorer(AreaScorer):
    """Makes its own map from the places of earlier cases."""

    def __init__(self, config: MonitorConfig, stream: StreamConfig) -> None:
        assert stream.coordinates
        self._coordinates = stream.coordinates
        self.points = np.zeros((0, 3))
        self.periods = np.zeros(0, dtype=np.int64)
        self.areas = np.zeros(0, dtype=np.int64)
        self.names: list[str] = []
        self._mapped = 0
        """The number of cases when the sites were last chosen."""
        self._has_new_sites = False
        super().__init__(AreaPlan(config, stream, self._map_of(np.zeros((1, 2)))))

    @property
    def least_radius(self) -> float:
        if self._coordinates == "planar":
            return scales.radius(self.points[:200], self._coordinates) / 2
        return LEAST_RADIUS_KM

    def _map_of(self, sites: Floats) -> Map:
        return Map(tuple(map(str, range(len(sites)))), sites, self._coordinates)

    def _use(self, plan: AreaPlan) -> None:
        super()._use(plan)
        self.baseline.reporting.delays = Completeness(1, plan.period)
        self._sites = scipy.spatial.KDTree(plan.map.points)

    def score(self, cells: Cells, calibrator: Calibrator, is_open: bool) -> Scored:
        """The cells have the period, its report dates and its places, and no region."""
        period, places = cells.period, cells.places
        assert places is not None
        if any(self._mapped < cases <= len(self.periods) for cases in REMAPPED_AT):
            self._remap(period)
        points = geometry.embed(places, self._coordinates)
        kept = 0
        if self._mapped >= REMAPPED_AT[-1]:
            window = int(np.searchsorted(self.periods, self.ledger.oldest))
            # By the thousand, so that checkpoints share most of their pieces.
            kept = max(0, window - EARLIER_CASES) // 1000 * 1000
        self.points = np.vstack([self.points[kept:], points])
        self.periods = np.append(self.periods[kept:], np.full(len(points), period))
        self.names += sorted({*filter(None, cells.areas)} - {*self.names})
        codes = {name: code for code, name in enumerate(self.names)}
        named = np.array([codes.get(area or "", -1) for area in cells.areas], np.int64)
        self.areas = np.append(self.areas[kept:], named)
        cells = replace(
            self._cells(period, points),
            arrivals=cells.arrivals,
            age=cells.age,
            is_newest=cells.is_newest,
            may_grow=True,
        )
        return super().score(cells, calibrator, is_open)

    def _enter(self, cells: Cells) -> Floats:
        """Only the total, since the regions change."""
        forecast, level = self.baseline.foreseen
        level = level and level._replace(regions=level.regions.sum(keepdims=True))
        return self.ledger.enter(
            cells.period, cells.observed.sum(keepdims=True), forecast.sum(keepdims=True), level, 0
        )

    def tables(self, cells: Cells) -> list[Tables]:
        assert cells.places is not None
        expected = np.nan if self.expected is None else self.expected.sum()
        return [Tables(zones=zone_table.of_unplaced(len(cells.places), expected))]

    def _cells(self, period: int, points: Floats) -> Cells:
        sites = self._sites.query(points)[1] if len(points) else np.zeros(0, dtype=np.int64)
        return Cells.whole(period, np.bincount(sites, minlength=len(self.plan.map)).astype(float))

    def _remap(self, period: int) -> None:
        self._mapped, self._has_new_sites = len(self.periods), True
        count = min(self._mapped // CASES_A_SITE, MOST_SITES)
        chosen = self.points[np.linspace(0, self._mapped - 1, count).astype(int)]
        sites = np.unique(geometry.places_of(chosen, self._coordinates), axis=0)
        delays = self.baseline.reporting.delays
        self._use(AreaPlan(self.plan.config, self.plan.stream, self._map_of(sites)))
        for past in range(period - self.position, period):
            first, end = np.searchsorted(self.periods, [past, past + 1])
            cells = self._cells(past, self.points[first:end])
            if told := self.baseline.update(cells):
                result = self._detect(cells.observed, told, np.inf)
                withholding.protect(self.baseline, self.plan, result, told.expected, np.inf)
        self.baseline.reporting.delays = delays

    def _list(self, scored: Scored, result: AreaResult, period: int, is_news: bool) -> None:
        """Nothing below the floor, and never one case alone: its circle would point at it."""
        assert scored.floor is not None
        shown = [c for c in result.clusters if c.statistic >= scored.floor and c.observed >= 2]
        shown = [found for found in shown if self.plan.is_alarming(found)]
        super()._list(scored, result._replace(clusters=tuple(shown)), period, is_news)
        scored.best = ()

    def _detection(self, found: Cylinder, period: int) -> Detection:
        cluster = self._describe(found, period)
        footprint = circles.footprint(cluster)
        since = self.plan.stream.time_at(period - found.length + 1)
        return Detection(cluster, since, footprint, footprint)

    def _describe(self, found: Cylinder, period: int) -> Cluster:
        """The circle about the cylinder's cases, and all the cases that it holds."""
        first = int(np.searchsorted(self.periods, period - found.length + 1))
        earlier, recent = self.points[:first], self.points[first:]
        struck = recent[np.isin(self._sites.query(recent)[1], found.regions(self.plan.zones))]
        circle = self._enclosing(struck, found.expected)
        share = (np.count_nonzero(circles.holds(circle, earlier)) + 0.5) / (len(earlier) + 0.5)
        observed = int(circles.holds(circle, recent).sum())
        expected = share * cast(ForecastKeeper, self.detector).forecast_total(found.length)
        cluster = cluster_at(
            circle, figures(*self._span(found, period), observed, expected, found.statistic)
        )
        cluster["likely_backlog"] = self._is_backlog(found)
        return cluster

    def _enclosing(self, points: Floats, expected: float) -> Place:
        """It leaves out stray cases, but not many more than were expected anyway."""
        coordinates = self._coordinates
        middle = geometry.embed(
            np.array([geometry.place_of(np.median(points, axis=0), coordinates)]), coordinates
        )[0]
        distances = np.sort(geometry.arc(np.linalg.norm(points - middle, axis=1), coordinates))
        close = int((distances <= STRAY * np.quantile(distances, 0.75, method="lower")).sum())
        reach = distances[
            max(close, len(distances) - round(expected + 1.5 + len(distances) / 50)) - 1
        ]
        least = self.least_radius
        # With room for moving the centre onto its grid.
        radius = float(f"{max(1.25 * reach, least):.2g}")
        return circles.place(middle, radius, max(radius / 8, least / 5), coordinates)

    def forget(self, since: int, alarms: Sequence[Place]) -> None:
        """Put stand-ins in the place of the cases from this time on, and move the sites too."""
        state, stream, coordinates = self.state(), self.plan.stream, self._coordinates
        is_first = since == BEFORE_ALL
        first = 0 if is_first else int(self.periods.searchsorted(stream.period_at(since)))
        points = stand_ins.places(self.points, first, self.least_radius / 4, coordinates, alarms)
        state |= {
            "points": points,
            "periods": stand_ins.days(self.periods, first, self.ledger.oldest),
        }
        if self._mapped and (is_first or self._has_new_sites):
            nearest = scipy.spatial.KDTree(points).query(self.plan.map.points, FEWEST_CASES)[1]
            state["sites"] = geometry.places_of(points[nearest].mean(axis=1), coordinates)
        self.restore(state)

    def state(self) -> State:
        return super().state() | {
            "sites": self.plan.map.places,
            "points": self.points,
            "periods": self.periods,
            "areas": self.areas,
            "names": pack(self.names),
            "mapped": np.array([self._mapped]),
        }

    def restore(self, state: State) -> None:
        self.restore_cases(state)
        super().restore(state)

    def restore_cases(self, state: State) -> None:
        self._use(AreaPlan(self.plan.config, self.plan.stream, self._map_of(state["sites"].copy())))
        self.points, self.periods = state["points"].copy(), state["periods"].copy()
        self.areas, self.names = state["areas"].copy(), unpack(state["names"])
        self._mapped = int(state["mapped"][0])
