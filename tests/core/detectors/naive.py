"""Zones and detectors written as their formulas read: dense, slow, and from the whole past."""

import math
from itertools import pairwise

import numpy as np
from scipy import integrate, special, stats
from scipy.special import gammaln, logsumexp

from core.geography.geometry import EARTH_RADIUS_KM
from core.streams.calendar import DAY

FORMS = {"circle": [(1, 1)], "ellipse": [(1, 1), (1.5, 2), (2, 6), (4, 12)]}


def offsets(places, centre, coordinates):
    """East and north of a centre: on the globe, by the haversine and the initial bearing."""
    if coordinates == "planar":
        return (places - centre).T
    (lon, lat), (lon0, lat0) = np.radians(places).T, np.radians(centre)
    turn = lon - lon0
    haversine = np.sin((lat - lat0) / 2) ** 2 + np.cos(lat) * np.cos(lat0) * np.sin(turn / 2) ** 2
    distance = 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(haversine))
    north = np.cos(lat0) * np.sin(lat) - np.sin(lat0) * np.cos(lat) * np.cos(turn)
    bearing = np.arctan2(np.sin(turn) * np.cos(lat), north)
    return distance * np.sin(bearing), distance * np.cos(bearing)


def zones(config, map_):
    """Each zone's least ratio of radius to largest distance, and each centre's zones."""
    extents, centres = {}, []
    for centre in map_.places:
        east, north = offsets(map_.places, centre, map_.coordinates)
        centres.append([])
        for ratio, angles in FORMS[config.shape]:
            for angle in np.arange(angles) * math.pi / angles:
                along = east * math.cos(angle) + north * math.sin(angle)
                across = north * math.cos(angle) - east * math.sin(angle)
                distances = np.hypot(along, ratio * across)
                for radius in np.sort(distances):
                    inside = np.flatnonzero(distances <= radius + 1e-9)
                    if not _allowed(config, map_, inside, radius):
                        break
                    zone = frozenset(inside.tolist())
                    extent = radius / distances.max() if radius else 0
                    extents[zone] = min(extents.get(zone, 1), extent)
                    centres[-1].append(zone)
    return extents, centres


def _allowed(config, map_, inside, radius):
    share = config.max_population_share
    return (
        (len(inside) <= (config.max_regions or math.inf) or radius <= 1e-9)
        and radius <= (config.max_radius or math.inf) + 1e-9
        and (not share or map_.populations[inside].sum() <= share * map_.populations.sum())
    )


def best_of(scores, keys):
    """The first of the highest scores in order of their keys."""
    top = max(scores)
    tied = [n for n, score in enumerate(scores) if score >= top - 1e-10 * max(1, abs(top))]
    return min(tied, key=lambda n: keys[n])


class Area:
    """Subclasses give ln of each zone's term by start, and the statistic of some zones' terms."""

    def __init__(self, config, sets, extents, centres):
        self.config, self.sets, self.extents = config, sets, np.array(extents)
        self.centres = [[sets.index(zone) for zone in centre] for centre in centres if centre]
        self.inside = np.zeros((len(sets), 1 + max(map(max, sets))))
        for zone, regions in enumerate(sets):
            self.inside[zone, list(regions)] = 1
        self.kept = list(range(len(sets)))
        self.past = []

    def update(self, observed, expected, dispersion, threshold):
        """The statistic, and clusters as (zone, length, observed, expected, statistic)."""
        self.past.append((observed, expected, dispersion))
        self.recent = self.past[-self.config.window :]
        by_length = self.by_start()[:, ::-1]
        terms = self.join(by_length, axis=1)
        clusters, remaining = [], self.kept
        while remaining and len(clusters) < 100:
            statistic = self.statistic(terms[remaining])
            if clusters and min(statistic, clusters[0][-1]) < threshold:
                break
            lengths = [1 + best_of(by_length[z], range(len(self.recent))) for z in remaining]
            keys = [(len(self.sets[z]), n) for z, n in zip(remaining, lengths, strict=True)]
            chosen = best_of(terms[remaining], keys)
            zone, length = remaining[chosen], lengths[chosen]
            totals = (
                sum(self.inside[zone] @ period[column] for period in self.recent[-length:])
                for column in (0, 1)
            )
            clusters.append((zone, length, *totals, statistic))
            remaining = [z for z in remaining if not self.sets[z] & self.sets[zone]]
        self.learn(terms)
        return clusters[0][-1], clusters

    def learn(self, terms):
        pass

    def keep(self, scores, floor):
        best = {
            centre[best_of(scores[centre], [len(self.sets[z]) for z in centre])]
            for centre in self.centres
        }
        self.kept = sorted({z for z in best if scores[z] > floor + 1e-10} or best)


