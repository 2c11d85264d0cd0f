"""The scans as their formulas read."""

import math

import numpy as np
from scipy.special import xlogy


def likelihood_ratio(model, cases, mean, total=0, everyone=0):
    if cases <= mean * (1 + 1e-12) or mean <= 0:
        return 0.0
    if model == "expectation":
        return cases * math.log(cases / mean) - cases + mean
    if cases < 2:
        return 0.0
    if model == "bernoulli":
        people = round(mean * everyone / total)
        inside, outside = _binomial(cases, people), _binomial(total - cases, everyone - people)
        return inside + outside - _binomial(total, everyone)
    return cases * math.log(cases / mean) + xlogy(total - cases, (total - cases) / (total - mean))


def _binomial(cases, people):
    return xlogy(cases, cases / people) + xlogy(people - cases, 1 - cases / people)


def cylinder_scores(model, observed, expected, zones, spans, excess=0.0, **totals):
    """By zone, then (first, last) period."""
    scores = np.zeros((len(zones), len(spans)))
    for zone in range(len(zones)):
        for n, (first, last) in enumerate(spans):
            y, e = (table[first : last + 1, zones.regions(zone)] for table in (observed, expected))
            if model == "score":
                u, w = np.arange(1, len(y) + 1)[:, None], 1 + e * excess
                spread = math.sqrt((u * u * e / w).sum())
                scores[zone, n] = max((u * (y - e) / w).sum() / spread, 0) if spread else 0
            else:
                scores[zone, n] = likelihood_ratio(model, y.sum(), e.sum(), **totals)
    return scores


def grow(seed, observed, expected, map_, doubly, most, longest, score):
    borders = {(map_.index[a], map_.index[b]) for a, b in map_.adjacency}

    def joined(a, b):
        near = a[1] == b[1] or (a[1], b[1]) in borders or (b[1], a[1]) in borders
        return near and abs(a[0] - b[0]) <= 1

    def value(cells):
        return score(sum(observed[c] for c in cells), sum(expected[c] for c in cells))

    cells = [seed]
    while len(cells) < most and expected[seed] > 0:
        needed = 2 if doubly and len(cells) >= 2 else 1
        options = [
            [*cells, cell]
            for cell in np.ndindex(observed.shape)
            if cell not in cells
            and sum(joined(cell, member) for member in cells) >= needed
            and np.ptp([period for period, _ in [*cells, cell]]) < longest
        ]
        best = max(options, key=value, default=cells)
        if value(best) <= value(cells) + 1e-9:
            break
        cells = best
    return value(cells), sorted(cells)


def joint_score(model, cases, people, regions, steps, by_step, signed, least):
    """Of one cylinder. The tables are by data set, step and region."""
    score = counted = 0
    for y, n in zip(cases, people, strict=True):
        inside, size = y[steps][:, regions].sum(), n[steps][:, regions].sum()
        total, everyone = (y[steps].sum(), n[steps].sum()) if by_step else (y.sum(), n.sum())
        mean = size * total / everyone
        if model == "bernoulli":
            ratio = _binomial(inside, size) + _binomial(total - inside, everyone - size)
            ratio -= _binomial(total, everyone)
        elif total:
            ratio = xlogy(inside, inside / mean)
            ratio += xlogy(total - inside, (total - inside) / (total - mean))
        else:
            ratio = 0
        if signed or inside > mean * (1 + 1e-12):
            score, counted = score + math.copysign(ratio, inside - mean), counted + inside
    return max(score, 0) if counted >= least else 0
