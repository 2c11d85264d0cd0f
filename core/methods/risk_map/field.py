"""Sweeps over the risks and their variances, on a graph that is held still.

    y ~ Poisson(e exp(μ + φ + θ)),  φ ~ N(0, 1/τφ),  θ ~ N(0, inverse of τθ(D − ρW))

Gibbs steps alone crawl here, since the data see only the sum φ + θ. So each part is also rescaled
together with its precision, once against the likelihood and once against the other part.
"""

import math
from typing import NamedTuple

import numpy as np

from core.numerics.arrays import Floats, Ints, kernel

MEAN, LOCAL, SPATIAL, RHO = range(4)
"""Positions of μ, τφ, τθ and ρ among a chain's parameters."""
WIDEST_LOGIT = 14.0
"""Of ρ. The prior has less than 2 millionths beyond it."""
JOINT_MOVES = 5


class Priors(NamedTuple):
    """The priors' parameters, as the kernels take them."""

    shape: float
    rate: float
    """Both precisions are gamma."""
    mean_deviation: float


@kernel()
def sweep(
    observed: Floats,
    expected: Floats,
    pairs: Ints,
    weights: Floats,
    log_determinants: Floats,
    priors: Priors,
    parameters: Floats,
    theta: Floats,
    phi: Floats,
    steps: Floats,
    tuning: float,
    sweeps: int,
    random: np.random.Generator,
) -> None:
    """Changes `parameters`, `theta` and `phi`, and while `tuning` is above 0 also `steps`.

    `log_determinants` is of D − ρW at even steps of logit ρ. If it is empty, ρ stays as it is.
    """
    size = len(theta)
    degrees, last = np.zeros(size), np.full(size, -1)
    earlier = np.empty(2 * len(pairs), np.int64)  # each region's ends of edges, as a linked list
    for end in range(2 * len(pairs)):
        region = pairs[end // 2, end % 2]
        degrees[region] += weights[end // 2]
        earlier[end], last[region] = last[region], end
    for region in range(size):
        if last[region] < 0:
            degrees[region] = 1.0
    new_theta, new_phi = np.empty(size), np.empty(size)

    for _ in range(sweeps):
        mean, local, spatial, rho = parameters[0], parameters[1], parameters[2], parameters[3]
        for region in range(size):
            around, end = 0.0, last[region]
            while end >= 0:
                around += weights[end // 2] * theta[pairs[end // 2, 1 - end % 2]]
                end = earlier[end]
            centre, pull = rho * around / degrees[region], spatial * degrees[region]
            # The log risk with this region's θ integrated out, and then θ given the log risk.
            risk = _log_risk(
                mean + theta[region] + phi[region],
                observed[region],
                expected[region],
                mean + centre,
                local * pull / (local + pull),
                random.random(),
                random.random(),
            )
            theta[region] = (pull * centre + local * (risk - mean)) / (pull + local)
            theta[region] += random.standard_normal() / math.sqrt(pull + local)
            phi[region] = risk - mean - theta[region]

        # μ trades a constant with φ, then with θ. The risks stay as they are.
        vague = 1 / priors.mean_deviation**2
        for part in range(2):
            values, precision, pulled = theta if part else phi, vague, -vague * mean
            for region in range(size):
                pull = local
                if part:
                    pull = spatial * degrees[region] * (1 - rho if last[region] >= 0 else 1.0)
                precision += pull
                pulled += pull * values[region]
            shift = pulled / precision + random.standard_normal() / math.sqrt(precision)
            mean += shift
            for region in range(size):
                values[region] -= shift

        squares, own, shared = _forms(phi, theta, pairs, weights, degrees)
        shape = priors.shape + size / 2
        for _ in range(4 if len(log_determinants) else 0):  # with τθ integrated out
            logit = math.log(rho / (1 - rho))
            trial = logit + random.standard_normal() * 3 * 0.03 ** random.random()
            if abs(trial) < WIDEST_LOGIT:
                other = 1 / (1 + math.exp(-trial))
                gain = (_read(log_determinants, trial) - _read(log_determinants, logit)) / 2
                gain += math.log(other * (1 - other) / (rho * (1 - rho)))
                gain -= shape * math.log(2 * priors.rate + own - other * shared)
                gain += shape * math.log(2 * priors.rate + own - rho * shared)
                if math.log(random.random()) < gain:
                    rho = other
        local = random.standard_gamma(shape) / (priors.rate + squares / 2)
        spatial = random.standard_gamma(shape) / (priors.rate + (own - rho * shared) / 2)

        fit = _log_likelihood(observed, expected, mean, theta, phi)
        cost = local * (squares / 2 + priors.rate) + vague * mean**2 / 2
        cost += spatial * ((own - rho * shared) / 2 + priors.rate)
        for move in range(JOINT_MOVES):
            # 0 shifts μ; 1 and 2 stretch φ and θ; 3 and 4 do so at the other's expense.
            jump = steps[move] * random.standard_normal()
            of_phi = math.exp(jump) if move % 2 == 1 else 1.0
            of_theta = math.exp(jump) if move > 0 and move % 2 == 0 else 1.0
            traded = 1.0 if move > 2 else 0.0
            for region in range(size):
                new_phi[region] = of_phi * phi[region] + traded * (1 - of_theta) * theta[region]
                new_theta[region] = of_theta * theta[region] + traded * (1 - of_phi) * phi[region]
            new_mean = mean if move else mean + jump
            new_local, new_spatial = local / of_phi**2, spatial / of_theta**2
            new_fit = fit
            if not traded:
                new_fit = _log_likelihood(observed, expected, new_mean, new_theta, new_phi)
            squares, own, shared = _forms(new_phi, new_theta, pairs, weights, degrees)
            new_cost = new_local * (squares / 2 + priors.rate) + vague * new_mean**2 / 2
            new_cost += new_spatial * ((own - rho * shared) / 2 + priors.rate)
            # The stretch's Jacobian cancels the normal density's constant.
            gain = new_fit - fit - new_cost + cost - (2 * priors.shape * jump if move else 0.0)
            accepted = math.log(random.random()) < gain
            if accepted:
                mean, local, spatial = new_mean, new_local, new_spatial
                fit, cost = new_fit, new_cost
                for region in range(size):
                    phi[region], theta[region] = new_phi[region], new_theta[region]
            steps[move] *= math.exp(tuning * (accepted - 0.44))
        parameters[0], parameters[1], parameters[2], parameters[3] = mean, local, spatial, rho


@kernel()
def _log_risk(
    current: float,
    observed: float,
    expected: float,
    centre: float,
    precision: float,
    place: float,
    chance: float,
) -> float:
    """One Metropolis-Hastings step, given two uniform draws. It proposes from a logistic
    distribution at the mode, so it needs no tuning for a count of 0 or of a million."""
    mode, curvature = centre, precision
    if observed > 0:
        mode = precision * centre + observed * math.log(observed / expected)
        mode /= precision + observed
    for _ in range(100):
        fitted = expected * math.exp(mode)
        curvature = fitted + precision
        step = (observed - fitted - precision * (mode - centre)) / curvature
        mode += min(step, 1.0)
        if step * step * curvature < 0.1:
            break
    scale = 0.6 / math.sqrt(curvature)
    trial = mode + scale * math.log(place / (1 - place))
    away = abs(current - mode) / scale
    gain = observed * (trial - current) - expected * (math.exp(trial) - math.exp(current))
    gain -= precision * ((trial - centre) ** 2 - (current - centre) ** 2) / 2 + away
    bar = chance * place * (1 - place) * (1 + math.exp(-away)) ** 2
    return trial if math.log(bar) < gain else current


@kernel()
def _forms(
    phi: Floats, theta: Floats, pairs: Ints, weights: Floats, degrees: Floats
) -> tuple[float, float, float]:
    """φ'φ, θ'Dθ and θ'Wθ."""
    squares = own = shared = 0.0
    for region in range(len(phi)):
        squares += phi[region] * phi[region]
        own += degrees[region] * theta[region] * theta[region]
    for edge in range(len(pairs)):
        shared += 2 * weights[edge] * theta[pairs[edge, 0]] * theta[pairs[edge, 1]]
    return squares, own, shared


@kernel()
def _log_likelihood(
    observed: Floats, expected: Floats, mean: float, theta: Floats, phi: Floats
) -> float:
    total = 0.0
    for region in range(len(phi)):
        risk = mean + theta[region] + phi[region]
        total += observed[region] * risk - expected[region] * math.exp(risk)
    return total


@kernel()
def _read(table: Floats, logit: float) -> float:
    place = (logit + WIDEST_LOGIT) / (2 * WIDEST_LOGIT) * (len(table) - 1)
    low = min(int(place), len(table) - 2)
    value: float = table[low] + (place - low) * (table[low + 1] - table[low])
    return value
