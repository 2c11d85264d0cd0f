"""`farrington` against R's `farringtonFlexible`, each timed inside its own process.

Both are given the same series, and their bounds and alarms must agree.
"""

from collections.abc import Iterator

import numpy as np

from benchmarks.report import Options, Table, cpu_seconds, duration
from core.calibration.result import remembering
from core.detectors.config import Series
from core.monitors.periods import PeriodMonitor
from core.plans.monitor_config import MonitorConfig
from core.streams.cells import Cells
from validation import r_surveillance
from validation.agency_methods import FARRINGTON, MONDAY, Agreement, simulated
from validation.r_surveillance import Case

WARM_UP = 264
SIZES = ((1, 104), (16, 13), (400, 1))
"""Regions, and the weeks that are judged."""


def run(options: Options) -> Iterator[Table]:
    cases = []
    for regions, weeks in SIZES:
        means = np.random.default_rng(0).lognormal(np.log(10), 1.2, regions)
        counts = simulated(WARM_UP + weeks, 52.18, means, seed=regions)
        cases.append(Case(counts, MONDAY, "week", FARRINGTON))
    peers = r_surveillance.in_r(cases) if r_surveillance.is_installed() else [None] * len(cases)
    yield Table(
        "CPU time for one region and week, with the default settings. Regions have about 10 cases a"
        " week. A monitor's step also makes its clusters and alarms.",
        ["regions", "R", "the detector", "times faster", "a monitor's step", "times faster"],
        [_row(case, peer) for case, peer in zip(cases, peers, strict=True)],
    )


def _row(case: Case, peer: r_surveillance.Judged | None) -> list[str]:
    regions, judged = case.counts.shape[1], case.counts[case.start :].size
    ours = [seconds / judged for seconds in (_detector_seconds(case), _monitor_seconds(case))]
    if peer is None:
        return [f"{regions:,}", "not installed", duration(ours[0]), "", duration(ours[1]), ""]
    found = Agreement.of(r_surveillance.in_epivigia(case), peer)
    if found.other_alarms or found.other_bounds:
        raise SystemExit(f"farrington differs from R: {found}")
    theirs = peer.seconds / judged
    ratios = [text for own in ours for text in (duration(own), f"{theirs / own:,.0f}")]
    return [f"{regions:,}", duration(theirs), *ratios]


def _detector_seconds(case: Case) -> float:
    regions = case.counts.shape[1]
    detector, complete = case.settings.build(Series(regions, "week", 2)), np.ones(regions, np.bool_)
    return _after_warm_up(case, detector, lambda week, row: detector.update(week, row, complete))


def _monitor_seconds(case: Case) -> float:
    map_, feed = r_surveillance.feed_of(case)
    config = MonitorConfig.model_validate({"detector": case.detector}).filled(feed.stream, map_)
    monitor, calibrator = PeriodMonitor(config, feed.stream, map_), remembering()
    return _after_warm_up(
        case, monitor, lambda week, row: monitor.step(Cells.whole(week, row), calibrator)
    )


def _after_warm_up(case: Case, stepped, step) -> float:
    """Each repeat includes restoring the state."""
    weeks = list(enumerate(case.counts, case.origin))
    for week in weeks[: case.start]:
        step(*week)
    state = {name: array.copy() for name, array in stepped.state().items()}

    def work() -> None:
        stepped.restore(state)
        for week in weeks[case.start :]:
            step(*week)

    work()
    return cpu_seconds(work, repeats=9)
