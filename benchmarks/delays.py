"""How soon detectors and their settings find an outbreak, at equal rates of false alarms."""

import math
from collections.abc import Iterator

import numpy as np

from benchmarks import national
from benchmarks.report import Options, Table
from core.arrays import Floats
from core.detectors.alr import AlrConfig
from core.detectors.bayes_factor import BayesFactorConfig
from core.detectors.posterior import PosteriorConfig
from core.detectors.registry import AreaDetectorConfig
from core.detectors.shiryaev_roberts import ShiryaevRobertsConfig
from core.maps import Map
from core.zones import Zones, ZonesConfig, build_zones

REGIONS = 100
QUIET_STEPS = 20_000
RUN_LENGTH = 100
APART = 5
"""Quiet steps that separate two false alarms."""
OUTBREAKS = 300
PATIENCE = 14
RISKS = (1.5, 2, 3)

CONFIGS: list[AreaDetectorConfig] = [
    ShiryaevRobertsConfig(),
    AlrConfig(),
    BayesFactorConfig(),
    BayesFactorConfig(adaptive=True),
    BayesFactorConfig(learn=False),
    BayesFactorConfig(discount=0.99),
    PosteriorConfig(reference="weibull", m=8),
    PosteriorConfig(reference="uniform", m=4),
    *(PosteriorConfig(shape=shape, m=m) for shape in (3, 10, 30) for m in (8, 30, 100)),
]


def run(options: Options) -> Iterator[Table]:
    data = national.load()
    map_ = Map(data.map.ids[:REGIONS], data.map.places[:REGIONS], "planar")
    zones = build_zones(ZonesConfig(max_regions=10), map_)
    expected = 4 * data.expected[:REGIONS]
    rows = []
    for config in CONFIGS:
        threshold = _threshold(config, zones, expected)
        given = [f"{k} {v}" for k, v in config if k in config.model_fields_set]
        delays = [_delay(config, zones, expected, threshold, risk) for risk in RISKS]
        rows.append([f"`{config.kind}`", ", ".join(given), *delays])
    yield Table(
        f"Mean delay in periods (0 is the outbreak's first), its standard error, and the share "
        f"found within {PATIENCE}; one false alarm in {RUN_LENGTH} steps.",
        ["detector", "settings", *(f"risk {risk}" for risk in RISKS)],
        rows,
    )


def _threshold(config: AreaDetectorConfig, zones: Zones, expected: Floats) -> float:
    counts = np.random.default_rng(0).poisson(expected, (QUIET_STEPS, REGIONS)).astype(np.float64)
    detector = config.build(zones)
    values = np.array([detector.update(y, expected, math.inf, math.inf).statistic for y in counts])
    for threshold in np.sort(values)[::-1]:
        exceeding = np.flatnonzero(values >= threshold)
        alarms = 1 + np.count_nonzero(np.diff(exceeding) > APART)
        if alarms * RUN_LENGTH >= QUIET_STEPS - len(exceeding):
            break
    return float(threshold)


def _delay(
    config: AreaDetectorConfig, zones: Zones, expected: Floats, threshold: float, risk: float
) -> str:
    """Found means exceeded, with the cluster touching the outbreak. A miss counts as PATIENCE."""
    quiet, delays = config.build(zones), []
    background = np.random.default_rng(1)
    for outbreak in range(OUTBREAKS):
        for observed in background.poisson(expected, (config.window, REGIONS)):
            quiet.update(observed.astype(np.float64), expected, math.inf, math.inf)
        detector = config.build(zones)
        detector.restore(quiet.state())
        random = np.random.default_rng([2, outbreak])
        struck = np.zeros(REGIONS, dtype=np.bool_)
        struck[zones.regions(random.choice(np.flatnonzero(zones.sizes == 5)))] = True
        for delay in range(PATIENCE + 1):
            observed = random.poisson(np.where(struck, risk, 1) * expected).astype(np.float64)
            (cluster,) = detector.update(observed, expected, math.inf, math.inf).clusters
            found = cluster.statistic >= threshold and struck[zones.regions(cluster.zone)].any()
            if found or delay == PATIENCE:
                delays.append(delay)
                break
    error = np.std(delays) / math.sqrt(OUTBREAKS)
    return f"{np.mean(delays):.2f} ± {error:.2f}, {np.mean(np.array(delays) < PATIENCE):.0%}"
