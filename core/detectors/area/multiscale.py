"""Clusters at every scale, judged by how much this stream's cylinders usually vary.

A zone's score is about minus the logarithm of the chance of its count, at its most surprising
start, less a penalty for the number of zones of its size. Zones within the map are set against the
baseline's expectations. The whole map is set against the baseline's forecast.

>>> from core.geography.maps import Map, Region
>>> from core.geography.zones import ZonesConfig, build_zones
>>> street = Map.of([Region(str(x), x * x, 0) for x in range(9)], "planar")
>>> zones = build_zones(ZonesConfig(shape="multiscale"), street)
>>> detector, usual = MultiscaleConfig(window=3).build(zones), np.full(9, 4.0)
>>> def regions(counts):
...     result = detector.update(np.array(counts, float), usual, math.inf, math.inf)
...     return sorted(result.clusters[0].regions(zones).tolist())
>>> regions([4, 4, 4, 4, 4, 4, 4, 25, 25])
[7, 8]
>>> regions([40] * 9)
[0, 1, 2, 3, 4, 5, 6, 7, 8]
"""

import math
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from core.detectors.config import WINDOW, AreaDetectorConfig
from core.detectors.kernels import cylinder_cells
from core.detectors.kernels.cylinder_cells import EXPECTED, FIELDS, OBSERVED
from core.detectors.kernels.cylinder_choice import core_of, disjoint, highest
from core.detectors.kernels.cylinder_scores import CylinderScores, widest_excess
from core.detectors.kernels.cylinder_variance import CylinderVariance
from core.detectors.protocol import AreaResult, Cylinder
from core.geography.zones import Shape, Zones
from core.numerics.arrays import Floats, State, nest, part
from core.numerics.simd import padded
from core.streams.calendar import DAYS_IN, Period

STRONG = 9.0
"""A cluster with this score is an outbreak whatever the threshold, and is not learnt from."""
DISTINCT = 3.0
"""A local cluster with this score may account for a rise of the whole map."""
PART_PENALTY = 2.0
"""For any zone but the whole map, which thereby gets a large share of the false alarms."""
SIZE_PENALTY = 1.4
"""Times ln(regions of the map / regions of the zone). Chance alone would call for 1, but on real
feeds small zones have the heavier tails."""
GROUP_PENALTY = 0.5
"""For zones of several regions, which overlap and so are more."""
SIZE_POWER = 2 / 3
USUAL_EXCESS = 10.0
"""Under a budget, a statistic's height above the floor counts times (excess / this)^SIZE_POWER,
where the excess is that of the cluster's mean period."""


class MultiscaleConfig(AreaDetectorConfig):
    """The recommended detector: clusters from one region to the whole map.

    It judges each by how much this stream's clusters of that size and length usually vary, as
    learnt over `memory` periods.
    """

    kind: Literal["multiscale"] = "multiscale"
    memory: int = Field(
        1050, ge=10, le=100_000, description="Periods over which the variance is learnt."
    )

    usual_shape: ClassVar[Shape] = "multiscale"
    usual_baseline: ClassVar[str | None] = "seasonal"
    has_budget: ClassVar[bool] = True
    needs_map: ClassVar[bool] = False

    def filled(self, period: Period) -> Self:
        defaults: dict[str, object] = {} if period == "day" else {"memory": 150}
        if DAYS_IN[period] == 7:  # longer cylinders found no more, and kept alarms open
            defaults["window"] = 4
        return self.with_defaults(**{"window": WINDOW[period]} | defaults)

    @property
    def models_dispersion(self) -> bool:
        return True

    @property
    def learns_variance(self) -> bool:
        return True

    @property
    def reads_forecast(self) -> bool:
        return True

    @property
    def outbreak_statistic(self) -> float:
        return STRONG

    def ordinary_excess(self, excess: float, expected: float) -> float:
        return min(excess, widest_excess(expected))

    def priority(self, found: Cylinder, floor: float) -> float:
        """Where not all can alarm, the larger outbreak should. Else a village's hundredfold rise
        would always come before a city's epidemic."""
        if found.statistic <= floor:
            return found.statistic
        excess = max((found.observed - found.expected) / found.length, 1.0)
        return floor + (found.statistic - floor) * math.pow(excess / USUAL_EXCESS, SIZE_POWER)

    def published_warning(self) -> str:
        return (
            "`multiscale` has no published threshold; this is ln(1/alpha), which promises nothing"
        )

    def build(self, zones: Zones) -> "Multiscale":
        return Multiscale(self, zones)

    def cost(self, zones: Zones) -> float:
        by_start = 0.004 * len(zones) + 0.0005 * len(zones.members) + 0.005 * zones.region_count
        return 45 + by_start * padded(self.window)


