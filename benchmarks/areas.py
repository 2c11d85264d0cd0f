"""One step of each area detector on the national map."""

import math
import statistics
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks import national, plain, satscan
from benchmarks.report import Options, Table, cpu_seconds, duration
from core.detectors.area.alr import Alr, AlrConfig
from core.detectors.area.bayes_factor import BayesFactor, BayesFactorConfig
from core.detectors.area.posterior import Posterior, PosteriorConfig
from core.detectors.area.shiryaev_roberts import ShiryaevRoberts, ShiryaevRobertsConfig
from core.geography.zones import Zones, ZonesConfig, build_zones
from core.numerics.arrays import Floats
from core.reporting.model import Expectation

Config = ShiryaevRobertsConfig | AlrConfig | PosteriorConfig | BayesFactorConfig
Detector = ShiryaevRoberts | Alr | Posterior | BayesFactor

CONFIGS: list[Config] = [
    kind(window=national.WINDOW)
    for kind in (ShiryaevRobertsConfig, AlrConfig, PosteriorConfig, BayesFactorConfig)
]


def run(options: Options) -> Iterator[Table]:
    data = national.load()
    circles = ZonesConfig(max_regions=national.NEAREST)
    building = cpu_seconds(lambda: build_zones(circles, data.map), repeats=3)
    zones = build_zones(circles, data.map)
    peer = satscan.cpu_seconds(options.satscan, data) if options.satscan else None

    rows = [["SaTScan, 999 replicates", duration(peer), "", "", ""]] if peer else []
    for config in CONFIGS:
        step, _ = _steps(config, config.build(zones), data.counts, data.expected)
        baseline = _plain_steps(config, zones, data)
        ratios = f"{baseline / step:.0f}", f"{peer / step:,.0f}" if peer else "not run"
        rows.append([f"`{config.kind}`", duration(step), duration(baseline), *ratios])
    yield Table(
        f"One day of {len(data.map):,} regions: {len(zones):,} zones of up to {national.NEAREST} "
        f"regions (built in {duration(building)}), window {national.WINDOW}.",
        ["detector", "step", "plain NumPy", "times faster than NumPy", "than SaTScan"],
        rows,
    )
    yield Table(
        "The same map under strain, and what a monitor holds.",
        ["detector", "epidemic everywhere", "counts × 1,000", "restore", "memory", "state"],
        [_strain(config, zones, data) for config in CONFIGS],
    )


def _steps(
    config: Config, detector: Detector, counts: Floats, expected: Floats
) -> tuple[float, float]:
    """The median step once the window is full, clusters included; and the last statistic."""
    threshold, told, found = config.published(1 / 365), Expectation(expected), []

    def step(observed: Floats) -> None:
        found.append(detector.update(observed, told, threshold).statistic)

    times = [cpu_seconds(partial(step, observed)) for observed in counts]
    return statistics.median(times[config.window :]), found[-1]


def _plain_steps(config: Config, zones: Zones, data: national.National) -> float:
    """Over the last days only, and checked against the kernel."""
    counts = data.counts[-config.window - 9 :]
    _, wanted = _steps(config, config.build(zones), counts, data.expected)
    baseline, found = getattr(plain, config.kind)(config, zones), []

    def step(observed: Floats) -> None:
        found.append(baseline(observed, data.expected))

    times = [cpu_seconds(partial(step, observed)) for observed in counts]
    if not math.isclose(found[-1], wanted, rel_tol=1e-5):
        raise SystemExit(f"{config.kind}: the kernel gives {wanted}, but NumPy {found[-1]}")
    return statistics.median(times[config.window :])


def _strain(config: Config, zones: Zones, data: national.National) -> list[str]:
    random = np.random.default_rng(0)

    def step_at(risks: Floats, expected: Floats) -> float:
        counts = random.poisson(np.outer(risks, expected)).astype(np.float64)
        return _steps(config, config.build(zones), counts, expected)[0]

    quiet = np.ones(config.window)
    epidemic = step_at(np.append(quiet, np.linspace(3, 12, 9)), data.expected)
    large = step_at(np.append(quiet, np.ones(9)), 1000 * data.expected)
    detector = config.build(zones)
    _steps(config, detector, data.counts, data.expected)
    state = detector.state()
    restore = cpu_seconds(lambda: config.build(zones).restore(state), repeats=5)
    sizes = detector.nbytes, sum(array.nbytes for array in state.values())
    times = map(duration, (epidemic, large, restore))
    return [f"`{config.kind}`", *times, *(f"{size / 1e6:.1f} MB" for size in sizes)]
