"""The fixed parts of a monitor that judges each zone's counts by themselves."""

from functools import cached_property

import numpy as np

from core.config import ConfigError
from core.detectors.config import Series, SeriesDetectorConfig
from core.geography.maps import Map
from core.numerics.arrays import Flags, Floats, Indices, Ints
from core.plans import area_plan
from core.plans.area_plan import LARGE, SLOW_STEP_MICROSECONDS
from core.plans.monitor_config import MOST_CYLINDERS, MonitorConfig
from core.results import zone_table
from core.streams.settings import StreamConfig


class SeriesPlan:
    """A series for each zone. A stream of events has one more, for its cases in no region, and
    without a map that is its only one. Refuses a monitor that would be too large."""

    def __init__(self, config: MonitorConfig, stream: StreamConfig, map_: Map | None) -> None:
        """`config` has its defaults filled."""
        assert isinstance(config.detector, SeriesDetectorConfig) and config.zones
        self.config = config
        self.detector = config.detector
        self.stream = stream
        self.period = stream.unit
        self.map = map_
        self.resolve_after = config.quiet_steps(self.period)
        self.shape = config.zones.shape
        self.alarm_memory = 2 * self.resolve_after if config.zones.shape == "multiscale" else None
        self._members = self._offsets = self.sizes = np.zeros(0, np.int32)
        if map_ is not None:
            zones = area_plan.shared_zones(config.zones, map_)
            self._members, self._offsets, self.sizes = zones.members, zones.offsets, zones.sizes
        if stream.kind == "events":
            self._offsets, self.sizes = np.pad(self._offsets, (0, 1)), np.pad(self.sizes, (0, 1))
        self.keys = zone_table.keys(self._members, self._offsets, self.sizes)
        self.series = Series(len(self.sizes), self.period, self.resolve_after)
        kept = self.learning_steps = self.detector.periods(self.period)
        self.window = kept if self.detector.case_limit else 1
        """The most periods with which an alarm can begin."""
        self.has_slow_steps = self.detector.cost(self.series) > SLOW_STEP_MICROSECONDS
        self.is_large = self.series.size * kept + len(self._members) > LARGE
        if self.series.size * kept > MOST_CYLINDERS:
            raise ConfigError(
                "zones",
                f"{self.series.size:,} zones times the {kept:,} periods that "
                f"`{self.detector.kind}` keeps is over the limit of {MOST_CYLINDERS:,}",
            )

    def regions(self, zone: int) -> Indices:
        offset = self._offsets.item(zone)
        return self._members[offset : offset + self.sizes.item(zone)]

    def summed(self, values: Floats | Flags) -> Floats:
        """Each zone's total of its regions' whole numbers."""
        running = np.concatenate([[0], np.cumsum(values.astype(np.int64)[self._members])])
        totals: Floats = (running[self._offsets + self.sizes] - running[self._offsets]) * 1.0
        return totals

    def of_regions(self, values: Floats, weights: Floats) -> Floats:
        """Each region's part, by weight, of the value of its smallest zone; NaN if it has none.
        The last is of the cases in no region."""
        found, regions = np.full(len(weights), np.nan), np.flatnonzero(self._smallest >= 0)
        zones = self._smallest[regions]
        sums = np.concatenate([[0], np.cumsum(weights[self._members])])
        shared = sums[self._offsets[zones] + self.sizes[zones]] - sums[self._offsets[zones]]
        found[regions] = values[zones] * np.where(
            self.sizes[zones] > 1, weights[regions] / shared, 1
        )
        if self.stream.kind == "events":
            found[-1] = values[-1]
        return found

    @cached_property
    def _smallest(self) -> Ints:
        """The zone of each region, or −1."""
        found, alone = np.full(len(self.map or ()), -1), np.flatnonzero(self.sizes == 1)
        found[self._members[self._offsets[alone]]] = alone
        for zone in np.argsort(self.sizes, kind="stable").tolist() if (found < 0).any() else ():
            regions = self.regions(zone)
            found[regions[found[regions] < 0]] = zone
        return found
