"""Running `farringtonFlexible` and `earsC` of R's package surveillance, and ours beside them."""

import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from core.detectors.config import SeriesDetectorConfig
from core.geography.maps import Map, Region
from core.monitors.one_pass import run_once
from core.numerics.arrays import Flags, Floats
from core.plans.monitor_config import MonitorConfig
from core.results import zone_table
from core.streams import calendar
from core.streams.calendar import Period
from core.streams.feed import MemoryFeed
from core.streams.observations import Count
from core.streams.settings import StreamConfig

A_YEAR: dict[Period, int] = {"day": 365, "week": 52, "epiweek": 52, "month": 12}
NOT_PASSED_ON = ("kind", "as_in", "epoch_as_date")

PREAMBLE = """
suppressMessages(library(surveillance))
judge <- function(name, method, control, frequency, by_date) {
  table <- as.matrix(read.table(name))
  counts <- table[, -1, drop = FALSE]
  series <- if (by_date) sts(counts, frequency = frequency, epoch = table[, 1], epochAsDate = TRUE)
            else sts(counts, frequency = frequency)
  used <- system.time(found <- suppressWarnings(method(series, control)))
  expected <- if (is.null(found@control$expected)) NA * observed(found) else found@control$expected
  result <- cbind(upperbound(found), alarms(found), expected, used[[1]] + used[[2]])
  write.table(result, name, na = "nan", row.names = FALSE, col.names = FALSE)
}
"""


class Case(NamedTuple):
    """Some series, and a detector to run over them."""

    counts: Floats
    """By period and series, with NaN where missing."""
    first: date
    period: Period
    detector: dict[str, Any]
    last: int | None = None
    """How many of the last periods are compared. Else all after the warm-up."""

    @property
    def origin(self) -> int:
        return calendar.period_of(self.first, self.period)

    @property
    def settings(self) -> SeriesDetectorConfig:
        config = MonitorConfig.model_validate({"detector": self.detector}).detector
        assert isinstance(config, SeriesDetectorConfig)
        return config.filled(self.period)

    @property
    def start(self) -> int:
        warm_up = self.settings.warm_up(self.origin, self.period)
        return max(warm_up, len(self.counts) - (self.last or len(self.counts)))


class Judged(NamedTuple):
    """By period from the case's `start`, and by series."""

    upper_bounds: Floats
    alarms: Flags
    expected: Floats
    seconds: float = 0.0
    """R's CPU time in the method."""


@cache
def is_installed() -> bool:
    if not shutil.which("Rscript"):
        return False
    asked = ["Rscript", "-e", "quit(status = !nzchar(system.file(package = 'surveillance')))"]
    return subprocess.run(asked, capture_output=True, check=False).returncode == 0


def _run(script: str, folder: str) -> None:
    (Path(folder) / "script.R").write_text(script)
    command = ["Rscript", "script.R"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"R has failed: {done.stderr[-2000:]}")


def data_sets(*names: str) -> list[Floats]:
    """The counts of data sets that come with the package."""
    script = f"""
    suppressMessages(library(surveillance))
    for (name in {_literal(names)}) {{
      found <- get(data(list = name))
      counts <- if (isS4(found)) observed(found) else found$observed
      write.table(counts, name, na = "nan", row.names = FALSE, col.names = FALSE)
    }}"""
    with tempfile.TemporaryDirectory() as folder:
        _run(script, folder)
        return [np.loadtxt(Path(folder) / name, ndmin=2) for name in names]


def in_r(cases: Sequence[Case]) -> list[Judged]:
    """All in one process, since loading the package takes seconds."""
    with tempfile.TemporaryDirectory() as folder:
        calls = [_call(case, Path(folder) / str(number)) for number, case in enumerate(cases)]
        _run("\n".join([PREAMBLE, *calls]), folder)
        tables = [np.loadtxt(Path(folder) / str(number), ndmin=2) for number in range(len(cases))]
    parts = [(*np.hsplit(table[:, :-1], 3), table[0, -1]) for table in tables]
    return [Judged(bounds, alarms == 1, mean, float(used)) for bounds, alarms, mean, used in parts]


def _call(case: Case, path: Path) -> str:
    numbers = range(case.origin, case.origin + len(case.counts))
    days = [(calendar.first_day(n, case.period) - date(1970, 1, 1)).days for n in numbers]
    rows = (" ".join(f"{x:.0f}" for x in row) for row in np.column_stack([days, case.counts]))
    path.write_text("\n".join(rows).replace("nan", "NA") + "\n")
    settings = case.settings.model_dump()
    control = [
        f"{_camel(k)} = {_literal(v)}" for k, v in settings.items() if k not in NOT_PASSED_ON
    ]
    control.append(f"range = {case.start + 1}:{len(case.counts)}")
    method = {"farrington": "farringtonFlexible", "ears": "earsC"}[settings["kind"]]
    by_date = _literal(settings.get("epoch_as_date", False))
    listed = f"list({', '.join(control)})"
    return f"judge('{path.name}', {method}, {listed}, {A_YEAR[case.period]}, {by_date})"


def _camel(name: str) -> str:
    first, *rest = name.split("_")
    return first + "".join(map(str.capitalize, rest))


def _literal(value: object) -> str:
    if isinstance(value, tuple):
        return f"c({', '.join(map(_literal, value))})"
    return str(value).upper() if isinstance(value, bool) else repr(value)


def feed_of(case: Case) -> tuple[Map, MemoryFeed]:
    """With a region for each series."""
    map_ = Map.of([Region(str(n), n, 0) for n in range(case.counts.shape[1])], "planar")
    stream = StreamConfig(kind="counts", map="map", period=case.period, clock="data")
    rows = [
        Count(period, region, "", "", None if cases != cases else int(cases))
        for period, counts in enumerate(case.counts.tolist(), case.origin)
        for region, cases in zip(map_.ids, counts, strict=True)
    ]
    return map_, MemoryFeed(stream.filled(map_), rows)


def in_epivigia(case: Case) -> Judged:
    """Through a whole monitor. An alarm is a cluster in a step that exceeds."""
    config = MonitorConfig.model_validate({"detector": case.detector})
    outcome = run_once(config, *feed_of(case), keep_cells=True)
    alarms = np.zeros(case.counts.shape, np.bool_)
    for position, item in enumerate(outcome.timeline):
        for cluster in item["clusters"] if item["exceeded"] else ():
            alarms[position, int(cluster["regions"][0])] = True
    tables = np.array(outcome.zones)[case.start :]
    bounds, expected = tables[:, zone_table.UPPER_BOUND], tables[:, zone_table.EXPECTED]
    return Judged(bounds, alarms[case.start :], expected)
