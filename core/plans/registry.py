"""The plan that suits a monitor of periods."""

from core.detectors.config import SeriesDetectorConfig
from core.geography.maps import Map
from core.plans.area_plan import AreaPlan
from core.plans.monitor_config import MonitorConfig
from core.plans.series_plan import SeriesPlan
from core.streams.settings import StreamConfig


def plan_of(
    config: MonitorConfig, stream: StreamConfig, map_: Map | None
) -> AreaPlan | SeriesPlan | None:
    """None for points, and for a monitor that makes its own map. Raises ConfigError for zones that
    do not fit the map. `config` has its defaults filled."""
    if isinstance(config.detector, SeriesDetectorConfig):
        return SeriesPlan(config, stream, map_)
    return AreaPlan(config, stream, map_) if config.zones and map_ else None


def check_fit(config: MonitorConfig, stream: StreamConfig, map_: Map | None) -> bool:
    """Raises as `plan_of`. Returns whether a single step may need much time or memory."""
    plan = plan_of(config, stream, map_)
    return plan is not None and (plan.is_large or plan.has_slow_steps)