class Multiscale:
    """The window's cells, and the variance learnt from them."""

    def __init__(self, config: MultiscaleConfig, zones: Zones) -> None:
        regions, sizes = zones.region_count, zones.sizes
        self._zones = zones
        self._window = config.window
        self._whole = next(iter(np.flatnonzero(sizes == regions).tolist()), None)
        self._penalties = (
            PART_PENALTY + SIZE_PENALTY * np.log(regions / sizes) + GROUP_PENALTY * (sizes > 1)
        )
        self._variance = CylinderVariance(zones, config.window, config.memory)
        self._scores = CylinderScores(zones, config.window, self._variance, self._penalties)
        self._last_column = np.array([regions], dtype=np.int32)
        self._last_column.setflags(write=False)  # as zones are, so that one kernel serves both
        self._gaps = np.zeros((2, regions + 1))
        self._cells = np.zeros((config.window, FIELDS, regions + 1))
        """A ring of periods. The last column is the whole map."""
        self._struck = np.zeros(regions + 1, dtype=np.int32)
        """For how many more steps a strong cluster's periods lie in the window."""
        self._steps = 0

    def update(
        self,
        observed: Floats,
        expected: Floats,
        dispersion: float,
        threshold: float,
        forecast: Floats | None = None,
        *,
        named_from: float = -math.inf,
    ) -> AreaResult:
        if len(observed) != self._zones.region_count or len(expected) != len(observed):
            regions = self._zones.region_count
            raise ValueError(f"needs one count and one expectation for {regions} regions")
        if not self._steps:
            self._variance.begin(dispersion)
        self._push(observed, expected, expected if forecast is None else forecast)
        least = float(min(threshold, DISTINCT))
        terms, lengths = self._scores.of_zones(self._cells, self._steps, self._struck, least)
        overall = (-math.inf, 0) if self._whole is None else self._scores.of_whole_map()
        # Without a strong cluster, the whole map's score can change hands but not grow.
        if (statistic := max(highest(terms), overall[0])) < min(named_from, STRONG):
            self._learn([])
            return AreaResult(statistic, ())
        found = [
            self._cylinder(zone, lengths.item(zone), terms.item(zone))
            for zone in disjoint(terms, self._zones, least).tolist()
        ]
        if self._whole is not None:
            found = self._with_whole_map(self._whole, found, *overall)
        self._learn(found)
        further = [cluster for cluster in found[1:] if cluster.statistic >= threshold]
        return AreaResult(found[0].statistic, (found[0], *further))

    def forecast_total(self, length: int) -> float:
        return float(self._scores.sums[-1, EXPECTED, length - 1])

    def _push(self, observed: Floats, expected: Floats, forecast: Floats) -> None:
        cells = self._cells[self._steps % self._window]
        self._steps += 1
        forecast = np.ascontiguousarray(forecast)
        cylinder_cells.admit(observed, expected, forecast, cells)
        self._variance.weigh(cells)
        coefficients = self._variance.coefficients[:2, :, 0]
        cylinder_cells.follow_gaps(cells, forecast, coefficients, self._gaps)
        cylinder_cells.excuse(self._cells, self._steps)

    def _cylinder(self, zone: int, length: int, statistic: float) -> Cylinder:
        zones, sums = self._zones, self._scores.sums
        if zone != self._whole and zones.sizes.item(zone) > 1:
            excess = sums[:, OBSERVED, length - 1] - sums[:, EXPECTED, length - 1]
            zone = core_of(zone, zones, excess)
        columns = self._last_column if zone == self._whole else zones.regions(zone)
        observed, expected, repaid = cylinder_cells.totals(sums, columns, length)
        backlog = repaid >= (observed - expected) / 2 > 0
        return Cylinder(zone, length, observed, expected, statistic, likely_backlog=backlog)

    def _with_whole_map(
        self, whole: int, local: list[Cylinder], surprise: float, length: int
    ) -> list[Cylinder]:
        """The whole map is judged without the cases of strong local clusters.

        Where local clusters, even weak ones, account for nearly all its score, the rise was
        theirs, and the first of them takes that score. Where strong ones cover most of the map,
        the rise is the map's.
        """
        strong = [cluster for cluster in local if cluster.statistic >= STRONG]
        covered = sum(self._zones.sizes[cluster.zone] for cluster in strong)
        if surprise > 0 and 2 * covered > self._zones.region_count:
            return [self._cylinder(whole, length, max(surprise, strong[0].statistic))]
        if surprise > 0 and local and local[0].statistic > 0:
            rest = self._without(local[:1] + [c for c in local[1:] if c.statistic >= DISTINCT])
            if rest[0] < surprise / 3:
                local[0] = local[0]._replace(statistic=max(local[0].statistic, surprise))
                surprise, length = rest
            elif strong:
                surprise, length = self._without(strong)
        found = [*local, self._cylinder(whole, length, surprise)]
        return sorted(found, key=lambda cluster: -cluster.statistic)

    def _without(self, clusters: list[Cylinder]) -> tuple[float, int]:
        return self._scores.of_whole_map_without([c.regions(self._zones) for c in clusters])

    def _learn(self, found: list[Cylinder]) -> None:
        """The variance, from all but the strong clusters."""
        strong = [cluster for cluster in found if cluster.statistic >= STRONG]
        if strong or np.count_nonzero(self._struck):
            self._strike(strong)
        expected = self._cells[(self._steps - 1) % self._window, EXPECTED, :-1]
        self._variance.learn(expected, self._steps)

    def _strike(self, strong: list[Cylinder]) -> None:
        spared = self._struck > 0
        self._struck -= spared
        for cluster in strong:
            whole = cluster.zone == self._whole
            self._struck[-1 if whole else cluster.regions(self._zones)] = self._window
        if self._struck[~spared].any():  # the first scan summed a new outbreak as ordinary
            self._scores.of_zones(self._cells, self._steps, self._struck)
            self._scores.of_whole_map()

    @property
    def nbytes(self) -> int:
        arrays = [*self.state().values(), self._penalties, self._scores.sums]
        return sum(array.nbytes for array in arrays) + 20 * len(self._zones)

    def state(self) -> State:
        return {
            "steps": np.array([self._steps]),
            "cells": self._cells,
            "struck": self._struck,
            "gaps": self._gaps,
            **nest("variance", self._variance.state()),
        }

    def restore(self, state: State) -> None:
        self._steps = int(state["steps"][0])
        self._cells[:], self._struck[:] = state["cells"], state["struck"]
        self._variance.restore(part("variance", state))
        self._gaps[:] = state["gaps"]
