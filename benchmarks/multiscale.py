"""The recommended monitor: a whole step on the national map, and a long real feed."""

import csv
import statistics
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import country, national, satscan
from benchmarks.report import Options, Table, cpu_seconds, duration
from core.calibration.result import remembering
from core.monitors import precompile
from core.monitors.periods import PeriodMonitor
from core.plans.monitor_config import MonitorConfig
from core.streams.cells import Cells
from core.streams.settings import StreamConfig
from tests.support.service import EPIVIGIA, environment

MONITORS = '{"threshold": {"value": 8}}', "{}", '{"detector": {"kind": "posterior"}}'


def run(options: Options) -> Iterator[Table]:
    for monitor in precompile.RECOMMENDED:
        precompile.precompile(monitor)
    data = national.load()
    peer = satscan.cpu_seconds(options.satscan, data) if options.satscan else None
    random, rows = np.random.default_rng(0), []
    risks = np.append(np.ones(len(data.counts) - 9), np.linspace(3, 12, 9))
    epidemic = random.poisson(np.outer(risks, data.expected)).astype(np.float64)
    for name, counts, days in ("as it is", data.counts, 25), ("epidemic everywhere", epidemic, 9):
        step, state = _steps(data, counts, days)
        ratio = f"{peer / step:,.0f}" if peer else "not run"
        rows.append([name, duration(step), ratio, f"{state / 1e6:.1f} MB"])
    yield Table(
        f"A whole step of `{{}}` on {len(data.map):,} regions. SaTScan takes "
        f"{duration(peer) if peer else '(not run)'}.",
        ["counts", "step", "times faster than SaTScan", "state"],
        rows,
    )
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        _write_disease(Path(file.name))
        times = {monitor: _command(file.name, monitor) for monitor in MONITORS}
    yield Table(
        "`epivigia run` on three years of weeks in 5,570 regions.",
        ["monitor", "time", "relative"],
        [[f"`{m}`", duration(t), f"{t / times[MONITORS[0]]:.2f}"] for m, t in times.items()],
    )


def _steps(data: national.National, counts: np.ndarray, days: int) -> tuple[float, int]:
    """The median of the last days' steps, and the state."""
    stream = StreamConfig(kind="counts", map="m", clock="data").filled(data.map)
    monitor = PeriodMonitor(MonitorConfig().filled(stream, data.map), stream, data.map)
    times = [
        cpu_seconds(partial(monitor.step, Cells.whole(739_000 + day, row), remembering()))
        for day, row in enumerate(counts)
    ]
    return statistics.median(times[-days:]), sum(a.nbytes for a in monitor.state().values())


def _write_disease(path: Path) -> None:
    regions = list(csv.DictReader(country.REGIONS.read_text().splitlines()))
    ids, people = [r["id"] for r in regions], np.array([float(r["population"]) for r in regions])
    path.write_bytes(country.Disease(50, ids, people).table(range(country.WEEKS)))


def _command(counts: str, monitor: str) -> float:
    """CPU seconds, at the second run: the first may compile. No threshold is kept between them."""
    files = "--regions", country.REGIONS, "--counts", counts, "--period", "week"
    command = [EPIVIGIA, "run", *files, "--monitor", monitor]
    for _ in range(2):
        before = satscan.children_seconds()
        subprocess.run(command, check=True, capture_output=True, env=environment(cache=""))
    return satscan.children_seconds() - before
