"""The defaults and the limits of a monitor whose detector is `scan`."""

import math

from core.baselines.config import BaselineConfig
from core.config import ConfigError
from core.detectors.area.scan import ScanConfig
from core.geography.maps import Map
from core.methods.scan.settings import require_adjacency
from core.streams.calendar import Period

REPLICATES = 999, 9999, 99_999
LONGEST_SPAN = 1100


def filled(
    scan: ScanConfig, baseline: BaselineConfig, alpha: float | None, period: Period, map_: Map
) -> ScanConfig:
    """`alpha` is the p-value at which a step exceeds, where that is the threshold."""
    if scan.search != "cylinder":
        require_adjacency(map_, "detector.search")
    if scan.weekday and period != "day":
        raise ConfigError("detector.weekday", f"the stream counts by {period}, not by day")
    if scan.conditions_on_totals and scan.span is None:
        span = min(max(baseline.span, scan.periods), LONGEST_SPAN)
        scan = scan.model_copy(update={"span": span})
    if scan.periods < scan.window:
        raise ConfigError("detector.span", f"is shorter than the window, {scan.window}")
    if scan.model == "bernoulli":
        if not isinstance(baseline.rate, float) or baseline.rate > 1:
            raise ConfigError(
                "baseline",
                '`bernoulli` needs {"kind": "population", "rate": ...}, with the usual share of '
                "a cell's population that are cases",
            )
        scan = scan.model_copy(update={"rate": baseline.rate})
    elif scan.rate is not None:
        raise ConfigError("detector.rate", "goes only with the model `bernoulli`")
    if alpha is None:
        return scan
    needed = math.ceil(1 / alpha - 1e-9) - 1
    scan = scan.with_defaults(
        replicates=next((n for n in REPLICATES if n >= needed), REPLICATES[-1])
    )
    if scan.replicates < needed:
        raise ConfigError(
            "threshold", f"needs {needed:,} replicates, and the detector has {scan.replicates:,}"
        )
    return scan
