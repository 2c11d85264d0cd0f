"""The detectors' part in a calibration, which repeats a small step some 30,000 times."""

import math
from collections.abc import Iterator

import numpy as np

from benchmarks import national
from benchmarks.areas import CONFIGS, Config
from benchmarks.report import Options, Table, cpu_seconds, duration
from core.arrays import Floats
from core.maps import Map
from core.zones import Zones, ZonesConfig, build_zones

SIZES = (200, 3000)
STEPS = 30_000
SAMPLE = 1000


def run(options: Options) -> Iterator[Table]:
    data = national.load()
    rows = [[f"`{config.kind}`"] for config in CONFIGS]
    for size in SIZES:
        map_ = Map(data.map.ids[:size], data.map.places[:size], "planar")
        zones = build_zones(ZonesConfig(max_regions=10), map_)
        for row, config in zip(rows, CONFIGS, strict=True):
            step = _step(config, zones, 10 * data.expected[:size])
            row += [duration(step), duration(config.cost(zones) / 1e6), duration(STEPS * step)]
    columns = [
        name for size in SIZES for name in (f"step, {size:,} regions", "`cost`", f"{STEPS:,} steps")
    ]
    yield Table(
        f"Zones of up to 10 regions, window {national.WINDOW}, 5 cases a cell; the mean of "
        f"{SAMPLE:,} steps, and the detector's own estimate.",
        ["detector", *columns],
        rows,
    )


def _step(config: Config, zones: Zones, expected: Floats) -> float:
    counts = np.random.default_rng(0).poisson(expected, (SAMPLE, len(expected))).astype(np.float64)
    detector = config.build(zones)

    def steps(periods: Floats) -> None:
        for observed in periods:
            detector.update(observed, expected, 20.0, math.inf)

    steps(counts[: config.window])
    return cpu_seconds(lambda: steps(counts)) / SAMPLE
