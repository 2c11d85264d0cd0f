"""The fixed parts of an area monitor: its settings, its map and its zones."""

import threading
from datetime import date

from cachetools import LRUCache, cached

from core.config import ConfigError
from core.detectors.protocol import Cylinder
from core.detectors.registry import AreaDetectorConfig
from core.geography.borders import borders_for, kin
from core.geography.maps import Map
from core.geography.zones import Zones, ZonesConfig, build_zones
from core.plans.monitor_config import MOST_CYLINDERS, MonitorConfig
from core.results.clusters import Cluster
from core.results.episodes import Detection
from core.results.footprints import Footprint
from core.streams.calendar import period_of
from core.streams.settings import StreamConfig

SLOW_STEP_MICROSECONDS = 250_000
LARGE = 1_000_000
"""Cylinders and members, from which a monitor may need much memory."""


@cached(
    LRUCache(64_000_000, getsizeof=lambda zones: zones.nbytes),
    key=lambda config, map_: (config.model_dump_json(), map_.digests),
    lock=threading.Lock(),
)
def shared_zones(config: ZonesConfig, map_: Map) -> Zones:
    """Shared by the monitors of one map."""
    return build_zones(config, map_)


class AreaPlan:
    """All that an area monitor needs and no step changes. Refuses one that would be too large."""

    def __init__(self, config: MonitorConfig, stream: StreamConfig, map_: Map) -> None:
        """`config` has its defaults filled."""
        assert isinstance(config.detector, AreaDetectorConfig)
        assert config.zones and config.baseline and config.resolve_after
        self.config = config
        self.detector = config.detector
        self.baseline = config.baseline
        self.stream = stream
        self.period = stream.unit
        self.map = map_
        self.zones = shared_zones(config.zones, map_)
        self.resolve_after = config.quiet_steps(self.period)
        self.alpha = config.threshold.alpha(self.period) if self.detector.tests_each_step else None
        """Set where each step's threshold comes from its own replicates."""
        self.digest = map_.digest_for(config.zones.shape)
        """Of all in the map that the monitor reads."""
        if self.detector.reads_adjacency:
            self.digest += map_.graph_digest
        self._shape = config.zones.shape
        self.alarm_memory = 2 * self.resolve_after if self.detector.learns_variance else None
        """Where clusters can be the whole map: the steps for which an alarm keeps a place."""
        self.learning_steps = max(self.baseline.warm_up, self.baseline.span + self.baseline.guard)
        """After these it has all the history that it uses."""
        self.promise = config.threshold.promise(self.period)
        self.has_only_whole_map = bool((self.zones.sizes == len(map_)).all())
        model = self.baseline.model
        is_shared_out = model.relative or (model.forecasts and not self.has_only_whole_map)
        self.is_relative = is_shared_out or self.detector.conditions_on_totals
        """Whether it sets a part of the map against the rest."""
        step = self.detector.cost_of_test if self.alpha else self.detector.cost
        self.has_slow_steps = step(self.zones) > SLOW_STEP_MICROSECONDS
        self.is_large = len(self.zones) * self.detector.window + len(self.zones.members) > LARGE
        if len(self.zones) * self.detector.window > MOST_CYLINDERS:
            raise ConfigError(
                "zones",
                f"{len(self.zones):,} zones times a window of {self.detector.window} is over the "
                f"limit of {MOST_CYLINDERS:,}; lower `max_regions` or `window`",
            )
        if len(map_) * self.detector.periods > MOST_CYLINDERS:
            raise ConfigError(
                "detector",
                f"{len(map_):,} regions times {self.detector.periods} periods is over the limit of "
                f"{MOST_CYLINDERS:,}",
            )
        if len(map_) * (self.baseline.span + self.baseline.guard) > MOST_CYLINDERS:
            raise ConfigError(
                "baseline.span",
                f"{len(map_):,} regions times the span and the guard is over the limit of "
                f"{MOST_CYLINDERS:,}",
            )

    def is_alarming(self, cylinder: Cylinder) -> bool:
        """With little or no data a low threshold is reached by a cylinder that shows nothing."""
        if cylinder.observed > cylinder.expected:
            return True
        return self.detector.fires_on_falls and cylinder.expected > 0

    def is_whole_map(self, found: Cylinder) -> bool:
        """Whether it was set against the forecast of the map's total."""
        return self.detector.learns_variance and bool(self.zones.sizes[found.zone] == len(self.map))

    def within_lives(self, found: Cylinder, period: int) -> Cylinder:
        """Without the empty periods before any of its regions began."""
        begins = date.fromordinal(self.map.days[0, found.regions(self.zones)].min())
        age = period - period_of(begins, self.period)
        return found._replace(length=min(found.length, max(age + 1, 1)))

    def detection(self, found: Cylinder, cluster: Cluster, since: int) -> Detection:
        regions = found.regions(self.zones).tolist()
        if self.map.lives and "regions" in cluster:  # it names only those that exist
            regions = [self.map.index[region] for region in cluster["regions"]]
        return detection_in(self.map, regions, cluster, since, self._shape)


def detection_in(
    map_: Map, regions: list[int], cluster: Cluster, since: int, shape: str
) -> Detection:
    footprint = reach = Footprint(set(map(map_.ids.__getitem__, regions)))
    if len(regions) < len(map_) and (around := borders_for(shape, map_)):
        reach = Footprint(set().union(*(around[region] for region in regions)))
    if related := kin(map_):
        others = [related[region] for region in regions if region in related]
        reach = Footprint(reach.regions.union(*others))
    return Detection(cluster, since, footprint, reach)
