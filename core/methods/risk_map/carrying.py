"""Moves that carry θ and φ along, so that neither holds the graph or the variances in place.

With a normal curve in place of each region's likelihood, θ and φ are normal given the rest. A move
keeps their standard scores under that law, and so takes them to where the new graph or the new
variances would have them. It is accepted on the true posterior: a poor curve only slows it.
"""

import inspect
import math
import sys
import zlib
from typing import NamedTuple

import numpy as np

from core.methods.risk_map.field import Priors
from core.methods.risk_map.layers import clear, factor, form, layered, measure
from core.numerics.arrays import Floats, Function, Ints, kernel

_REVISION = zlib.crc32(inspect.getsource(sys.modules[__name__]).encode())

MANY_EDGES = 10
"""A region with more is numbered last, where its long row fills no other."""
VARIANCE_MOVES = 3


class Evidence(NamedTuple):
    """The counts, and each log likelihood as slope × x − curvature × x²/2 in the log risk x."""

    observed: Floats
    expected: Floats
    slopes: Floats
    curvatures: Floats


def evidence_about(observed: Floats, expected: Floats, log_risks: Floats) -> Evidence:
    fitted = expected * np.exp(np.where(expected > 0, log_risks, 0))
    return Evidence(observed, expected, observed - fitted + fitted * log_risks, fitted)


def carried(function: Function) -> Function:
    """Marks a kernel that uses this file, so that numba's cache follows changes here."""
    function.__qualname__ += f"_{_REVISION:08x}"
    return layered(function)


@kernel()
@layered
def update_variances(
    pairs: Ints,
    weights: Floats,
    evidence: Evidence,
    parameters: Floats,
    parts: Floats,
    priors: Priors,
    position: Ints,
    work: Floats,
    random: np.random.Generator,
) -> None:
    """Trades variance between the `parts`, θ and φ, and moves ρ."""
    position, size = hubs_last(pairs, position), len(position)
    scores, new_parts, trial = np.empty_like(parts), np.empty_like(parts), parameters.copy()
    determinant, _ = measure(pairs, weights, parameters[3], parts[0], position, work)
    density = carry(pairs, weights, evidence, parameters, position, work, parts, scores, False)
    degree = max(2 * weights.sum() / size, 1e-6) if len(pairs) else 1.0
    for move in range(VARIANCE_MOVES):
        _, local, spatial, rho = parameters
        jump = math.exp(random.standard_normal() * 4 * 0.2 ** random.random())
        trial[1], trial[2], trial[3], new_determinant = local, spatial, rho, determinant
        if move % 2:
            trial[3] = rho * jump / (1 - rho + rho * jump)
            new_determinant, _ = measure(pairs, weights, trial[3], parts[0], position, work)
        else:  # the sum of the variances stays, and the odds of θ's share of it jump
            share = local / (local + degree * spatial)
            trial[1] = local * (1 - share + share * jump)
            trial[2] = spatial * (1 - share + share * jump) / jump
        new = carry(pairs, weights, evidence, trial, position, work, new_parts, scores, True)
        gain = new - density + (new_determinant - determinant) / 2
        gain += priors.shape * math.log(trial[1] * trial[2] / (local * spatial))
        gain -= priors.rate * (trial[1] + trial[2] - local - spatial)
        gain += math.log(trial[3] * (1 - trial[3]) / (rho * (1 - rho)))
        if math.log(random.random()) < gain:
            density, determinant = new, new_determinant
            parameters[1], parameters[2], parameters[3] = trial[1], trial[2], trial[3]
            for region in range(size):
                parts[0, region], parts[1, region] = new_parts[0, region], new_parts[1, region]


@kernel()
def hubs_last(pairs: Ints, position: Ints) -> Ints:
    size = len(position)
    edges, moved, count = np.zeros(size, np.int64), np.empty(size, np.int64), 0
    for edge in range(len(pairs)):
        edges[position[pairs[edge, 0]]] += 1
        edges[position[pairs[edge, 1]]] += 1
    for last in (False, True):
        for row in range(size):
            if (edges[row] > MANY_EDGES) == last:
                moved[row] = count
                count += 1
    for region in range(size):
        edges[region] = moved[position[region]]
    return edges


@kernel(fastmath={"reassoc", "contract"})
@layered
def carry(
    pairs: Ints,
    weights: Floats,
    evidence: Evidence,
    parameters: Floats,
    position: Ints,
    work: Floats,
    parts: Floats,
    scores: Floats,
    to_parts: bool,
) -> float:
    """Fills the `parts`, θ and φ, from their standard `scores`, or else the scores from them.

    Returns the scores' log posterior density, less the priors and half of ln det(D − ρW).
    """
    observed, expected, slopes, curvatures = evidence
    mean, local, spatial, rho = parameters[0], parameters[1], parameters[2], parameters[3]
    size, root = len(position), math.sqrt(spatial)
    # With φ integrated out, θ has precision τθ LL' and mean (LL')⁻¹ `centre`.
    added, centre, rows = np.empty(size), np.empty(size), np.empty(size)
    for region in range(size):
        kept = local / (local + curvatures[region]) / spatial
        added[region] = kept * curvatures[region]
        centre[position[region]] = kept * (slopes[region] - curvatures[region] * mean)
    determinant, first = factor(pairs, weights, rho, added, position, work)
    for row in range(size):
        left = centre[row]
        for k in range(np.uint64(first[row]), np.uint64(row)):
            left -= work[row, k] * centre[k]
        centre[row] = left * work[row, row]
    # L'θ = L⁻¹ centre + scores / √τθ, solved for the one or the other.
    for region in range(size):
        row = position[region]
        rows[row] = centre[row] + scores[0, region] / root if to_parts else parts[0, region]
    for step in range(size):
        row = size - 1 - step if to_parts else step
        value = rows[row] * work[row, row] if to_parts else -rows[row]
        rows[row] = value if to_parts else rows[row] / work[row, row]
        for k in range(np.uint64(first[row]), np.uint64(row)):
            rows[k] -= work[row, k] * value
    clear(work, first)

    density, product = -determinant / 2, 1.0
    for region in range(size):
        row, precision = position[region], local + curvatures[region]
        theta = rows[row] if to_parts else parts[0, region]
        middle = (slopes[region] - curvatures[region] * (mean + theta)) / precision
        if to_parts:
            parts[0, region] = theta
            parts[1, region] = middle + scores[1, region] / math.sqrt(precision)
        else:
            scores[0, region] = (rows[row] - centre[row]) * root
            scores[1, region] = (parts[1, region] - middle) * math.sqrt(precision)
        risk = mean + theta + parts[1, region]
        if expected[region] > 0:
            density += observed[region] * risk - expected[region] * math.exp(risk)
        density -= local * parts[1, region] ** 2 / 2
        product *= local / precision
        if product < 1e-100:
            density, product = density + math.log(product) / 2, 1.0
    return float(density + (math.log(product) - spatial * form(pairs, weights, rho, parts[0])) / 2)