def since(by_period):
    """Sums from each start to now, with starts as the last axis."""
    return np.moveaxis(np.cumsum(np.array(by_period)[::-1], axis=0)[::-1], 0, -1)


class ShiryaevRoberts(Area):
    join = staticmethod(logsumexp)

    def by_start(self):
        r = np.array(self.config.risks)[:, None]
        cells = [
            y * np.log(r)
            - (e * (r - 1) if d == math.inf else (y + d) * np.log1p((r - 1) * e / (d + e)))
            for y, e, d in self.recent
        ]
        return logsumexp(since([cell @ self.inside.T for cell in cells]), axis=0)

    def statistic(self, terms):
        return logsumexp(terms) - math.log(len(self.sets) * len(self.config.risks))


class Alr(Area):
    join = staticmethod(np.max)

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.weights = np.full(len(self.sets), 1 / len(self.sets))

    def by_start(self):
        columns = []
        for start in range(len(self.recent)):
            ratio = past_x = past_m = np.zeros(len(self.sets))
            for y, e, _ in self.recent[start:]:
                x, m = self.inside @ y, self.inside @ e
                delta = np.maximum(1, past_x / np.where(past_m > 0, past_m, 1))
                ratio = ratio + x * np.log(delta) - m * (delta - 1)
                past_x = x + self.config.smoothing * past_x
                past_m = m + self.config.smoothing * past_m
            columns.append(ratio)
        self.scores = np.max(columns, axis=0)
        return np.column_stack(columns) + np.log(self.weights)[:, None]

    def statistic(self, terms):
        joined = terms.max() if self.config.rule == "max" else logsumexp(terms)
        return joined - math.log(self.weights[self.kept].sum())

    def learn(self, terms):
        if self.config.rule == "weight":
            epsilon = self.config.epsilon
            self.weights = (1 - epsilon) * self.weights + epsilon * special.softmax(self.scores)
        self.kept = list(range(len(self.sets)))
        if self.config.adaptive and self.scores.max() > 1e-10:
            self.keep(self.scores, -math.inf)


def log_predictive(y, a, b, e):
    return gammaln(y + a) - gammaln(a) - a * np.log1p(e / b) + y * np.log(e / (b + e))


class BayesFactor(Area):
    join = staticmethod(np.max)

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.a = self.b = np.full(self.inside.shape[1], self.config.prior)
        self.factors = []

    def by_start(self):
        config, (observed, expected, _) = self.config, self.past[-1]
        if config.learn:
            self.a, self.b = (np.maximum(config.discount * v, 1e-6) for v in (self.a, self.b))
        factors = np.zeros(len(self.sets))
        for zone, regions in enumerate(self.sets):
            if present := [region for region in regions if expected[region] > 0]:
                y, e, a, b = (v[present] for v in (observed, expected, self.a, self.b))
                gamma = np.mean(config.rho / (1 + (1 - config.rho) * b / e))
                vague = log_predictive(y, gamma * a, gamma * b, e)
                factors[zone] = (vague - log_predictive(y, a, b, e)).sum()
                if config.high_only and not y.sum() > (e * a / b).sum() * (1 + 1e-12):
                    factors[zone] = min(factors[zone], 0)
        if config.learn:
            self.a, self.b = self.a + observed, self.b + expected
        self.factors.append(factors)
        return since(self.factors[-config.window :])

    def statistic(self, terms):
        return terms.max() - math.log(2 * len(self.kept) * self.config.window)

    def learn(self, terms):
        if self.config.adaptive:
            self.keep(terms, math.log(self.config.keep))


def log_factor(y, e, reference, shape, m):
    """ln of ∫Poisson(y; eθ) dG^m / ∫Poisson(y; eθ) dG, by Simpson's rule over ln θ."""
    if e == 0:
        return 0.0
    law = {
        "weibull": stats.weibull_min(2, scale=math.sqrt(2)),
        "uniform": stats.uniform(0, 2),
        "gamma": stats.gamma(shape, scale=1 / shape),
    }[reference]

    def log_below(theta):
        if reference != "gamma":
            return law.logcdf(theta)
        x = np.minimum(shape * theta, shape)  # its series, where G itself may underflow
        low = shape * np.log(x) - x - gammaln(shape + 1) + np.log(special.hyp1f1(1, shape + 1, x))
        return np.where(theta < 1, low, np.log(law.cdf(np.maximum(theta, 1))))

    def integral(power):
        low, high = -100.0, math.log(2) if reference == "uniform" else 25.0
        for _ in range(4):  # close in on where the integrand is not negligible
            u = np.linspace(low, high, 1501)
            theta = np.exp(u)
            heights = (y + 1) * u - e * theta + law.logpdf(theta) + (power - 1) * log_below(theta)
            matters = np.flatnonzero(heights > heights.max() - 30)
            low, high = u[max(matters[0] - 1, 0)], u[min(matters[-1] + 1, len(u) - 1)]
        area = integrate.simpson(np.exp(heights - heights.max()), x=u)
        return math.log(power * area) + heights.max()

    return integral(m) - integral(1)


