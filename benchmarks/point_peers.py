"""Two point methods against other programs, each timed inside its own process, start-up aside."""

import math
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np

from benchmarks.report import Options, Table, cpu_seconds, duration
from core.analyses.knox_test import KnoxTest
from core.analyses.protocol import Inputs
from core.calibration.result import remembering
from core.detectors.point.point_shiryaev_roberts import PointShiryaevRobertsConfig
from core.geography import geometry
from core.numerics.arrays import Floats
from core.streams.calendar import DAY
from core.streams.feed import MemoryFeed
from core.streams.observations import Event
from core.streams.settings import StreamConfig

EVENTS, SIDE, DAYS = 4000, 100, 400
RADIUS, LAG, EPSILON = 5, 10, 0.5

# Each prints its CPU seconds, then a result to compare.
STCD = f"""
suppressMessages(library(surveillance))
e <- read.table(commandArgs(TRUE)[1])
used <- system.time(found <- stcd(e$V1, e$V2, e$V3, {RADIUS}, {EPSILON}, 1, 1, 1e300))
cat(used[[1]] + used[[2]], format(log(tail(found$R, 1)), digits = 15))
"""
POINTPATS = f"""
import sys, time, numpy
from pointpats.spacetime import Knox
e = numpy.loadtxt(sys.argv[1])
Knox(e[:200, :2], e[:200, 2:], delta={RADIUS}, tau={LAG}, permutations=9)
start = time.process_time()
found = Knox(e[:, :2], e[:, 2:], delta={RADIUS}, tau={LAG}, permutations=999)
print(time.process_time() - start, found.observed[0, 0])
"""


def run(options: Options) -> Iterator[Table]:
    events = np.random.default_rng(0).uniform(0, [SIDE, SIDE, DAYS], (EVENTS, 3))
    events = events[np.argsort(events[:, 2])]
    rscript, python = shutil.which("Rscript"), str(options.pointpats or sys.executable)
    rows = [
        _row(
            "`point_shiryaev_roberts`",
            _shiryaev_roberts(events),
            "R's `stcd`",
            [rscript, "-e", STCD],
            events,
        ),
        _row(
            "`knox_test`, 999 permutations",
            _knox(events),
            "pointpats",
            [python, "-c", POINTPATS],
            events,
        ),
    ]
    yield Table(
        f"{EVENTS:,} events on {SIDE} × {SIDE} over {DAYS} days; radius {RADIUS}, lag {LAG}."
        " The peers are R's package surveillance, and pointpats (give --pointpats PYTHON).",
        ["method", "time", "peer", "its time", "times faster"],
        rows,
    )


def _row(
    name: str, ours: tuple[float, float], peer: str, command: list[str | None], events: Floats
) -> list[str]:
    seconds, result = ours
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder) / "events.txt", events)
        done = None
        if command[0] and shutil.which(command[0]):
            arguments = [*map(str, command), str(path)]
            done = subprocess.run(arguments, capture_output=True, text=True, check=False)
    if done is None or done.returncode:
        return [name, duration(seconds), peer, "not installed, or failed", ""]
    its_seconds, its_result = map(float, done.stdout.split())
    if not math.isclose(result, its_result, rel_tol=1e-9):
        raise SystemExit(f"{name} gives {result}, and {peer} {its_result}")
    return [name, duration(seconds), peer, duration(its_seconds), f"{its_seconds / seconds:,.0f}"]


def _shiryaev_roberts(events: Floats) -> tuple[float, float]:
    config = PointShiryaevRobertsConfig(radius=RADIUS, epsilon=EPSILON)
    points, times = geometry.embed(events[:, :2], "planar"), (events[:, 2] * DAY).astype(np.int64)

    def last() -> float:
        return float(config.build("planar").update(points, times, math.inf).statistics[-1])

    result = last()
    return cpu_seconds(last, repeats=9), result


def _knox(events: Floats) -> tuple[float, float]:
    stream = StreamConfig(kind="events", coordinates="planar", clock="data")
    rows = [Event("", str(n), round(t * DAY), x, y) for n, (x, y, t) in enumerate(events.tolist())]
    feed = MemoryFeed(stream, events=rows)
    inputs = Inputs(stream, None, feed, date.max, remembering(), lambda share: None)
    test = KnoxTest(kind="knox_test", radius=RADIUS, lag=LAG)
    result = test.run(inputs)["observed"]
    return cpu_seconds(lambda: test.run(inputs), repeats=9), result
