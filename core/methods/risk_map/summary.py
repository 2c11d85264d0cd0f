"""From the chains' draws to the figures of a risk map."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy

from core.geography.maps import Map
from core.methods.risk_map import graphs
from core.methods.risk_map.chains import Draws, RiskModel
from core.methods.risk_map.diagnostics import diagnose
from core.methods.risk_map.result import (
    Diagnostics,
    GraphEdge,
    GraphPosterior,
    Parameter,
    RegionRisk,
    Risks,
    Spread,
)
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
) -> Risks:
    regions: list[RegionRisk] = []
    deviance = fitted = 0.0
    for start in range(0, len(map_), BLOCK):
        block = slice(start, start + BLOCK)
        draws = np.stack([chain.log_risks[:, block].T for chain in chains], 1).astype(np.float64)
        observed, expected = model.observed[block], model.expected[block]
        logs, risks = draws.mean(axis=(1, 2)), np.exp(np.minimum(draws, 600))
        # With no data to bound a risk, its tail is so heavy that it has no mean.
        means = np.where(expected > 0, risks.mean(axis=(1, 2)), np.median(risks, axis=(1, 2)))
        deviance += _deviance(observed, expected, logs, means)
        fitted += _deviance(observed, expected, logs, np.exp(logs))
        exceedances = (risks > threshold).mean(axis=(1, 2))
        regions += [
            {
                "region": region,
                "observed": int(observed[n]),
                "expected": float(expected[n]),
                "relative_risk": float(means[n]),
                "exceedance": float(exceedances[n]),
                **spread,
            }
            for n, (region, spread) in enumerate(zip(map_.ids[block], _spreads(risks), strict=True))
        ]
        pause()

    mean, local, spatial, rho = np.stack([chain.parameters.T for chain in chains], axis=1)
    named = {"mu": mean, "tau_phi": local, "tau_theta": spatial, "rho": rho}
    stochastic = bool(chains[0].graphs)
    if stochastic:
        named["edges"] = np.array([chain.edge_counts for chain in chains], np.float64)
    draws = np.array(list(named.values()))
    rows: list[Parameter] = [
        {"mean": middle, **spread}
        for middle, spread in zip(draws.mean(axis=(1, 2)).tolist(), _spreads(draws), strict=True)
    ]
    spreads: list[Spread] = [*regions, *rows]
    gap = float(np.ptp([chain.edges for chain in chains], axis=0).max()) if stochastic else None
    r_hat = max(row["r_hat"] for row in spreads)
    size = min(row["effective_size"] for row in spreads)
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


def sampled_graph(map_: Map, chains: Sequence[Draws], pause: Callable[[], None]) -> GraphPosterior:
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


def listed(map_: Map, pairs: Ints, chances: Floats) -> list[GraphEdge]:
    borders = set(map(tuple, graphs.borders(map_).tolist()))
    return [
        {"a": map_.ids[a], "b": map_.ids[b], "probability": chance, "adjacent": (a, b) in borders}
        for (a, b), chance in zip(pairs.tolist(), chances.tolist(), strict=True)
    ]


def warnings(diagnostics: Diagnostics) -> list[str]:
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


def _spreads(draws: Floats) -> list[Spread]:
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=(1, 2))
    r_hat, size = diagnose(draws)
    rows = np.column_stack([lower, upper, r_hat, size.round()]).tolist()
    return [Spread(lower=a, upper=b, r_hat=c, effective_size=d) for a, b, c, d in rows]


def _deviance(observed: Floats, expected: Floats, logs: Floats, risks: Floats) -> float:
    """It is linear in the log risks and the risks, so their means give its mean."""
    constant = scipy.special.xlogy(observed, expected) - scipy.special.gammaln(observed + 1)
    return float(-2 * (constant + observed * logs - expected * risks).sum())
