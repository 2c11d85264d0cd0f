"""The exact posterior of a risk map on five regions: every graph listed, and the rest integrated.

It follows the definitions, and shares nothing with the sampler.
"""

import math
from collections import defaultdict
from itertools import combinations, pairwise, product

import numpy as np
from scipy import special, stats
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from core.geography.maps import Map, Region
from validation.questions import risk_map

PLACES = np.array([[0, 0], [1, 0.1], [1.2, 1], [0.1, 1.3], [0.7, 2.4]])
PEOPLE = np.array([10.0, 300, 40, 90, 20])
BORDERS = [(0, 1), (0, 3), (1, 2), (2, 3), (2, 4), (3, 4)]
OBSERVED, EXPECTED = np.array([8, 10, 70, 55, 20]), np.full(5, 22.0)
PRIORS = {"shape": 4, "rate": 1, "mean_deviation": 0.5}
ALL = list(combinations(range(5), 2))
APART = cdist(PLACES, PLACES)

GRAPHS = {
    "adjacency": [{"kind": "adjacency"}],
    "spanning trees": [{"kind": "spanning_tree", "among": "adjacency"}],
    "spanning trees of all pairs": [{"kind": "spanning_tree", "among": "all"}],
    "pruned, connected": [{"kind": "pruned", "chance": 0.4, "connected": True}],
    "pruned, with islands": [{"kind": "pruned", "chance": None, "connected": False}],
    "extended": [{"kind": "adjacency"}, {"kind": "extended", "chance": 0.3, "connected": False}],
    "nearest": [{"kind": "nearest", "most": 4}],
    "distance": [{"kind": "distance", "most": 2}],
    "regular": [{"kind": "regular"}],
    "regular, decayed, with adjacency": [
        {"kind": "adjacency", "weight": 0.3},
        {"kind": "regular", "chance": 0.4, "decay": {"full": 0.9, "half": 1.2}},
    ],
    "pruned, decayed": [{"kind": "pruned", "connected": False, "decay": {"half": 1.2}}],
    "both high": [{"kind": "covariate", "rule": "both_high"}],
    "difference": [{"kind": "covariate", "rule": "difference"}],
    "hubs to their nearest": [{"kind": "hubs", "link": "nearest", "chance": 0.3, "reach": 0.5}],
    "hubs serving": [{"kind": "hubs", "link": "serving", "chance": 0.3}],
    "hubs within a radius, decayed": [
        {"kind": "hubs", "link": "within", "radius": 1.6, "chance": 0.3, "decay": {"half": 1.3}}
    ],
    "trees and linked hubs, weighted": [
        {"kind": "spanning_tree", "among": "adjacency", "weight": 0.7},
        {"kind": "hubs", "link": "each_other", "chance": 0.4, "count": 2, "weight": 0.5},
    ],
}


def matrix(pairs, size=5):
    joined = np.zeros((size, size))
    for a, b in pairs:
        joined[a, b] = joined[b, a] = a != b
    return joined


def precision(joined, rho):
    degrees = joined.sum(axis=1)
    return np.diag(np.where(degrees > 0, degrees, 1)) - rho * joined


def weights(settings):
    """What each pair weighs where it is an edge."""
    decay = {"full": 1} | settings.get("decay", {"half": math.inf})
    beta = math.log(0.5) / math.log(decay["half"] / decay["full"])
    return settings.get("weight", 1) * (np.maximum(APART, decay["full"]) / decay["full"]) ** beta


