"""One prospective scan of the national map with 999 replicates, from SaTScan's own input files."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from datetime import date
from pathlib import Path

from app.cli.input import satscan as set_ups
from benchmarks import national, satscan
from benchmarks.report import Options, Table, cpu_seconds, duration
from core.analyses.protocol import Inputs
from core.analyses.registry import AnalysisConfig
from core.calibration.result import remembering


def run(options: Options) -> Iterator[Table]:
    data, rows = national.load(), []
    for model in ("poisson", "permutation"):
        with tempfile.TemporaryDirectory() as name:
            path = Path(name) / "scan.prm"
            settings = satscan.set_up(path.parent, data, model)
            path.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
            _command(path, model)  # compiles the kernels
            command, megabytes = sorted(_command(path, model) for _ in range(3))[1]
            analysis = _analysis(path)
        peer = satscan.cpu_seconds(options.satscan, data, model) if options.satscan else None
        ours = (
            f"{duration(seconds)}, {peer / seconds:.1f} times faster" if peer else duration(seconds)
            for seconds in (analysis, command)
        )
        rows.append([f"`{model}`", duration(peer) if peer else "-", *ours, f"{megabytes:.0f} MB"])
    yield Table(
        f"A scan of {len(data.map):,} regions over {len(data.counts)} days: circles of up to "
        f"{national.NEAREST}, a window of {national.WINDOW}, 999 replicates."
        + ("" if options.satscan else " SaTScan was not timed: give --satscan PATH."),
        ["model", "SaTScan", "the analysis", "the whole command", "its peak memory"],
        rows,
    )


def _analysis(path: Path) -> float:
    """As in a worker: from the stream's rows to the result, zones included."""
    document, map_, feed = set_ups.load(path)
    config = AnalysisConfig.model_validate(document).root.filled(feed.stream, map_, {})
    inputs = Inputs(feed.stream, map_, feed, date.max, remembering(), lambda share: None)
    config.run(inputs)
    return cpu_seconds(lambda: config.run(inputs), repeats=3)


def _command(path: Path, model: str) -> tuple[float, float]:
    """CPU seconds and peak megabytes of a new process, from Python's start to its output."""
    command = [sys.executable, "-m", "app.cli", "analyse", "--satscan", str(path), "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    wanted = national.read(f"clusters_satscan_{model}.csv")[0]["llr"]
    if status or f"{json.loads(output)['clusters'][0]['statistic']:.6f}" != wanted:
        raise SystemExit(f"the {model} scan's top cluster is not the reference's")
    kilobytes = usage.ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    return usage.ru_utime + usage.ru_stime, kilobytes * 1024 / 1e6
