"""How surprising each zone's count is, at its most surprising start.

With X cases, M expected and a variance of DM, the tail is that of a negative binomial number of
batches, of the size that the variance has learnt. Its logarithm is taken from the saddlepoint
approximation: deviance/2 + ln(1 + 2πu²)/2, where u is Wald's statistic.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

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

HIGHEST, LOWEST = 1.0, 2.5
"""A residual is learnt as at most so many standard deviations, above and below. Outbreaks that
raise no alarm lie above, and would else make the monitor deaf to the next."""
CUT_OFF = 0.253
"""The share of a normal variance that is lost in this way, and so is put back."""
STRUCK_WEIGHT = 0.05
"""Of a zone that holds a strong cluster, in learning the variance. It is not 0, so that a
variance that is far too low can still rise."""
WIDEST_CELLS, WIDEST_DRIFT = 3.0, 0.06
"""b and φ add to D at most the larger of these times √(Σe²/M) and M. Where counts swing more
widely than that, the swings are epidemics, however often they come."""
ENDED = 1.0
"""A cylinder is over, and scores 0, once its last periods are e^ENDED times likelier without it."""
PART_PENALTY = 2.0
"""For any zone but the whole map, which thereby gets a large share of the false alarms."""
SHORTLIST = 0.0
"""Other evidence than surprise is worked out only for the zones that could reach this score."""
TEACHING_REGIONS = 800
"""Zones overlap so much that on a map of n times these regions, every n-th teaches the variance
nearly as well as all do. They take turns."""

Evidence = Callable[[Floats, Floats, Floats], Floats]
"""By zone and length, from cylinders' cases, their expectation, and D. It is a logarithm."""

# A cached kernel would not notice a change in another file, so these are checked against it.
_OBSERVED, _EXPECTED, _WEIGHTED, _EXCUSED, _SQUARED, _FIELDS, _SUMS = 0, 1, 2, 3, 4, 5, 10
assert (cells.OBSERVED, cells.EXPECTED, cells.WEIGHTED) == (_OBSERVED, _EXPECTED, _WEIGHTED)
assert (cells.EXCUSED, cells.SQUARED, cells.FIELDS, SUMS) == (_EXCUSED, _SQUARED, _FIELDS, _SUMS)

_Layout = tuple[Ints, Indices, Indices, Indices, Floats]
"""Chains and their members; and each zone's size, scale and penalty."""


def penalties(zones: Zones) -> Floats:
    """For the number of zones of each one's size. The whole map has none."""
    parts = zones.region_count / zones.sizes
    return np.asarray((PART_PENALTY + np.log(parts)) * (parts > 1))