def regular_graphs(size, degree):
    """Those that are connected."""
    found = []
    for some in combinations(combinations(range(size), 2), size * degree // 2):
        is_regular = (np.bincount(np.ravel(some), minlength=size) == degree).all()
        if is_regular and connected_components(matrix(some, size))[0] == 1:
            found.append(some)
    return found


def members(settings):
    """Each graph of a class, with a number in proportion to its prior."""
    nearest = [np.argsort(row)[1:] for row in APART]
    match kind := settings["kind"]:
        case "adjacency":
            yield BORDERS, 1
        case "spanning_tree" | "pruned" | "extended":
            pairs = ALL if kind == "extended" or settings.get("among") == "all" else BORDERS
            for size in [4] if kind == "spanning_tree" else range(len(pairs) + 1):
                chance = settings.get("chance", 0.5)
                prior = (
                    (chance / (1 - chance)) ** size if chance else 1 / math.comb(len(pairs), size)
                )
                for some in combinations(pairs, size):
                    whole = connected_components(matrix(some))[0] == 1
                    if whole or not settings.get("connected", True):
                        yield some, prior
        case "nearest":
            for k in range(1, settings["most"] + 1):
                yield [(a, b) for a in range(5) for b in nearest[a][:k]], 1
        case "distance":
            for low, high in pairwise(
                [*np.unique(APART[settings["most"] > APART]), settings["most"]]
            ):
                yield [pair for pair in ALL if APART[pair] <= low], high - low
        case "regular":
            for degree in range(1, 5):
                found, chance = regular_graphs(5, degree), settings.get("chance")
                prior = stats.binom.pmf(degree, 4, chance) if chance else 1
                yield from ((some, prior / len(found)) for some in found)
        case "covariate":
            high = settings["rule"] == "both_high"
            figure = np.minimum.outer(PEOPLE, PEOPLE) if high else abs(PEOPLE[:, None] - PEOPLE)
            for below, above in pairwise(np.unique(figure)):
                yield [pair for pair in ALL if figure[pair] >= above], above - below
        case "hubs":
            for size in [settings["count"]] if "count" in settings else range(6):
                sets = {s: np.log(PEOPLE[list(s)]).prod() for s in combinations(range(5), size)}
                for hubs, weight in sets.items():
                    prior = (
                        stats.binom.pmf(size, 5, settings["chance"]) * weight / sum(sets.values())
                    )
                    links = list(combinations(hubs, 2))
                    if settings["link"] == "serving" and hubs:
                        links += [(a, hubs[APART[a, hubs].argmin()]) for a in range(5)]
                    if settings["link"] == "within":
                        near = settings["radius"] >= APART
                        links = [(hub, b) for hub in hubs for b in np.flatnonzero(near[hub])]
                    if settings["link"] != "nearest":
                        yield links, prior
                        continue
                    for k in range(4):
                        links = [(hub, b) for hub in hubs for b in nearest[hub][:k]]
                        yield links, prior * stats.binom.pmf(k, 3, settings["reach"])


def _gamma_nodes(shape, rate, count):
    nodes, weights = special.roots_genlaguerre(count, shape - 1)
    return nodes / rate, weights / weights.sum()


def exact(graph, nodes=4):
    """The edges' prior and posterior probabilities, and the mean relative risks.

    As a function of a region's risk the likelihood is a gamma density, and so is a precision's
    prior, so Gauss-Laguerre quadrature suits both. Given those and ρ, the log risks are normal.
    """
    priors = defaultdict(float)
    for parts in product(*(list(members(settings)) for settings in graph)):
        layers = (weights(s) * matrix(p) for s, (p, _) in zip(graph, parts, strict=True))
        priors[np.minimum(sum(layers), 1).tobytes()] += math.prod(prior for _, prior in parts)
    each = [_gamma_nodes(y, e, nodes) for y, e in zip(OBSERVED, EXPECTED, strict=True)]
    risks, masses = (np.array(list(product(*part))) for part in zip(*each, strict=True))
    squares = np.einsum("ia,ib->iab", np.log(risks), np.log(risks)).reshape(len(risks), -1)
    taus, tau_masses = _gamma_nodes(PRIORS["shape"], PRIORS["rate"], 2 * nodes)
    roots, root_masses = special.roots_sh_legendre(2 * nodes)  # ρ = 1 − root², for the steep end
    outer = np.einsum("i,j,k->ijk", tau_masses, tau_masses, 2 * roots * root_masses).ravel()

    before, after, means, total = np.zeros((5, 5)), np.zeros((5, 5)), np.zeros(5), 0
    for key, prior in priors.items():
        joined = np.frombuffer(key).reshape(5, 5)
        fields = np.linalg.inv([precision(joined, 1 - root**2) for root in roots])
        spreads = np.eye(5) / taus[:, None, None, None, None] + fields / taus[:, None, None, None]
        spreads = spreads.reshape(-1, 5, 5) + PRIORS["mean_deviation"] ** 2
        densities = np.exp(-squares @ np.linalg.inv(spreads).reshape(len(spreads), -1).T / 2)
        mass = prior * masses.prod(axis=1) * (densities @ (outer / np.sqrt(np.linalg.det(spreads))))
        before += prior * (joined > 0) / sum(priors.values())
        after += mass.sum() * (joined > 0)
        means += mass @ risks
        total += mass.sum()
    return len(priors), before, after / total, means / total


def sampled(graph, **settings):
    """The edges' probabilities, NaN where they are too low to be listed, and the mean risks."""
    regions = [Region(str(n), *PLACES[n], None, PEOPLE[n]) for n in range(5)]
    map_ = Map.of(regions, "planar", adjacency=[(str(a), str(b)) for a, b in BORDERS])
    result = risk_map(map_, OBSERVED, EXPECTED, graph=graph, priors=PRIORS, **settings)
    edges = np.full((5, 5), np.nan)
    for edge in result["edges"]:
        a, b = int(edge["a"]), int(edge["b"])
        edges[a, b] = edges[b, a] = edge["probability"]
    return edges, np.array([region["relative_risk"] for region in result["regions"]])


def gap(found, wanted):
    """The largest error. An edge that is not listed is said to be under 0.05."""
    return np.where(np.isnan(found), np.maximum(wanted - 0.05, 0), abs(found - wanted)).max()
