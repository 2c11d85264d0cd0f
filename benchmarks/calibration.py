"""How long a new monitor takes to find its threshold."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks import national
from benchmarks.areas import CONFIGS, Config
from benchmarks.report import Options, Table, duration
from core.calibration.result import Calibration, Simulation, remembering
from core.geography.maps import Map
from core.monitors import precompile
from core.monitors.periods import PeriodMonitor
from core.numerics.random_counts import draw_counts
from core.plans.monitor_config import MonitorConfig
from core.streams.cells import Cells
from core.streams.settings import StreamConfig

SIZES = (200, 3000)
STREAM = StreamConfig(kind="counts", map="m", clock="data")


def run(options: Options) -> Iterator[Table]:
    data = national.load()
    rows = []
    for config in CONFIGS:
        precompile.precompile({"detector": {"kind": config.kind}})
        rows.append([f"`{config.kind}`"])
        for size in SIZES:
            times = _simulations(config, data, size)
            rows[-1] += [str(len(times)), duration(sum(times))]
    yield Table(
        "A monitor's first calibration, on the baseline `share`; 3 cases a cell, dispersion 10.",
        ["detector", *(name for n in SIZES for name in ("simulations", f"{n:,} regions"))],
        rows,
    )


def _simulations(config: Config, data: national.National, size: int) -> list[float]:
    """The seconds that each took."""
    times = []

    def timed(key: str, simulation: Simulation) -> Calibration:
        started = time.process_time()
        result = simulation()
        times.append(time.process_time() - started)
        return result

    map_ = Map(data.map.ids[:size], data.map.places[:size], "planar")
    stream = STREAM.filled(map_)
    # On this baseline each detector has its paper's form. The tempered ones simulate nothing.
    body = {"detector": {"kind": config.kind}, "baseline": {"kind": "share"}}
    settings = MonitorConfig.model_validate(body)
    monitor = PeriodMonitor(settings.filled(stream, map_), stream, map_)
    random, means = np.random.default_rng(0), 6 * data.expected[:size]
    while not times:
        cells = Cells.whole(700_000 + monitor.position, draw_counts(random, means, 0.1), means)
        monitor.step(cells, remembering(timed))
    return times
