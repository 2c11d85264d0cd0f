"""From the chains' draws to the figures of a risk map."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy

from core.geography.maps import Map
from core.methods.risk_map import graphs
from core.methods.risk_map.chains import Draws, RiskModel
from core.methods.risk_map.diagnostics import diagnose
from core.numerics.arrays import Floats, Ints

GOOD_R_HAT = 1.05
GOOD_SIZE = 100
EDGE_GAP = 0.3
"""Chains that differ by more on an edge's probability have not seen the same graphs."""
LEAST_LISTED = 0.05
MOST_EDGES = 20_000
BLOCK = 100


def summarise(
    map_: Map,
    model: RiskModel,
    chains: Sequence[Draws],
    threshold: float,
    pause: Callable[[], None],
) -> dict[str, Any]:
    regions, deviance, fitted = [], 0.0, 0.0
    for start in range(0, len(map_), BLOCK):
        block = slice(start, start + BLOCK)
        draws = np.stack([chain.log_risks[:, block].T for chain in chains], 1).astype(np.float64)
        observed, expected = model.observed[block], model.expected[block]
        logs, risks = draws.mean(axis=(1, 2)), np.exp(np.minimum(draws, 600))
        # With no data to bound a risk, its tail is so heavy that it has no mean.
        means = np.where(expected > 0, risks.mean(axis=(1, 2)), np.median(risks, axis=(1, 2)))
        deviance += _deviance(observed, expected, logs, means)
        fitted += _deviance(observed, expected, logs, np.exp(logs))
        columns = {
            "observed": observed.astype(np.int64),
            "expected": expected,
            "relative_risk": means,
            "exceedance": (risks > threshold).mean(axis=(1, 2)),
        } | _spread(risks)
        rows = _rows(columns)
        regions += [{"region": id_} | row for id_, row in zip(map_.ids[block], rows, strict=True)]
        pause()

    mean, local, spatial, rho = np.stack([chain.parameters.T for chain in chains], axis=1)
    named = {"mu": mean, "tau_phi": local, "tau_theta": spatial, "rho": rho}
    stochastic = bool(chains[0].graphs)
    if stochastic:
        named["edges"] = np.array([chain.edge_counts for chain in chains], np.float64)
    draws = np.array(list(named.values()))
    rows = _rows({"mean": draws.mean(axis=(1, 2))} | _spread(draws))
    gap = float(np.ptp([chain.edges for chain in chains], axis=0).max()) if stochastic else None
    r_hat = max(row["r_hat"] for row in regions + rows)
    size = min(row["effective_size"] for row in regions + rows)
    return {
        "model": "stochastic" if stochastic else "classical",
        "regions": regions,
        "parameters": dict(zip(named, rows, strict=True)),
        "dic": {
            "value": 2 * deviance - fitted,
            "mean_deviance": deviance,
            "effective_parameters": deviance - fitted,
        },
        "diagnostics": {
            "converged": r_hat < GOOD_R_HAT and size >= GOOD_SIZE and (gap or 0) <= EDGE_GAP,
            "r_hat": r_hat,
            "effective_size": size,
            "risks_r_hat": max(row["r_hat"] for row in regions),
            "edge_gap": gap,
            "draws": draws[0].size,
        },
    }


def sampled_graph(map_: Map, chains: Sequence[Draws], pause: Callable[[], None]) -> dict[str, Any]:
    chances = np.mean([chain.edges for chain in chains], axis=0).round(6)
    hubs = np.mean([chain.hubs for chain in chains], axis=0).round(6)
    pairs = np.argwhere(chances >= LEAST_LISTED)
    pairs = pairs[np.argsort(-chances[pairs[:, 0], pairs[:, 1]], kind="stable")[:MOST_EDGES]]
    kept = [graph for chain in chains for graph in chain.graphs]
    medoids = {
        "edges": kept[graphs.edge_medoid(kept, len(map_))],
        "paths": kept[graphs.path_medoid(kept, len(map_), pause)],
    }
    return {
        "edges": listed(map_, pairs, chances[pairs[:, 0], pairs[:, 1]]),
        "hubs": [
            {"region": map_.ids[region], "probability": float(hubs[region])}
            for region in np.argsort(-hubs, kind="stable")
            if hubs[region] >= LEAST_LISTED
        ],
        "medoids": {
            name: [[map_.ids[a], map_.ids[b]] for a, b in sorted(graph.tolist())]
            for name, graph in medoids.items()
        },
    }


def listed(map_: Map, pairs: Ints, chances: Floats) -> list[dict[str, Any]]:
    borders = set(map(tuple, graphs.borders(map_).tolist()))
    return [
        {"a": map_.ids[a], "b": map_.ids[b], "probability": chance, "adjacent": (a, b) in borders}
        for (a, b), chance in zip(pairs.tolist(), chances.tolist(), strict=True)
    ]


def warnings(diagnostics: dict[str, Any]) -> list[str]:
    if diagnostics["converged"]:
        return []
    gap = diagnostics["edge_gap"] or 0
    edges = f", and they differ by {gap:.2f} on an edge's probability" if gap > EDGE_GAP else ""
    doubtful = "no figure here can be relied on"
    if diagnostics["risks_r_hat"] < GOOD_R_HAT:
        doubtful = "they agree on the risks, but the other figures are in doubt"
    return [
        f"the chains have not converged: R-hat reaches {diagnostics['r_hat']:.2f} (it should be "
        f"under {GOOD_R_HAT}), the least effective sample size is "
        f"{diagnostics['effective_size']:.0f} (it should be {GOOD_SIZE} or more){edges}; "
        f"{doubtful}. Give more `sweeps` and `warm_up`"
    ]


def _spread(draws: Floats) -> dict[str, Floats]:
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=(1, 2))
    r_hat, size = diagnose(draws)
    return {"lower": lower, "upper": upper, "r_hat": r_hat, "effective_size": size.round()}


def _rows(columns: dict[str, Any]) -> list[dict[str, Any]]:
    values = (column.tolist() for column in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)]


def _deviance(observed: Floats, expected: Floats, logs: Floats, risks: Floats) -> float:
    """It is linear in the log risks and the risks, so their means give its mean."""
    constant = scipy.special.xlogy(observed, expected) - scipy.special.gammaln(observed + 1)
    return float(-2 * (constant + observed * logs - expected * risks).sum())
