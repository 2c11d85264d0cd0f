"""The risk map of a year of dengue in Brazil, against a plain NumPy sampler of the same model."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.plain_risk import Sampler
from benchmarks.report import Options, Table, duration
from core.methods.risk_map import graphs
from core.methods.risk_map.classes import Hubs
from core.methods.risk_map.diagnostics import diagnose
from validation.questions import risk_map
from validation.risk_maps import brazil

SWEEPS, WARM_UP = 10_000, 1000
LINKED = {"kind": "hubs", "link": "each_other"}
COLUMNS = ["graph", "sampler", "time", "a chain", "worst R-hat", "least ESS", "ESS a second"]


def run(options: Options) -> Iterator[Table]:
    _ours(127, "pruned", 2, sweeps=20)  # compiles the kernels
    yield Table(
        f"The classical model on 558 microregions in 2019: 4 chains of {SWEEPS:,} sweeps after "
        f"{WARM_UP:,}, on one core. R-hat and effective sample size (ESS) are of every risk and "
        "parameter. numba's time is the whole analysis; NumPy's is the sampling alone.",
        COLUMNS,
        _side_by_side("adjacency", 558, "adjacency", 4, None),
    )
    rows = _side_by_side("adjacency, linked hubs", 127, ["adjacency", LINKED], 2, LINKED)
    rows += [
        _row(name, "numba", 2, *_ours(127, name, 2)[:3]) for name in ("pruned", "spanning_tree")
    ]
    yield Table("The stochastic model on the southernmost 127, with 2 such chains.", COLUMNS, rows)


def _cases(size: int) -> Any:
    map_, observed = brazil(size)
    return map_, observed, map_.populations * observed.sum() / map_.populations.sum()


def _ours(size: int, graph: Any, chains: int, sweeps: int = SWEEPS) -> Any:
    cases, start = _cases(size), time.process_time()
    result = risk_map(*cases, graph=graph, chains=chains, sweeps=sweeps, warm_up=sweeps // 10)
    seconds, checks = time.process_time() - start, result["diagnostics"]
    return seconds, checks["r_hat"], checks["effective_size"], result["regions"]


def _side_by_side(name: str, size: int, graph: Any, chains: int, hubs: Any) -> list[list[str]]:
    *ours, regions = _ours(size, graph, chains)
    map_, observed, expected = _cases(size)
    adjacency = graphs.matrix(graphs.borders(map_), size).toarray()
    layer = hubs and Hubs(**hubs).layer(map_, map_.populations)
    start = time.process_time()
    samplers = (Sampler(observed, expected, adjacency, layer, seed) for seed in range(chains))
    draws = np.stack([sampler.run(WARM_UP, SWEEPS).T for sampler in samplers], axis=1)
    seconds, (r_hat, sizes) = time.process_time() - start, diagnose(draws)
    means, lower, upper = ([r[key] for r in regions] for key in ("relative_risk", "lower", "upper"))
    gaps = abs(np.exp(draws[:size]).mean(axis=(1, 2)) - means) / np.subtract(upper, lower)
    if gaps.max() > 0.25:
        raise SystemExit(f"the two samplers disagree on a risk, with the graph {name}")
    return [
        _row(name, "numba", chains, *ours),
        _row("", "NumPy", chains, seconds, r_hat.max(), sizes.min()),
    ]


def _row(name: str, by: str, chains: int, seconds: float, r_hat: float, size: float) -> list[str]:
    times = duration(seconds), duration(seconds / chains)
    return [name, by, *times, f"{r_hat:.3f}", f"{size:,.0f}", f"{size / seconds:.3g}"]