class CylinderScores:
    """Scores every zone at every start, and keeps each zone's best."""

    def __init__(
        self,
        zones: Zones,
        window: int,
        variance: CylinderVariance,
        penalties: Floats,
        evidence: Evidence | None = None,
        shift: float = 0.0,
    ) -> None:
        regions = zones.region_count
        self.sums = filled(0, regions + 1, cells.FIELDS, window)
        """By column, field and length."""
        self._variance = variance
        self._window = window
        self._evidence, self._shift = evidence, shift
        self._open = filled(0, 2, window)
        """1 for each length that the stream has reached, and for each that is learnt from."""
        self._struck = np.zeros(regions + 1, dtype=np.int32)
        scales = np.where(variance.scales == 0, -1, variance.scales).astype(np.int32)
        self._zones = zones.chains, zones.members, zones.sizes, scales, penalties
        whole = Chains(np.array([[0, 0, 1]]), *np.array([[regions], [1]], dtype=np.int32))
        for array in whole:
            array.setflags(write=False)
        self._map = *whole, np.zeros(1, dtype=np.int32), np.zeros(1)
        self._recent = math.ceil(window / 7)
        self._turns, self._turn = max(regions // TEACHING_REGIONS, 1), 0

    def begin(self, ring: Floats, steps: int, whole: int) -> None:
        """A step. No period of the last `whole` ones awaited reports."""
        cells.cumulate(ring, steps, self.sums)
        self._open[1], self._turn = 0, steps % self._turns
        self._open[0, : min(steps, self._window)] = self._open[1, : min(whole, self._window)] = 1

    def of_zones(self, struck: Indices, enough: float = -math.inf) -> tuple[Floats, Ints]:
        """Each zone's score less its penalty, and length; −∞ for the whole map.

        A zone that is neither the best nor reaches `enough` may be left too low.
        """
        self._struck = struck
        self._variance.step_sums.fill(0)
        self._variance.residuals.fill(np.nan)
        return self._scan(self._zones, enough, learn=True)

    def of_whole_map(self) -> tuple[float, int]:
        scores, lengths = self._scan(self._map, -math.inf, learn=True)
        return scores.item(), lengths.item()

    def of_zones_without(self, clusters: Sequence[Indices], enough: float) -> tuple[Floats, Ints]:
        with self._without(clusters):
            return self._scan(self._zones, enough, learn=False)

    def of_whole_map_without(self, clusters: Sequence[Indices]) -> tuple[float, int]:
        with self._without(clusters):
            scores, lengths = self._scan(self._map, -math.inf, learn=False)
        return scores.item(), lengths.item()

    @contextmanager
    def _without(self, clusters: Sequence[Indices]) -> Iterator[None]:
        """As if each of these sets of regions had had no more cases than expected."""
        columns = np.concatenate([*clusters, [-1]])
        saved = self.sums[columns, cells.OBSERVED]
        for regions in clusters:
            cells.take_excess(self.sums, regions)
        yield
        self.sums[columns, cells.OBSERVED] = saved

    def _scan(self, zones: _Layout, enough: float, learn: bool) -> tuple[Floats, Ints]:
        variance, penalties = self._variance, zones[-1]
        known = variance.coefficients, self._open[0], self._open[1] * learn, self._struck
        learnt = variance.step_sums, variance.residuals
        room = len(penalties) if self._evidence else 0
        enough = min(enough, SHORTLIST) if self._evidence and learn else enough
        turn = self._turn, self._turns
        scores, lengths, listed, table = _scan(
            self.sums, *zones, *known, *turn, self._recent, enough, *learnt, room
        )
        if self._evidence and len(listed):
            cases, mean, ratio, surprise = table[:, :, : self._window].swapaxes(0, 1)
            found = np.where(
                surprise > 0, self._evidence(cases, mean, ratio) + self._shift, 0
            ).clip(0)
            scores[listed] = found.max(axis=1) - penalties[listed]
            lengths[listed] = found.argmax(axis=1) + 1
        return scores, lengths


@inlined
def _surprise(
    observed: Vector, expected: Vector, ratio: Vector, batch: Vector
) -> tuple[Vector, Vector]:
    """And half the deviance. `ratio` is D, and `observed` is at least `expected`."""
    surplus = larger(ratio / batch - 1, 1e-4)
    size, batch = expected / surplus, ratio / (1 + surplus)
    sized = (observed + size) / (expected + size)
    deviance = (observed * log(observed / expected) - (observed + size) * log(sized)) / batch
    wald = (observed - expected) * (observed - expected) * sized * size
    wald = wald / (observed * (expected + size))
    return deviance + 0.5 * log(1 + 2 * math.pi * wald / batch), deviance


@inlined
def _z_needed(surprise: float) -> float:
    """The z = (X − M)/√DM that a cylinder must exceed to be so surprising, and at least 1.

    Its surprise is at most z²/2 + ln(1 + 2πz²)/2. That lies below its tangent at z² = 8, which is
    rounded up here.
    """
    return math.sqrt(max((surprise - 1.49) / 0.562, 1.0))


@inlined
def _may_score(zone_sums: Floats, span: int, z: float) -> bool:
    """Whether a length is z standard deviations above its mean, at the least variance."""
    room = spread(-1.0)
    for at in range(0, span, WIDTH):
        mean = load(zone_sums, _EXPECTED * span + at)
        excess = larger(load(zone_sums, _OBSERVED * span + at) - mean, 0.0)
        room = larger(room, excess * excess - z * z * mean)
    return bool(anywhere(room > 0))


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
    learning: Floats,
    struck: Indices,
    turn: int,
    turns: int,
    recent: int,
    enough: float,
    learnt: Floats,
    residuals: Floats,
    room: int,
) -> tuple[Floats, Ints, Ints, Floats]:
    """Also adds each cylinder's terms to `learnt`, and sets the regions' `residuals`.

    With `room`, it lists the zones that have a score: their X, M, D and surprise, by length.
    """
    span = len(open_)
    scores, lengths = np.full(len(sizes), -np.inf), np.ones(len(sizes), np.int64)
    zone_sums, by_length, squares = np.empty(5 * span), np.empty(span), np.empty(span)
    listed, table = np.empty(room, np.int64), np.empty((room, 4, span))
    highest, count, taught = -np.inf, 0, learning.sum()
    for chain in range(len(chains)):
        offset = link = lagging = chains[chain, 0]
        zone_sums[:] = 0
        is_struck = False
        for zone in range(chains[chain, 1], chains[chain, 2]):
            scale = scales[zone]
            if scale < 0:
                continue
            # The cases and their expectation rule out most zones, so the other fields lag behind.
            while link < offset + sizes[zone]:
                for at in range(0, _WEIGHTED * span, WIDTH):
                    add_to(zone_sums, at, load(sums, members[link] * _FIELDS * span + at))
                link += 1
            top, z = spread(0.0), _z_needed(min(highest, enough) + penalties[zone])
            teaches = taught > 0 and (scale <= 1 or chain % turns == turn)
            if not teaches and not _may_score(zone_sums, span, z):
                scores[zone] = -penalties[zone]
                highest = max(highest, scores[zone])
                continue
            while lagging < link:
                column = members[lagging]
                for at in range(_WEIGHTED * span, _FIELDS * span, WIDTH):
                    add_to(zone_sums, at, load(sums, column * _FIELDS * span + at))
                is_struck |= struck[column] > 0
                lagging += 1
            lately = zone_sums[_OBSERVED * span + recent - 1] * open_[recent - 1]
            due_lately = zone_sums[_EXPECTED * span + recent - 1] * open_[recent - 1]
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
                if teaches:
                    # Skewed counts get more room, so that they lose the same share.
                    tamed = smaller(cases, mean + 1.4 * ratio + HIGHEST * deviation)
                    miss = larger(tamed, mean - LOWEST * deviation) - mean
                    # Three reciprocals from one division, which is the slowest operation here.
                    kept, few = ((1 - CUT_OFF) * mean + 4) * factor, mean + 0.5
                    each = 1 / (kept * few * pooled)
                    per_pooled = each * kept * few
                    # Its mean is D/ψ, and it stays small for a lone case where few are expected.
                    square = (miss * miss - miss) * inverse * (mean + 4) * (each * few * pooled)
                    weight = used * load(learning, at)
                    if scale == 1:
                        store(squares, at, square * factor * per_pooled * weight)
                    weight *= mean * (each * kept * pooled) * (turns if scale > 1 else 1)
                    if is_struck:
                        weight *= STRUCK_WEIGHT * mean / (mean + 5)
                    precision = weight * per_pooled * per_pooled
                    slope = precision * (square - pooled)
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
                counted = cases - load(zone_sums, _EXCUSED * span + at)
                evidence = larger(counted, mean)
                used = where(evidence - mean > z * deviation, where(cases > 1.5, used, 0.0), 0.0)
                temper = ratio
                if anywhere(used > 0):
                    log_risk = log(evidence * inverse)
                    ended = (due_lately * (evidence * inverse - 1) - lately * log_risk) / ratio
                    batch = smaller(larger(batches * factor, 1.0), ratio)
                    surprise, deviance = _surprise(evidence, mean, ratio, batch)
                    temper = where(
                        used > 0, (evidence * log_risk - evidence + mean) / deviance, ratio
                    )
                    used = where(ended > ENDED, 0.0, used * surprise)
                store(by_length, at, used)
                if room:
                    for field, values in enumerate((counted, mean, temper, used)):
                        store(table, (4 * count + field) * span + at, values)
                top = larger(top, used)
            score, best = largest(top), 0
            while by_length[best] < score:
                best += 1
            scores[zone], lengths[zone] = score - penalties[zone], best + 1
            highest = max(highest, scores[zone])
            if room and score > 0:
                listed[count] = zone
                count += 1
            if scale == 1 and taught:
                residuals[members[offset]] = np.nan if is_struck else squares.sum() / taught
    return scores, lengths, listed[:count], table[:count]
