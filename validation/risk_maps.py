"""The risk map against exact posteriors, its own promise, and Piroutek's scenarios."""

import csv
import gzip
from dataclasses import replace
from functools import cache
from itertools import combinations, product

import numpy as np
from scipy.spatial.distance import cdist

from core.geography.maps import Map, Region
from core.methods.risk_map import graphs
from validation import data, enumerated
from validation.enumerated import matrix, precision
from validation.questions import risk_map
from validation.report import on_all_cores, table

COVERAGE_RUNS, SCENARIO_RUNS = 150, 20
PRIORS = {"shape": 5, "rate": 1, "mean_deviation": 0.3}
SIDE = 6


def square():
    regions = [Region(str(n), n % SIDE, n // SIDE, None, 50) for n in range(SIDE**2)]
    pairs = [(n, n + 1) for n in range(SIDE**2) if (n + 1) % SIDE]
    pairs += [(n, n + SIDE) for n in range(SIDE**2 - SIDE)]
    return Map.of(regions, "planar", adjacency=[(str(a), str(b)) for a, b in pairs])


@cache
def brazil(size=558, year="2019"):
    """The southernmost microregions, and their dengue cases in one year."""

    def rows(name, opener=open):
        with opener(data.path(f"br_dengue_microregions/{name}"), "rt", encoding="utf-8") as file:
            return list(csv.DictReader(file))

    places = sorted(rows("regions.csv"), key=lambda row: float(row["lat"]))[:size]
    cases, people = {row["id"]: 0 for row in places}, {}
    for row in rows("counts.csv.gz", gzip.open):
        if row["region"] in cases and row["period"].startswith(year):
            cases[row["region"]] += int(row["count"])
            people[row["region"]] = float(row["population"])
    regions = [
        Region(row["id"], float(row["lon"]), float(row["lat"]), None, people[row["id"]])
        for row in places
    ]
    pairs = [(row["a"], row["b"]) for row in rows("adjacency.csv")]
    pairs = [(a, b) for a, b in pairs if a in cases and b in cases]
    return Map.of(regions, "geographic", adjacency=pairs), np.array(list(cases.values()))


def field(pairs, size, rho, tau, random):
    factor = np.linalg.cholesky(tau * precision(matrix(pairs, size), rho))
    return np.linalg.solve(factor.T, random.standard_normal(size))


def _exact_row(name):
    graph = enumerated.GRAPHS[name]
    count, prior, posterior, risks = enumerated.exact(graph, nodes=5)
    edges, found = enumerated.sampled(graph, sweeps=10_000)
    figures = abs(posterior - prior).max(), enumerated.gap(edges, posterior)
    return [name, count, *(f"{x:.3f}" for x in figures), f"{abs(found / risks - 1).max():.1%}"]


def exact():
    headings = ["class", "graphs", "data move an edge by", "largest error: edge", "risk"]
    return table(headings, on_all_cores(_exact_row, enumerated.GRAPHS))


COVERED = {
    "classical, with an island": ("adjacency", PRIORS),
    "classical, default priors": ("adjacency", {}),
    "pruned": ({"kind": "pruned", "connected": False}, PRIORS),
    "adjacency and linked hubs": (
        ["adjacency", {"kind": "hubs", "link": "each_other", "chance": 0.1}],
        PRIORS,
    ),
}


def covered(case):
    """Whether the intervals hold the risks, μ, τφ, τθ and ρ that a map was simulated from."""
    name, seed = case
    random, map_, (graph, priors) = np.random.default_rng(seed), square(), COVERED[name]
    if "island" in name:
        map_ = replace(map_, adjacency=tuple(pair for pair in map_.adjacency if "0" not in pair))
    pairs, size = graphs.borders(map_).tolist(), len(map_)
    if name == "pruned":
        pairs = [pair for pair in pairs if random.random() < 0.5]
    if "hubs" in name:
        pairs += combinations(np.flatnonzero(random.random(size) < 0.1), 2)
    local, spatial = random.gamma(PRIORS["shape"], 1 / PRIORS["rate"], 2)
    mean, rho = random.normal(0, PRIORS["mean_deviation"]), random.random()
    risks = np.exp(
        random.normal(mean, local**-0.5, size) + field(pairs, size, rho, spatial, random)
    )
    expected = np.exp(random.uniform(np.log(0.5), np.log(200), size))
    settings = {"graph": graph, "priors": priors, "chains": 2, "sweeps": 1000, "warm_up": 200}
    result = risk_map(map_, random.poisson(expected * risks), expected, seed=seed, **settings)
    intervals = [*result["regions"], *result["parameters"].values()]
    truths = [*risks, mean, local, spatial, rho]
    held = [i["lower"] <= truth <= i["upper"] for i, truth in zip(intervals, truths, strict=False)]
    return [np.mean(held[:size]), *held[size:]]


def coverage():
    found = np.array(on_all_cores(covered, product(COVERED, range(COVERAGE_RUNS))))
    rows = []
    for name, runs in zip(COVERED, np.split(found, len(COVERED)), strict=True):
        error = runs[:, 0].std(ddof=1) / len(runs) ** 0.5
        risks, *others = (f"{share:.1%}" for share in runs.mean(axis=0))
        rows.append([name, f"{risks} ± {error:.1%}", *others])
    return table(["model", "risks", "μ", "τφ", "τθ", "ρ"], rows)


def _uniform_tree(map_, random):
    """The edges by which a random walk first reaches each region."""
    (starts, around), here, ways = map_.graph, 0, {0: None}
    while len(ways) < len(map_):
        there = int(random.choice(around[starts[here] : starts[here + 1]]))
        ways.setdefault(there, (here, there))
        here = there
    return [way for way in ways.values() if way]


def lattice_tree(random):
    map_ = square()
    pairs = _uniform_tree(map_, random)
    logs = field(pairs, len(map_), 0.7, 1, random)
    return map_, pairs, logs, 0.1 * map_.populations, "spanning_tree"


def lattice_hubs(random):
    map_, people = square(), random.poisson(50, SIDE**2).astype(float)
    cities, reach = random.choice(len(map_), 3, replace=False), random.binomial(len(map_) - 2, 0.35)
    people[cities] *= 100
    apart, pairs = cdist(map_.places, map_.places), _uniform_tree(map_, random)
    for hub in cities[:2]:
        pairs += [(hub, b) for b in np.flatnonzero(apart[hub] <= np.sort(apart[hub])[reach])]
    hubs = {"kind": "hubs", "count": 2, "reach": 0.35, "by": "population"}
    logs = 1 + field(pairs, len(map_), 0.9, 1, random)
    return replace(map_, populations=people), pairs, logs, 0.1 * people, ["spanning_tree", hubs]


def _southern(random, link):
    map_, _ = brazil(127)
    size, weights = len(map_), np.log(map_.populations)
    count = max(random.binomial(size, 0.03), 1)
    hubs = random.choice(size, count, replace=False, p=weights / weights.sum())
    pairs, graph = list(combinations(hubs, 2)), [{"kind": "hubs", "link": link}]
    if link == "serving":
        pairs += enumerate(hubs[cdist(map_.points, map_.points[hubs]).argmin(axis=1)])
    else:
        pairs, graph = pairs + graphs.borders(map_).tolist(), ["adjacency", *graph]
    logs = random.normal(0, 0.1, size) + field(pairs, size, 0.99, 4, random)
    return map_, pairs, logs, map_.populations / 10_000, graph


SCENARIOS = {
    "lattice, a tree": lattice_tree,
    "lattice, a tree and two hubs": lattice_hubs,
    "127 regions, adjacency and linked hubs": lambda random: _southern(random, "each_other"),
    "127 regions, serving hubs": lambda random: _southern(random, "serving"),
}


def _compared(case):
    """Of each model: DIC, the errors, formula 13 from the truth for both medoids, convergence."""
    name, seed = case
    random = np.random.default_rng(seed)
    map_, pairs, logs, expected, graph = SCENARIOS[name](random)
    observed, true = random.poisson(expected * np.exp(logs)), matrix(pairs, len(map_))
    rows = []
    for classes in graph, "adjacency":
        result = risk_map(map_, observed, expected, graph=classes, chains=2, sweeps=4000, seed=seed)
        risks = np.array([region["relative_risk"] for region in result["regions"]])
        errors = [np.sqrt(np.mean(e**2)) for e in (risks - np.exp(logs), np.log(risks) - logs)]
        estimates = (result["medoids"] or dict.fromkeys("ab", map_.adjacency)).values()
        found = [matrix([map(map_.index.get, pair) for pair in e], len(map_)) for e in estimates]
        unlike = [abs(one - true).sum() / (one + true).sum() for one in found]
        rows.append([result["dic"]["value"], *errors, *unlike, result["diagnostics"]["converged"]])
    return rows


def scenarios():
    found = np.array(on_all_cores(_compared, product(SCENARIOS, range(SCENARIO_RUNS))))
    rows = []
    for name, runs in zip(SCENARIOS, np.split(found, len(SCENARIOS)), strict=True):
        for number, model in enumerate(["stochastic", "classical"]):
            ours, means = runs[:, number], runs[:, number].mean(axis=0)
            wins = (ours < runs[:, 1 - number]).sum(axis=0)
            figures = [f"{means[n]:.{d}f} ({wins[n]})" for n, d in enumerate([1, 3, 3])]
            graph = f"{means[3]:.2f}" + ("" if number else f", {means[4]:.2f}")
            rows.append(["" if number else name, model, *figures, graph, int(ours[:, 5].sum())])
    headings = ["scenario", "model", "DIC", "error of risk", "of log risk", "graph", "converged"]
    return table(headings, rows)


SECTIONS = {"risk_exact": exact, "risk_coverage": coverage, "risk_scenarios": scenarios}
