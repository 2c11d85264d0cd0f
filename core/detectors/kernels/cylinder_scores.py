"""How surprising each zone's count is, at its most surprising start.

With X cases, M expected and a variance of DM, the tail is negative binomial for a small D, and
becomes that of Poisson batches as D grows. Its logarithm is taken from the saddlepoint
approximation: deviance/2 + ln(1 + 2πu²)/2, where u is Wald's statistic.
"""

import math
from collections.abc import Sequence

import numpy as np

from core.detectors.kernels import cylinder_cells as cells
from core.detectors.kernels.cylinder_variance import SUMS, CylinderVariance
from core.geography.zones import Chains, Zones
from core.numerics.arrays import Floats, Indices, Ints
from core.numerics.simd import (
    WIDTH,
    Vector,
    add_to,
    anywhere,
    filled,
    inlined,
    larger,
    largest,
    load,
    log,
    simd_kernel,
    smaller,
    spread,
    sqrt,
    store,
    where,
)

HIGHEST, LOWEST = 3.0, 2.5
"""A residual is learnt as at most so many standard deviations, above and below."""
STRUCK_WEIGHT = 0.05
"""Of a zone that holds a strong cluster, in learning the variance. It is not 0, so that a
variance that is far too low can still rise."""
BATCHING = 1.5
"""The negative binomial part of D − 1 is (D − 1)/(1 + BATCHING × (D − 1))."""
WIDEST_CELLS, WIDEST_DRIFT = 3.0, 0.06
"""b and φ add to D at most the larger of these times √(Σe²/M) and M. Where counts swing more
widely than that, the swings are epidemics, however often they come."""
ENDED = 1.0
"""A cylinder is over, and scores 0, once its last periods are e^ENDED times likelier without it."""

# A cached kernel would not notice a change in another file, so these are checked against it.
_OBSERVED, _EXPECTED, _WEIGHTED, _EXCUSED, _SQUARED, _FIELDS, _SUMS = 0, 1, 2, 3, 4, 6, 10
assert (cells.OBSERVED, cells.EXPECTED, cells.WEIGHTED) == (_OBSERVED, _EXPECTED, _WEIGHTED)
assert (cells.EXCUSED, cells.SQUARED, cells.FIELDS, SUMS) == (_EXCUSED, _SQUARED, _FIELDS, _SUMS)

_Layout = tuple[Ints, Indices, Indices, Indices, Floats]
"""Chains and their members; and each zone's size, scale and penalty."""


class CylinderScores:
    """Scores every zone at every start, and keeps each zone's best."""

    def __init__(
        self, zones: Zones, window: int, variance: CylinderVariance, penalties: Floats
    ) -> None:
        regions = zones.region_count
        self.sums = filled(0, regions + 1, cells.FIELDS, window)
        """By column, field and length."""
        self._variance = variance
        self._window = window
        self._open = filled(0, window)
        """1 for each length that the stream has reached."""
        self._struck = np.zeros(regions + 1, dtype=np.int32)
        scales = np.where(variance.scales == 0, -1, variance.scales).astype(np.int32)
        self._zones = zones.chains, zones.members, zones.sizes, scales, penalties
        whole = Chains(np.array([[0, 0, 1]]), *np.array([[regions], [1]], dtype=np.int32))
        for array in whole:
            array.setflags(write=False)
        self._map = *whole, np.zeros(1, dtype=np.int32), np.zeros(1)
        self._recent = math.ceil(window / 7)

    def of_zones(
        self, ring: Floats, steps: int, struck: Indices, enough: float = -math.inf
    ) -> tuple[Floats, Ints]:
        """Each zone's score less its penalty, and length; −∞ for the whole map. It begins a step.

        A zone that is neither the best nor reaches `enough` may be left too low.
        """
        cells.cumulate(ring, steps, self.sums)
        if not self._open.item(self._window - 1):
            self._open[: min(steps, self._window)] = 1
        self._struck = struck
        self._variance.step_sums.fill(0)
        self._variance.residuals.fill(np.nan)
        return self._scan(self._zones, self._variance.step_sums, enough)

    def of_whole_map(self) -> tuple[float, int]:
        return self._of_last_column(self._variance.step_sums)

    def of_whole_map_without(self, clusters: Sequence[Indices]) -> tuple[float, int]:
        """As if each of these sets of regions had had no more cases than expected."""
        observed = self.sums[-1, cells.OBSERVED]
        saved = observed.copy()
        for regions in clusters:
            cells.take_excess(self.sums, regions)
        found = self._of_last_column(np.zeros(self._variance.step_sums.shape))
        observed[:] = saved
        return found

    def _of_last_column(self, learnt: Floats) -> tuple[float, int]:
        scores, lengths = self._scan(self._map, learnt, -math.inf)
        return scores.item(), lengths.item()

    def _scan(self, zones: _Layout, learnt: Floats, enough: float) -> tuple[Floats, Ints]:
        known = self._variance.coefficients, self._open, self._struck, self._recent
        return _scan(self.sums, *zones, *known, enough, learnt, self._variance.residuals)


@inlined
def _surprise(observed: Vector, expected: Vector, ratio: Vector) -> Vector:
    """`ratio` is D, and `observed` is at least `expected`."""
    surplus = (ratio - 1) / (1 + BATCHING * (ratio - 1))
    size, batch = expected / surplus, ratio / (1 + surplus)
    sized = (observed + size) / (expected + size)
    deviance = observed * log(observed / expected) - (observed + size) * log(sized)
    wald = (observed - expected) * (observed - expected) * sized * size
    wald = wald / (observed * (expected + size))
    return deviance / batch + 0.5 * log(1 + 2 * math.pi * wald / batch)


