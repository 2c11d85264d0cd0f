"""The fixed parts of a monitor that judges each zone's counts by themselves."""

import numpy as np

from core.config import ConfigError
from core.detectors.config import Series, SeriesDetectorConfig
from core.geography.maps import Map
from core.numerics.arrays import Flags, Floats, Indices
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

    def of_regions(self, values: Floats) -> Floats:
        """From the zones that are one region each. NaN for the other regions."""
        found, alone = np.full(len(self.map or ()), np.nan), self.sizes == 1
        found[self._members[self._offsets[alone]]] = values[alone]
        return found
