"""`epivigia run` on the files of `epivigia sample`, from Python's start to its last line."""

import statistics
import subprocess
import tempfile
from collections.abc import Iterator

from benchmarks.report import Options, Table, duration
from benchmarks.satscan import children_seconds
from tests.support.service import environment

ROUNDS = 3
COUNTS = ["--regions", "regions.csv", "--counts", "counts.csv"]
RUNS = {
    "counts, `{}`": COUNTS,
    "counts, `shiryaev_roberts`": [
        *COUNTS,
        "--monitor",
        '{"detector": {"kind": "shiryaev_roberts"}}',
    ],
    "cases, `knox_cusum`": [
        "--events",
        "cases.csv",
        "--monitor",
        '{"detector": {"kind": "knox_cusum"}}',
    ],
}


def run(options: Options) -> Iterator[Table]:
    ours, rows = options.programs["this version"], []
    with tempfile.TemporaryDirectory() as folder:
        _seconds(folder, "", ours, "sample")
        ways = {name: ("", program) for name, program in options.programs.items()}
        ways["with its calibrations kept"] = folder, ours
        for name, arguments in RUNS.items():
            _, *rounds = (  # the first compiles the kernels, and fills the cache
                [_seconds(folder, *way, "run", *arguments) for way in ways.values()]
                for _ in range(1 + ROUNDS)
            )
            times = [statistics.median(found) for found in zip(*rounds, strict=True)]
            rows.append([name, *(f"{duration(t)}, × {t / times[0]:.2f}" for t in times)])
    yield Table(
        f"CPU time of `epivigia run`; the median of {ROUNDS} alternating rounds.",
        ["files and monitor", *ways],
        rows,
    )


def _seconds(folder: str, cache: str, *command: str) -> float:
    before, variables = children_seconds(), environment(cache=cache)
    subprocess.run(command, cwd=folder, env=variables, capture_output=True, check=True)
    return children_seconds() - before
