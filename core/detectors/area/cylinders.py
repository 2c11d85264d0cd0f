"""Clusters at every scale, judged by how much this stream's cylinders usually vary.

`multiscale` works in this way, and so do `alr`, `bayes_factor` and `posterior` where they are
`tempered`. They differ only in the evidence that they see in a cylinder. A zone's score is that
evidence less a penalty for the number of zones of its size. Zones within the map are set against
the baseline's expectations, and the whole map is set against its forecast.
"""

import math
from collections.abc import Callable
from typing import ClassVar, Self

import numpy as np
from pydantic import Field

from core.config import ConfigError
from core.detectors.config import WINDOW, AreaDetectorConfig
from core.detectors.kernels import cylinder_cells
from core.detectors.kernels.cylinder_cells import EXPECTED, FIELDS, OBSERVED
from core.detectors.kernels.cylinder_choice import core_of, disjoint
from core.detectors.kernels.cylinder_scores import CylinderScores, Evidence, penalties
from core.detectors.kernels.cylinder_variance import CylinderVariance
from core.detectors.protocol import STRONG, AreaResult, Cylinder
from core.geography.zones import Zones
from core.numerics.arrays import Floats, Ints, State, nest, part
from core.numerics.simd import padded
from core.reporting.model import Expectation
from core.streams.calendar import DAYS_IN, Period

OTHER_SCALE = 3
"""Clusters may overlap if one has so many times the regions of the other."""
DISTINCT = 3.0
"""A local cluster with this score may account for a rise of the whole map."""


class CylindersConfig(AreaDetectorConfig):
    """The settings of a detector that can learn how much the stream varies."""

    memory: int = Field(
        1050, ge=10, le=100_000, description="Periods over which the variance is learnt."
    )

    def filled(self, period: Period) -> Self:
        defaults = {"window": WINDOW[period], "memory": 1050 if period == "day" else 150}
        if self.learns_variance and DAYS_IN[period] == 7:
            defaults["window"] = 4  # longer cylinders find no more, and keep alarms open
        return self.with_defaults(**defaults)

    def cost(self, zones: Zones) -> float:
        by_start = 0.004 * len(zones) + 0.0005 * len(zones.members) + 0.005 * zones.region_count
        return 45 + by_start * padded(self.window)


class TemperableConfig(CylindersConfig):
    """The settings of a detector that has its paper's form, and a tempered one for real feeds."""

    tempered: bool = Field(
        False,
        description="Take each zone as one, and divide its evidence by the variance that the "
        "stream has shown. True unless the monitor has a setting of the paper's form: one of "
        "the detector's, a baseline other than `seasonal`, a `dispersion`, or a threshold that "
        "is `published` or a `value`.",
    )

    paper_settings: ClassVar[dict[str, object]]
    """Those that only the paper's form uses, with the values that the other form shows."""
    tempered_defaults: ClassVar[dict[str, object]] = {}

    @property
    def learns_variance(self) -> bool:
        return self.tempered

    def suiting(self, is_plain: bool) -> Self:
        own = self.paper_settings.keys() & self.model_fields_set
        config = self.with_defaults(tempered=is_plain and not own)
        if not config.tempered:
            return config
        for name in sorted(own):
            if getattr(self, name) != self.paper_settings[name]:
                raise ConfigError(f"detector.{name}", "goes only with `tempered` false")
        return config.with_defaults(**self.paper_settings, **self.tempered_defaults)


