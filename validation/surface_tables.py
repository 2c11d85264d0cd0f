"""Simões and Assunção, Table 2: 300 events on the unit square, the first 200 for the threshold."""

import math
from itertools import product

import numpy as np

from core.calibration.points import permute_first
from core.calibration.result import remembering
from core.detectors.point.surface import SurfaceConfig
from core.geography import geometry
from core.monitors import scales
from core.streams.calendar import DAY
from validation.report import on_all_cores, table

RUNS, FIRST, LATER, END = 500, 200, 100, 10
BANDWIDTHS = {"formula 6": 1, "half": 0.5, "twice": 2}
WHEN = {"early": (7.5, 8.5), "middle": (8.5, 9.5), "late": (9.5, 10)}
CLUSTERS = [(0, "middle"), *product((5, 15, 21), WHEN)]

PRINTED = {
    "formula 6": "5; 36 4.735; 39 4.771; 29 4.115; 974 8.696; 969 8.813; 987 7.898; 996 8.178; "
    "996 8.132; 997 7.364",
    "half": "0; 22 4.727; 18 4.333; 21 4.316; 945 9.043; 942 9.211; 987 8.152; 997 8.511; "
    "996 8.481; 998 7.539",
    "twice": "4; 77 4.747; 58 4.611; 35 4.000; 984 8.266; 983 8.372; 987 7.828; 991 7.809; "
    "993 7.832; 997 7.389",
}
"""In the order of CLUSTERS: alarms in 1,000 runs, and the cluster's events until the alarm."""


def _embedded(events):
    return geometry.embed(events[:, :2], "planar"), (events[:, 2] * DAY).astype(np.int64)


def run(case):
    """For each cluster: whether there is an alarm, and how many of its events came by then."""
    factor, seed = case
    random, split = np.random.default_rng(seed), END * FIRST / (FIRST + LATER)
    first = random.uniform(0, [1, 1, split], (FIRST, 3))
    first = first[np.argsort(first[:, 2])]
    bandwidth = factor * scales.bandwidth(_embedded(first)[0], "planar")
    config = SurfaceConfig(radius=0.1, lag=1, window=100, bandwidth=bandwidth)
    threshold = permute_first(
        config, "planar", *_embedded(first), 0.01, remembering(), permutations=1000
    ).threshold
    results = []
    for size, when in CLUSTERS:
        begin, end = WHEN[when]
        cluster = random.uniform([0.5, 0.5, begin], [0.6, 0.6, end], (size, 3))
        later = np.vstack([cluster, random.uniform([0, 0, split], [1, 1, END], (LATER - size, 3))])
        order = np.argsort(later[:, 2])
        events = _embedded(np.vstack([first, later[order]]))
        statistics = config.build("planar").update(*events, math.inf).statistics[FIRST:]
        alarms = np.flatnonzero(statistics >= threshold)
        results.append((1, (order[: alarms[0] + 1] < size).sum()) if len(alarms) else (0, 0))
    return results


def tables():
    columns = []
    for name, factor in BANDWIDTHS.items():
        runs = np.array(on_all_cores(run, [(factor, seed) for seed in range(RUNS)]))
        cells = []
        for results, printed in zip(runs.swapaxes(0, 1), PRINTED[name].split("; "), strict=True):
            (alarms, *delay), seen = printed.split(), results[results[:, 1] > 0, 1]
            waited = f"{seen.mean():.1f} ({float(delay[0]):.1f})" if delay else "-"
            cells.append([f"{1000 * results[:, 0].mean():.0f} ({alarms})", waited])
        columns.append(cells)
    rows = [
        [size, when if size else "-", *(cell for pair in cells for cell in pair)]
        for (size, when), *cells in zip(CLUSTERS, *columns, strict=True)
    ]
    headings = [heading for name in BANDWIDTHS for heading in (f"alarms, {name}", "delay")]
    return table(["cluster's events", "when", *headings], rows)