class Posterior(Area):
    """Takes its cells' factors from `log_factors(observed, expected)`."""

    join = staticmethod(logsumexp)

    def by_start(self):
        config, n = self.config, len(self.recent)
        p = 1 - config.p0 ** (1 / config.window)
        self.priors = special.softmax(-config.size_penalty * self.extents)
        self.no_change = n * math.log(1 - p)
        ratios = since([self.inside @ self.log_factors(y, e) for y, e, _ in self.recent])
        return ratios + np.log(self.priors[:, None] * p * (1 - p) ** np.arange(n))

    def statistic(self, terms):
        terms = terms - math.log(self.priors[self.kept].sum())
        return math.exp(terms.max() - logsumexp([*terms, self.no_change]))

    def learn(self, terms):
        if self.config.adaptive:
            self.keep(terms, logsumexp([*terms, self.no_change]) - math.log(len(self.sets)))


AREAS = {
    "shiryaev_roberts": ShiryaevRoberts,
    "alr": Alr,
    "bayes_factor": BayesFactor,
    "posterior": Posterior,
}


def near(config, places, centre, coordinates):
    return np.hypot(*offsets(places, centre, coordinates)) <= config.radius * (1 + 1e-9)


def knox_score(config, places, times, coordinates):
    """Of the last event."""
    places, times = places[-config.history - 1 :], times[-config.history - 1 :]
    close = near(config, places[:-1], places[-1], coordinates)
    recent = times[-1] - times[:-1] <= config.lag * DAY
    if config.score == "prospective":
        earlier = times[:-1] < times[-1]
        m, s, r, b = (int((earlier & v).sum()) for v in (True, close, recent, close & recent))
        if m < 2:
            return 0.0
        mean, variance = s * r / m, s * r * (m - s) * (m - r) / ((m - 1) * m**2)
    else:
        n, s, b = len(times), int(close.sum()), int((close & recent).sum())
        if n < 3:
            return 0.0
        c = (np.abs(times[:, None] - times) <= config.lag * DAY).sum(axis=1) - 1
        mean, f = s * c.sum() / (n * (n - 1)), (n - 1 - s) / (n - 2)
        variance = (c**2).sum() * s * (s - f) / (n * (n - 1) ** 2) + mean * f - mean**2
    return (b - mean - 0.5) / math.sqrt(variance) if variance > 1e-10 else 0.0


def knox_cusum(config, places, times, coordinates, threshold):
    """Statistics, scores, and for each exceeding event the first event of its run."""
    statistics, scores, runs, total, first = [], [], {}, 0.0, 0
    for event, end in pairwise(range(len(times) + 1)):
        scores.append(knox_score(config, places[:end], times[:end], coordinates))
        total = max(0.0, total + scores[-1] - config.k)
        statistics.append(total)
        if total >= threshold:
            runs[event] = first
        if total == 0 or total >= threshold:
            total, first = 0.0, end
    return np.array(statistics), np.array(scores), runs


def circle(config, places, times, scores, first):
    """On a plane, the centre, start, observed and expected of the run from `first` to the end."""
    positive = np.where(np.arange(len(times)) >= first, np.maximum(scores, 0), 0)
    held = [positive * near(config, places, place, "planar") for place in places[first:][::-1]]
    centre = np.average(places, axis=0, weights=max(held, key=sum))
    inside = near(config, places, centre, "planar")
    starts = times[inside & (times >= times[inside & (positive > 0)][0] - config.lag * DAY)]
    options = [
        (start, (inside & (times >= start)).sum(), inside.sum() * (times >= start).mean())
        for start in starts
    ]
    raised = [option for option in options if option[1] > max(1, option[2])] or options[:1]
    return centre, *max(raised, key=lambda o: o[1] * math.log(o[1] / o[2]) - o[1] + o[2])
