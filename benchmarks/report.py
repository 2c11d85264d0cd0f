"""What a benchmark is given, how it takes times, and how it shows them."""

import os
import platform
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path


@dataclass(frozen=True)
class Options:
    satscan: Path | None
    pointpats: Path | None = None
    release: Path | None = None

    @property
    def programs(self) -> dict[str, str]:
        """The `epivigia` commands to compare: that of an earlier release if given, then ours."""
        ours = {"this version": str(Path(sys.executable).with_name("epivigia"))}
        return {"the release": str(self.release)} | ours if self.release else ours


@dataclass(frozen=True)
class Table:
    """Prints as Markdown."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]

    def __str__(self) -> str:
        widths = [max(map(len, column)) for column in zip(self.columns, *self.rows, strict=True)]
        lines = [self.columns, ["-" * width for width in widths], *self.rows]
        cells = (" | ".join(map(str.ljust, line, widths)) for line in lines)
        return "\n".join([self.title, "", *(f"| {line} |" for line in cells)])


def cpu_seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The median of some runs."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return statistics.median(times)


def duration(seconds: float) -> str:
    for unit, scale in (("s", 1), ("ms", 1e3)):
        if seconds * scale >= 0.9995:
            return f"{float(f'{seconds * scale:.3g}'):g} {unit}"
    return f"{seconds * 1e6:.3g} µs"


def hardware() -> str:
    processor, info = platform.machine(), Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else []:
        if line.startswith("model name"):
            processor = line.partition(":")[2].strip()
    return (
        f"{processor}, {os.cpu_count()} cores. Python {platform.python_version()}, "
        f"NumPy {version('numpy')}, numba {version('numba')}."
    )
