"""The probability that an outbreak is in each region, from all its cases so far.

First the zones about the outbreak are weighed by their likelihood ratios, as in the posterior
process. That places an outbreak of few cases, which no region shows by itself. Then each region's
own count moves its probability, which gives a large outbreak its true shape.
"""

import math

import numpy as np

from core.numerics.arrays import Flags, Floats, Indices, Ints, kernel

BATCHING, DRIFT = 1.3, 0.1
"""With no outbreak, a region that expects M cases in n periods has the variance
BATCHING × M + M²/dn + (DRIFT × M)²."""
UNEVENNESS = 3.0
"""The shape of the gamma distribution of an outbreak's risk over its regions."""
SPILL, MOST_SPILT = 0.03, 0.002
"""A region has only an outbreak's travellers while it has this share of its rise, and at most
this share of its cases."""
SUREST = 0.95
"""However well its zone fits, so much is a region's probability before its own count."""
LEAST_EXPECTED = 1e-3


@kernel()
def by_zones(
    observed: Floats,
    expected: Floats,
    noise: float,
    chains: Ints,
    members: Indices,
    sizes: Indices,
    is_centre: Flags,
    is_ignored: Flags,
    may_be_whole: bool,
) -> Floats:
    """Each region's share of the weight of the zones about these centres. `noise` is 1/dn."""
    regions = len(observed)
    scores, best = np.empty(len(sizes)), -np.inf
    for chain in range(len(chains)):
        offset = link = chains[chain, 0]
        cases = mean = 0.0
        for zone in range(chains[chain, 1], chains[chain, 2]):
            scores[zone] = -np.inf
            if not (may_be_whole if sizes[zone] == regions else is_centre[members[offset]]):
                continue
            while link < offset + sizes[zone]:
                region = members[link]
                if not is_ignored[region]:
                    weight = 1 / (BATCHING + (noise + DRIFT**2) * expected[region])
                    cases += weight * observed[region]
                    mean += weight * max(expected[region], LEAST_EXPECTED)
                link += 1
            evidence = cases * math.log(cases / mean) - cases + mean if cases > mean else 0.0
            scores[zone] = evidence - math.log(regions / sizes[zone])
            best = max(best, scores[zone])
    shares, total = np.zeros(regions), 0.0
    for chain in range(len(chains)):
        for zone in range(chains[chain, 1], chains[chain, 2]):
            if scores[zone] > best - 12:
                weight = math.exp(scores[zone] - best)
                total += weight
                for link in range(chains[chain, 0], chains[chain, 0] + sizes[zone]):
                    shares[members[link]] += weight
    return shares / max(total, 1.0)


@kernel()
def by_regions(observed: Floats, expected: Floats, noise: float, priors: Floats) -> Floats:
    """From these priors. The outbreak's risk is found with them, by expectation-maximisation."""
    found = priors.copy()
    steady = max(1 / (noise + DRIFT**2), 2 * UNEVENNESS)
    for _ in range(2):
        cases = mean = 1e-12
        for region in range(len(found)):
            cases += found[region] * observed[region]
            mean += found[region] * max(expected[region], LEAST_EXPECTED)
        risk = max(cases / mean, 1.0)
        # A slight rise is never even enough for a region's own count to tell much.
        shape = min(UNEVENNESS * (risk / max(risk - 1, 1e-3)) ** 2, steady)
        for region in range(len(found)):
            count, usual = observed[region], max(expected[region], LEAST_EXPECTED)
            ratio = _log_chance(count, risk * usual, shape)
            spilt = min(SPILL * (risk - 1) * usual, MOST_SPILT * cases)
            ratio -= _log_chance(count, usual + spilt, steady)
            if count < usual:  # a fall is no sign of it, however uneven an outbreak may be
                ratio = min(ratio, 0.0)
            prior = min(priors[region], SUREST)
            against = (1 - prior) * math.exp(min(-ratio / BATCHING, 600.0))
            found[region] = prior / (prior + against + 1e-300)
    return found


@kernel(inline="always")
def _log_chance(count: float, mean: float, shape: float) -> float:
    """The negative binomial's, without the factorial."""
    spread = math.lgamma(count + shape) - math.lgamma(shape)
    return spread - shape * math.log1p(mean / shape) - count * math.log1p(shape / mean)
