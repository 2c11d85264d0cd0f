"""The kernels of hubs and regular graphs, against dense algebra and lists of all graphs."""

from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from core.geography.maps import Map, Region
from core.methods.risk_map import carrying, graphs, hubs, regular
from core.methods.risk_map.classes import Adjacency, Hubs, Regular
from core.methods.risk_map.field import Priors
from validation.enumerated import matrix, precision, regular_graphs


def scattered(size):
    places = np.random.default_rng(size).uniform(0, 4, (size, 2)).tolist()
    return Map.of([Region(str(n), *place) for n, place in enumerate(places)], "planar")


def test_the_paper_s_weight_is_a_power_of_the_kilometres_and_a_half_at_50():
    kilometres = np.array([0.5, 50, 200])
    regions = [Region(str(km), 0, np.degrees(km / 6371.0088)) for km in (0, *kilometres)]
    map_ = Map.of(regions, "geographic", adjacency=[("0", str(km)) for km in kilometres])
    layer = Adjacency(kind="adjacency", decay={"half": 50}).layer(map_, np.ones(4))
    assert sorted(layer.weights) == pytest.approx([200**-0.177184, 0.5, 1], rel=1e-4)


@pytest.mark.parametrize("link", ["nearest", "within", "each_other", "serving"])
def test_hubs_have_the_edges_of_their_definition(link):
    map_, chosen, reach = scattered(20), [2, 3, 11, 19], 6 * (link == "nearest")
    apart = np.linalg.norm(map_.points[:, None] - map_.points, axis=2)
    wanted = {
        "nearest": [(hub, b) for hub in chosen for b in np.argsort(apart[hub])[: reach + 1]],
        "within": [(hub, b) for hub in chosen for b in np.flatnonzero(apart[hub] <= 2)],
        "each_other": [*combinations(chosen, 2)],
        "serving": [*combinations(chosen, 2), *enumerate(np.take(chosen, apart[chosen].argmin(0)))],
    }
    radius = 2 if link == "within" else None
    layer = Hubs(kind="hubs", link=link, radius=radius).layer(map_, np.full(20, 100.0))
    found = layer.pairs[hubs.edges(layer, np.append(np.isin(range(20), chosen), reach))]
    assert sorted(found.tolist()) == np.argwhere(np.triu(matrix(wanted[link], 20))).tolist()


def test_carried_parts_have_the_density_of_the_model_times_the_jacobian():
    random, size, (mean, local, spatial, rho) = np.random.default_rng(0), 14, (0.3, 7.0, 2.0, 0.9)
    pairs = np.array([(0, b) for b in range(1, 13)] + [(3, 7), (7, 9)])
    weights, expected = random.uniform(0.2, 1, len(pairs)), np.append(0, random.uniform(1, 50, 13))
    observed = random.poisson(expected).astype(float)
    evidence = carrying.evidence_about(observed, expected, random.normal(0, 0.2, size))
    position, work = carrying.hubs_last(pairs, random.permutation(size)), np.zeros((size, size))
    given = pairs, weights, evidence, np.array([mean, local, spatial, rho]), position, work

    def placed(scores):
        parts = np.empty((2, size))
        return parts, carrying.carry(*given, parts, scores.reshape(2, size), True)

    scores, back = random.normal(size=2 * size), np.empty((2, size))
    (parts, density), centre = placed(scores), placed(0 * scores)[0]
    jacobian = np.array([(placed(unit)[0] - centre).ravel() for unit in np.eye(2 * size)]).T
    field = spatial * precision(graphs.matrix(pairs, size, weights).toarray(), rho)
    risks = mean + parts.sum(axis=0)
    wanted = observed @ risks - expected @ np.exp(risks) + np.linalg.slogdet(jacobian)[1]
    wanted += (size * np.log(local * spatial) - local * parts[1] @ parts[1]) / 2
    assert density == pytest.approx(wanted - parts[0] @ field @ parts[0] / 2)
    assert carrying.carry(*given, parts, back, False) == pytest.approx(density)
    assert back.ravel() == pytest.approx(scores)
    joint = np.kron(np.ones((2, 2)), np.diag(evidence.curvatures))
    joint += np.block([[field, 0 * field], [0 * field, local * np.eye(size)]])
    assert jacobian.T @ joint @ jacobian == pytest.approx(np.eye(2 * size), abs=1e-9)
    slopes = np.tile(evidence.slopes - evidence.curvatures * mean, 2)
    assert joint @ centre.ravel() == pytest.approx(slopes)
    assert (position[0], work.any()) == (size - 1, False)


def test_regular_graphs_on_six_regions_are_drawn_from_their_law_given_theta():
    """Six is the fewest with odd degrees, and with regular graphs that are not connected."""
    theta, rho, priors = np.array([-0.9, -0.7, -0.4, 0.3, 0.8, 1.0]), 0.9, Priors(4.0, 1.0, 1.0)
    layer = Regular(kind="regular", chance=0.5, decay={"half": 2}).layer(scattered(6), np.ones(6))
    weights, exact = graphs.matrix(layer.pairs, 6, layer.weights).toarray(), {}
    for degree in range(2, 6):
        for pairs in (members := regular_graphs(6, degree)):
            field = precision(weights * matrix(pairs, 6), rho)
            mass = np.linalg.det(field) ** 0.5 / (1 + theta @ field @ theta / 2) ** 7
            exact[pairs] = mass * stats.binom.pmf(degree, 5, 0.5) / len(members)
    random, parameters, seen = np.random.default_rng(0), np.array([0, 1, 1, rho]), Counter()
    state = np.append(regular.first_graphs(layer, 6, random), 0)
    given = graphs.NO_PAIRS, np.empty(0), theta, parameters, priors, np.arange(6), np.zeros((6, 6))
    for _ in range(12_000):
        pairs, found, _ = regular.update(layer, state, *given, 12, random)
        joined = np.zeros((6, 6))
        joined[tuple(pairs.T)] = found
        parameters[2] = random.gamma(7) / (
            1 + theta @ precision(joined + joined.T, rho) @ theta / 2
        )
        seen[tuple(sorted(map(tuple, pairs.tolist())))] += 1
    assert seen.keys() <= exact.keys()

    def chances(masses):
        figures = [[*matrix(p, 6).ravel(), *(len(p) == np.arange(6, 16, 3))] for p in masses]
        return np.average(figures, axis=0, weights=list(masses.values()))

    assert chances(seen) == pytest.approx(chances(exact), abs=0.025)
