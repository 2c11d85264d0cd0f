"""`epivigia run` on the files of `epivigia sample`, from Python's start to its last line."""

import statistics
import subprocess
import tempfile
from collections.abc import Iterator

from benchmarks.report import Options, Table, duration
from benchmarks.satscan import children_seconds

ROUNDS = 3
COUNTS = ["--regions", "regions.csv", "--counts", "counts.csv"]
RUNS = {
    "counts, `{}`": COUNTS,
    "counts, `shiryaev_roberts`": [
        *COUNTS,
        "--monitor",
        '{"detector": {"kind": "shiryaev_roberts"}}',
    ],
    "cases, `knox_cusum`": ["--events", "cases.csv"],
}


def run(options: Options) -> Iterator[Table]:
    programs, rows = options.programs, []
    with tempfile.TemporaryDirectory() as folder:
        _seconds(folder, programs["this version"], "sample")
        for name, arguments in RUNS.items():
            _, *rounds = (  # the first compiles the kernels
                [_seconds(folder, program, "run", *arguments) for program in programs.values()]
                for _ in range(1 + ROUNDS)
            )
            times = [statistics.median(found) for found in zip(*rounds, strict=True)]
            rows.append([name, *map(duration, times), f"{times[-1] / times[0]:.2f}"])
    yield Table(
        f"CPU time of `epivigia run`; the median of {ROUNDS} alternating rounds.",
        ["files and monitor", *programs, "ratio"],
        rows,
    )


def _seconds(folder: str, *command: str) -> float:
    before = children_seconds()
    subprocess.run(command, cwd=folder, capture_output=True, check=True)
    return children_seconds() - before