@inlined
def _z_needed(surprise: float) -> float:
    """The z = (X − M)/√DM that a cylinder must exceed to be so surprising, and at least 1.

    Its surprise is at most z²/2 + ln(1 + 2πz²)/2. That lies below its tangent at z² = 8, which is
    rounded up here.
    """
    return math.sqrt(max((surprise - 1.49) / 0.562, 1.0))


@simd_kernel
def _scan(
    sums: Floats,
    chains: Ints,
    members: Indices,
    sizes: Indices,
    scales: Indices,
    penalties: Floats,
    coefficients: Floats,
    open_: Floats,
    struck: Indices,
    recent: int,
    enough: float,
    learnt: Floats,
    residuals: Floats,
) -> tuple[Floats, Ints]:
    """Also adds each cylinder's terms to `learnt`, and sets the regions' `residuals`."""
    span = len(open_)
    scores, lengths = np.full(len(sizes), -np.inf), np.ones(len(sizes), np.int64)
    zone_sums, by_length, squares = np.empty(5 * span), np.empty(span), np.empty(span)
    highest = -np.inf
    for chain in range(len(chains)):
        offset = link = chains[chain, 0]
        zone_sums[:] = 0
        is_struck = False
        for zone in range(chains[chain, 1], chains[chain, 2]):
            scale = scales[zone]
            if scale < 0:
                continue
            while link < offset + sizes[zone]:
                column = members[link]
                for at in range(0, 5 * span, WIDTH):
                    add_to(zone_sums, at, load(sums, column * _FIELDS * span + at))
                is_struck |= struck[column] > 0
                link += 1
            lately = zone_sums[_OBSERVED * span + recent - 1] * open_[recent - 1]
            due_lately = zone_sums[_EXPECTED * span + recent - 1] * open_[recent - 1]
            top, z = spread(0.0), _z_needed(min(highest, enough) + penalties[zone])
            for at in range(0, span, WIDTH):
                cases = load(zone_sums, _OBSERVED * span + at)
                mean = load(zone_sums, _EXPECTED * span + at)
                used = where(mean > 0, load(open_, at), 0.0)
                mean = larger(mean, 1e-9)
                inverse = 1 / mean
                factor = larger(load(zone_sums, _WEIGHTED * span + at) * inverse, 0.3)
                cell = load(zone_sums, _SQUARED * span + at) * inverse
                row = scale * 3 * span + at
                batches = 1 + load(coefficients, row)
                pooled = batches + load(coefficients, row + span) * cell
                pooled += load(coefficients, row + 2 * span) * mean
                widest = larger(WIDEST_CELLS * sqrt(cell), WIDEST_DRIFT * mean)
                ratio = larger(smaller(pooled * factor, batches * factor + widest), 1.0001)
                deviation = sqrt(mean * ratio)

                tamed = smaller(cases, mean + 1.5 * sqrt(pooled) + HIGHEST * deviation)
                miss = larger(tamed, mean - LOWEST * deviation) - mean
                # Its mean is D, and it stays small for a lone case where few are expected.
                square = (miss * miss - miss) * inverse
                if scale == 1:
                    store(squares, at, square / pooled * used)
                weight = used * mean / (mean + 0.5)
                if is_struck:
                    weight *= STRUCK_WEIGHT * mean / (mean + 5)
                precision = weight / (pooled * pooled)
                slope = precision * (square / factor - pooled)
                row = scale * _SUMS * span + at
                add_to(learnt, row, slope)
                add_to(learnt, row + span, slope * cell)
                add_to(learnt, row + 2 * span, slope * mean)
                add_to(learnt, row + 3 * span, precision)
                add_to(learnt, row + 4 * span, precision * cell)
                add_to(learnt, row + 5 * span, precision * mean)
                add_to(learnt, row + 6 * span, precision * cell * cell)
                add_to(learnt, row + 7 * span, precision * cell * mean)
                add_to(learnt, row + 8 * span, precision * mean * mean)
                add_to(learnt, row + 9 * span, weight)

                # A cylinder needs two cases, and to be z standard deviations above its mean.
                evidence = larger(cases - load(zone_sums, _EXCUSED * span + at), mean)
                used = where(evidence - mean > z * deviation, where(cases > 1.5, used, 0.0), 0.0)
                if anywhere(used > 0):
                    risk = evidence * inverse
                    ended = (due_lately * (risk - 1) - lately * log(risk)) / ratio
                    used = where(ended > ENDED, 0.0, used * _surprise(evidence, mean, ratio))
                store(by_length, at, used)
                top = larger(top, used)
            score, best = largest(top), 0
            while by_length[best] < score:
                best += 1
            scores[zone], lengths[zone] = score - penalties[zone], best + 1
            highest = max(highest, scores[zone])
            if scale == 1:
                residuals[0, members[offset]] = np.nan if is_struck else squares[0]
                residuals[1, members[offset]] = squares.sum() / open_.sum()
    return scores, lengths


def widest_excess(expected: float) -> float:
    """The greatest 1/d that is taken for ordinary variation, in cells of this mean."""
    return max(WIDEST_CELLS / math.sqrt(expected), WIDEST_DRIFT)
