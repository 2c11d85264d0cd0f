"""Running monitors on a few made-up observations, so that their kernels are compiled or loaded."""

from collections.abc import Iterator
from typing import Any, get_args

import numpy as np

from core.baselines.config import BaselineConfig
from core.baselines.simulation import in_blocks
from core.detectors.config import Series
from core.detectors.registry import DetectorConfig, PointDetectorConfig, SeriesDetectorConfig
from core.geography.maps import Map, Region
from core.monitors.one_pass import run_once
from core.plans.monitor_config import MonitorConfig
from core.streams.calendar import DAY
from core.streams.feed import MemoryFeed
from core.streams.observations import Count, Event
from core.streams.settings import StreamConfig

RECOMMENDED: list[dict[str, Any]] = [
    {"detector": {"kind": "multiscale"}},
    {"detector": {"kind": "knox_cusum"}},
]

_SWITCHES: dict[str, list[object]] = {
    "adaptive": [True],
    "rule": ["max", "weight"],
    "reference": ["weibull", "uniform"],
    "score": ["rogerson"],
    "search": ["dmst"],
}


def every_monitor() -> Iterator[dict[str, Any]]:
    """Each detector, and each of its settings that chooses another kernel."""
    for config in get_args(get_args(DetectorConfig)[0]):
        detector = {"kind": config.model_fields["kind"].default}
        yield {"detector": detector}
        if "tempered" in config.model_fields:
            yield {"detector": detector | {"tempered": True}}
        for name in _SWITCHES.keys() & config.model_fields.keys():
            yield from ({"detector": detector | {name: value}} for value in _SWITCHES[name])
    yield {"detector": {"kind": "shiryaev_roberts"}, "zones": {"shape": "ellipse"}}
    for model in ("poisson", "permutation", "score"):
        yield {"detector": {"kind": "scan", "model": model}, "threshold": {"recurrence": 10}}
    yield {"detector": {"kind": "point_shiryaev_roberts"}, "threshold": {"false_alarm_every": 50}}


def precompile(monitor: dict[str, Any]) -> None:
    """With two outbreaks at once, so that the kernels which describe clusters run too."""
    random = np.random.default_rng(0)
    config = MonitorConfig.model_validate({"threshold": {"value": 0.2}} | monitor)
    if isinstance(config.detector, SeriesDetectorConfig):
        settings = config.detector.filled("month")
        detector = settings.build(Series(1, "month", 1))
        for month in range(24_000, 24_001 + settings.periods("month")):
            detector.update(month, random.poisson(5, 1).astype(float), np.ones(1, np.bool_))
        return
    if isinstance(config.detector, PointDetectorConfig):
        places = np.vstack([random.random((1000, 2)), np.zeros((30, 2))]).tolist()
        events = [Event("", str(n), n * DAY, x, y) for n, (x, y) in enumerate(places)]
        stream = StreamConfig(kind="events", coordinates="planar", clock="data")
        run_once(config, None, MemoryFeed(stream, events=events))
        return
    map_ = Map.of(
        [Region(str(n), n % 4, n // 4) for n in range(16)], "planar", adjacency=[("0", "1")]
    )
    counts = [
        Count(700_000 + day, region, "", "", 5000 if day > 21 and region in ("0", "15") else 2)
        for day in range(25)
        for region in map_.ids
    ]
    stream = StreamConfig(kind="counts", map="map", clock="data").filled(map_)
    run_once(config, map_, MemoryFeed(stream, counts))
    for kind in ("share", "forecast"):
        next(in_blocks(BaselineConfig(kind=kind), "day", np.ones(2000), 0.1, random))
