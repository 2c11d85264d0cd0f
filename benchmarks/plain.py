"""The baseline: the area detectors' default forms in plain, vectorised NumPy.

They are incremental and use running sums along each region's nearest neighbours, as the kernels
do. They give the statistic alone, with no cluster.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import gammaln

from core.geography.zones import Zones
from core.numerics.arrays import Floats

Step = Callable[[Floats, Floats], float]


def _summer(zones: Zones) -> Callable[[Floats], Floats]:
    """From values by region to their sums by zone, on the last axis."""
    starts, chain = np.unique(zones.offsets, return_inverse=True)
    links = np.minimum(starts[:, None] + np.arange(zones.sizes.max()), len(zones.members) - 1)
    nearest, ends = zones.members[links], chain * links.shape[1] + zones.sizes - 1

    def by_zone(values: Floats) -> Floats:
        sums = values.take(nearest, axis=-1).cumsum(axis=-1)
        at_ends: Floats = sums.reshape(*values.shape[:-1], -1).take(ends, axis=-1)
        return at_ends

    return by_zone


def _log_sum(values: Floats, axis: int | None = None) -> Any:
    top = values.max(axis=axis)
    return top + np.log(np.exp(values - top).sum(axis=axis))


def _started(table: Floats, window: int) -> Floats:
    """With a row of zeros for the newest start, and no more rows than the window."""
    return np.concatenate([np.zeros((1, *table.shape[1:])), table[: window - 1]])


def shiryaev_roberts(config: Any, zones: Zones) -> Step:
    by_zone, risks = _summer(zones), np.array(config.risks)[:, None]
    recent: deque[Floats] = deque(maxlen=config.window)

    def step(observed: Floats, expected: Floats) -> float:
        recent.appendleft(by_zone(observed * np.log(risks) - expected * (risks - 1)))
        ratios, by_start = np.zeros_like(recent[0]), []
        for period in recent:
            ratios += period
            by_start.append(_log_sum(ratios))
        return float(_log_sum(np.array(by_start))) - math.log(len(zones) * len(risks))

    return step


def alr(config: Any, zones: Zones) -> Step:
    by_zone = _summer(zones)
    tables = [np.zeros((0, len(zones)))] * 3

    def step(observed: Floats, expected: Floats) -> float:
        cases, mean = by_zone(observed), by_zone(expected)
        ratios, past_cases, past_mean = (_started(table, config.window) for table in tables)
        risk = np.maximum(past_cases / np.maximum(past_mean, 1e-300), 1)
        ratios += cases * np.log(risk) - mean * (risk - 1)
        rho = config.smoothing
        tables[:] = ratios, cases + rho * past_cases, mean + rho * past_mean
        return float(_log_sum(ratios.max(axis=0))) - math.log(len(zones))

    return step


def bayes_factor(config: Any, zones: Zones) -> Step:
    by_zone = _summer(zones)
    members = np.concatenate([zones.regions(zone) for zone in range(len(zones))])
    firsts = np.cumsum(zones.sizes) - zones.sizes
    priors = np.full((2, zones.region_count), config.prior)
    products = np.zeros((0, len(zones)))

    def predictive(y: Floats, e: Floats, a: Floats, b: Floats) -> Any:
        return gammaln(y + a) - gammaln(a) - a * np.log1p(e / b) - y * np.log(b + e)

    def step(observed: Floats, expected: Floats) -> float:
        nonlocal priors, products
        a, b = np.maximum(config.discount * priors, 1e-6) if config.learn else priors
        gammas = by_zone(config.rho / (1 + (1 - config.rho) * b / expected)) / zones.sizes
        gamma = np.repeat(gammas, zones.sizes)
        cells = observed[members], expected[members], gamma * a[members], gamma * b[members]
        factors = np.add.reduceat(predictive(*cells), firsts)
        factors -= by_zone(predictive(observed, expected, a, b))
        factors = np.where(by_zone(observed - expected * a / b) > 0, factors, factors.clip(max=0))
        priors = np.stack([a + observed, b + expected]) if config.learn else priors
        products = _started(products, config.window) + factors
        return float(products.max()) - math.log(2 * len(zones) * config.window)

    return step


def posterior(config: Any, zones: Zones) -> Step:
    """Its fixed grid of risks is enough for this map's small counts, though not for large ones."""
    by_zone, law = _summer(zones), stats.gamma(config.shape, scale=1 / config.shape)
    risks = np.geomspace(0.02, 12, 200)
    outside = law.pdf(risks) * risks
    inside = outside * config.m * law.cdf(risks) ** (config.m - 1)
    log_priors = -config.size_penalty * zones.extents
    log_priors -= _log_sum(log_priors)
    stay = config.p0 ** (1 / config.window)
    ratios = np.zeros((0, len(zones)))

    def step(observed: Floats, expected: Floats) -> float:
        nonlocal ratios
        likelihoods = np.exp(np.outer(observed, np.log(risks)) - np.outer(expected, risks))
        factors = np.log((likelihoods @ inside) / (likelihoods @ outside))
        ratios = _started(ratios, config.window) + by_zone(factors)
        starts = np.log((1 - stay) * stay ** np.arange(len(ratios)))[::-1, None]
        terms = _log_sum(ratios + starts, axis=0) + log_priors
        return math.exp(terms.max() - np.logaddexp(_log_sum(terms), len(ratios) * math.log(stay)))

    return step