class Cylinders:
    """The window's cells, and the variance learnt from them."""

    def __init__(
        self,
        config: CylindersConfig,
        zones: Zones,
        evidence: Evidence | None = None,
        shift: float = 0.0,
        probability: Callable[[Floats], float] | None = None,
    ) -> None:
        """With no `evidence` of its own, a cylinder's is its surprise. `shift` is added to other
        evidence, so that it lies on about the same scale. `probability` is that of a recent
        outbreak, from all zones' scores without the shift."""
        regions = zones.region_count
        self._zones = zones
        self._window = config.window
        self._probability, self._shift = probability, shift
        self._whole = next(iter(np.flatnonzero(zones.sizes == regions).tolist()), None)
        self._penalties = penalties(zones)
        self._variance = CylinderVariance(zones, config.window, config.memory)
        self._scores = CylinderScores(
            zones, config.window, self._variance, self._penalties, evidence, shift
        )
        self._last_column = np.array([regions], dtype=np.int32)
        self._last_column.setflags(write=False)  # as zones are, so that one kernel serves both
        self._cells = np.zeros((config.window, FIELDS, regions + 1))
        """A ring of periods. The last column is the whole map."""
        self._struck = np.zeros(regions + 1, dtype=np.int32)
        """For how many more steps a strong cluster's periods lie in the window."""
        self._steps = np.zeros(2, dtype=np.int64)
        """All of them, and those since the last that awaited reports."""

    def update(
        self, observed: Floats, told: Expectation, threshold: float, named_from: float = -math.inf
    ) -> AreaResult:
        if len(observed) != self._zones.region_count or len(told.expected) != len(observed):
            regions = self._zones.region_count
            raise ValueError(f"needs one count and one expectation for {regions} regions")
        self._push(observed, told)
        scores, least = self._scores, float(min(threshold, DISTINCT))
        terms, lengths = scores.of_zones(self._struck, least)
        found = local = self._disjoint(terms, lengths, least)
        if self._whole is not None:
            found = self._with_whole_map(self._whole, found, *scores.of_whole_map())
            terms[self._whole] = next(c.statistic for c in found if c.zone == self._whole)
        listed = [found[0], *(cluster for cluster in found[1:] if cluster.statistic >= threshold)]
        is_local = any(cluster.statistic >= threshold - DISTINCT for cluster in local)
        if is_local and found[0].statistic >= threshold:
            listed += self._at_other_scales(listed, threshold)
            listed.sort(key=lambda cluster: -cluster.statistic)
        self._learn([cluster for cluster in {*found, *listed} if cluster.statistic >= STRONG], told)
        if self._probability is None:
            return AreaResult(listed[0].statistic, tuple(listed))
        going_on = max(self._goes_on(c) for c in found if c is found[0] or c.statistic >= STRONG)
        return AreaResult(
            listed[0].statistic, tuple(listed), going_on * self._probability(terms - self._shift)
        )

    def _goes_on(self, found: Cylinder) -> float:
        """The probability that its rise has not ended, if a rise lasts half a window on average."""
        columns = self._last_column if found.zone == self._whole else found.regions(self._zones)
        sums = self._scores.sums[columns, :, : found.length].sum(axis=0)[[OBSERVED, EXPECTED]]
        cases, means = sums[:, -1:] - np.pad(sums[:, :-1], ((0, 0), (1, 0))) + 1e-9
        by_end = np.where(cases > means, cases * np.log(cases / means) - cases + means, 0)
        evidence = found.statistic + self._penalties.item(found.zone) - self._shift
        ratio = max(by_end[0] / max(evidence, 1), 1)  # the D that its evidence implies
        odds = np.exp(np.minimum((by_end[1:] - by_end[0]) / ratio, 50)).sum()
        return float(1 / (1 + odds * 2 / self._window))

    def forecast_total(self, length: int) -> float:
        """Of the whole map, over the last `length` periods."""
        return float(self._scores.sums[-1, EXPECTED, length - 1])

    def _push(self, observed: Floats, told: Expectation) -> None:
        if not (steps := self._steps.item(0)):
            self._variance.begin(told.dispersion)
        self._steps[:] = steps + 1, 0 if told.is_partial else self._steps.item(1) + 1
        cells = self._cells[steps % self._window]
        forecast = told.expected if told.forecast is None else np.ascontiguousarray(told.forecast)
        cylinder_cells.admit(observed, told.expected, forecast, cells)
        self._variance.weigh(cells)
        cylinder_cells.excuse(self._cells, steps + 1)
        self._scores.begin(self._cells, *self._steps.tolist())

    def _disjoint(self, terms: Floats, lengths: Ints, least: float) -> list[Cylinder]:
        return [
            self._cylinder(zone, lengths.item(zone), terms.item(zone))
            for zone in disjoint(terms, self._zones, least).tolist()
        ]

    def _cylinder(self, zone: int, length: int, statistic: float) -> Cylinder:
        zones, sums = self._zones, self._scores.sums
        columns = self._last_column if zone == self._whole else zones.regions(zone)
        if statistic >= STRONG:
            length = cylinder_cells.longest_rise(sums, columns, length, self._window)
        if len(columns) > 1:
            zone = core_of(
                zone, zones, sums[:, OBSERVED, length - 1] - sums[:, EXPECTED, length - 1]
            )
            columns = zones.regions(zone)
        return Cylinder(zone, length, *cylinder_cells.totals(sums, columns, length), statistic)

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

    def _at_other_scales(self, listed: list[Cylinder], threshold: float) -> list[Cylinder]:
        """A much smaller or larger cluster that overlaps a listed one, and stands without it."""
        zones, sizes = self._zones, np.zeros(self._zones.region_count)
        alone = [c for c in listed if c.zone != self._whole] or listed
        if zones.region_count < OTHER_SCALE:
            return []
        for cluster in alone:
            sizes[cluster.regions(zones)] = zones.sizes[cluster.zone]
        scores = self._scores.of_zones_without([c.regions(zones) for c in alone], threshold)
        found = []
        for cluster in self._disjoint(*scores, threshold):
            own, others = zones.sizes[cluster.zone], sizes[cluster.regions(zones)]
            is_alike = (others * OTHER_SCALE > own) & (others < OTHER_SCALE * own)
            if cluster.statistic >= threshold and not is_alike.any():
                found.append(cluster)
        return found

    def _learn(self, strong: list[Cylinder], told: Expectation) -> None:
        """The variance, from all but the strong clusters."""
        if strong or np.count_nonzero(self._struck):
            spared = self._struck > 0
            self._struck -= spared
            for cluster in strong:
                whole = cluster.zone == self._whole
                self._struck[-1 if whole else cluster.regions(self._zones)] = self._window
            if self._struck[~spared].any():  # the first scan summed a new outbreak as ordinary
                self._scores.of_zones(self._struck, math.inf)
                self._scores.of_whole_map()
        steps = self._steps.item(0)
        self._variance.learn(
            self._cells[(steps - 1) % self._window, EXPECTED, :-1], 1 / told.dispersion, steps
        )

    @property
    def nbytes(self) -> int:
        arrays = [*self.state().values(), self._scores.sums]
        return sum(array.nbytes for array in arrays) + 28 * len(self._zones)

    def state(self) -> State:
        own: State = {"steps": self._steps, "cells": self._cells, "struck": self._struck}
        return own | nest("variance", self._variance.state())

    def restore(self, state: State) -> None:
        self._steps[:], self._cells[:], self._struck[:] = (
            state[name] for name in ("steps", "cells", "struck")
        )
        self._variance.restore(part("variance", state))
