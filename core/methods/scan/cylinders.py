"""The search over cylinders: a zone, from one period to another.

Cylinders that end in one period are searched together. A region's column k holds its sums over the
last k + 1 periods, and a walk along a chain of regions adds the columns up.

Replicates are searched many at a time, side by side in the CPU's vector registers. Only the largest
count among them is scored, and mostly only by a bound: the logarithm is taken for the few cylinders
that might beat the weakest of the replicates' maxima. That bound is loose for small counts, so for
those the search also remembers which expectations have already fallen short.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from core.geography.zones import Chains, Zones
from core.methods.scan.draws import Counts
from core.methods.scan.models import Study
from core.methods.scan.scores import (
    Scoring,
    bound_terms,
    may_beat,
    score_of,
    scoring,
    surplus_needed,
)
from core.numerics.arrays import Floats, Indices, Ints, kernel
from core.numerics.simd import WIDTH, anywhere, filled, larger, load, padded, simd_kernel, store
from core.numerics.window import TIE

SMALL_COUNTS = 1024
"""Above these the bound on a score is close enough."""


class Best(NamedTuple):
    """Each zone's best cylinder."""

    scores: Floats
    """Padded to whole vectors with −∞."""
    lengths: Ints
    ends: Ints


@dataclass(frozen=True, slots=True)
class Cylinders:
    """Searches every zone over every allowed span of steps."""

    zones: Zones | Chains
    longest: int
    shortest: int = 1
    prospective: bool = True
    penalties: Floats | None = None
    """For each entry of the zones' `centre_zones`, a factor up to 1 for its scores. `best` leaves
    them to its caller."""

    def best(self, study: Study, enough: float = 0.0) -> Best:
        """A zone that is neither the best nor reaches the score `enough` may be left too low."""
        count, last = len(self.zones.sizes), len(study.observed) - 1
        scores = filled(-np.inf, count)
        scores[:count] = 0
        best = Best(scores, np.full(count, self.shortest), np.full(count, last))
        for end, observed, expected in self._columns(study, study.observed[None], padded(1)):
            lengths = self.shortest, min(self.longest, end + 1)
            columns = observed[:, :, 0].T.copy(), expected.T.copy()
            _raise_zones(*self._layout, *columns, study.scoring, *lengths, end, enough, TIE, best)
        return best

    def maxima(self, study: Study, counts: Counts) -> Iterator[Floats]:
        """Each replicate's best score so far, again and again until the search is complete."""
        maxima, factors = np.zeros(len(counts)), self._factors()
        for end, observed, expected in self._columns(study, counts, 1):
            lengths = self.shortest, min(self.longest, end + 1)
            _raise_maxima(
                *self._layout, observed, expected, study.scoring, *lengths, factors, maxima
            )
            yield maxima

    def _factors(self) -> Floats:
        """Each zone's mildest penalty."""
        factors = np.ones(len(self.zones.sizes))
        if self.penalties is not None and isinstance(self.zones, Zones):
            factors[:] = 0
            np.maximum.at(factors, self.zones.centre_zones, self.penalties)
        return factors

    @property
    def _layout(self) -> tuple[Ints, Indices, Indices]:
        return self.zones.chains, self.zones.members, self.zones.sizes

    def _columns(
        self, study: Study, counts: Counts, multiple: int
    ) -> Iterator[tuple[int, Counts, Floats]]:
        """For each end, latest first: sums by length, region and replicate; and expectations."""
        replicates, periods, regions = counts.shape
        width = -(-min(self.longest, periods) // multiple) * multiple
        means = study.expected[None]
        if study.weights is not None:
            counts, means = (counts - means) * study.weights, means * study.weights
        observed = np.empty((width, regions, replicates), self._narrowest(counts))
        expected = np.empty((width, regions, 1))
        for end in range(periods - 1, self.shortest - 2, -1):
            _accumulate(counts, end, self.longest, observed)
            _accumulate(means, end, self.longest, expected)
            if study.rising:
                # Summing again gives the weights 1, 2, 3; and once more, (u² + u)/2.
                observed, once = observed.cumsum(axis=0), expected.cumsum(axis=0)
                expected = 2 * once.cumsum(axis=0) - once
            if study.weights is not None:
                observed += expected
            yield end, observed, expected[:, :, 0]
            if self.prospective:
                return

    def _narrowest(self, counts: Counts) -> DTypeLike:
        """Half the bits hold twice the replicates in a register."""
        if counts.dtype != np.int32:
            return counts.dtype
        by_region = counts.sum(axis=1, dtype=np.int32)
        most = min(by_region.sum(axis=1).max(), int(by_region.max()) * int(self.zones.sizes.max()))
        return np.int16 if most < 2**15 else np.int32


@kernel()
def _accumulate(counts: Counts, end: int, longest: int, sums: Counts) -> None:
    replicates, _, regions = counts.shape
    lengths = min(longest, end + 1)
    for age in range(len(sums)):
        new, row = counts[:, max(end - age, 0)], sums[age]
        for region in range(regions):
            for replicate in range(replicates):
                row[region, replicate] = new[replicate, region] if age < lengths else 0
        if age:
            newer = sums[age - 1]
            for region in range(regions):
                for replicate in range(replicates):
                    row[region, replicate] += newer[region, replicate]


@simd_kernel
@scoring
def _raise_zones(
    chains: Ints,
    members: Indices,
    sizes: Indices,
    observed: Floats,
    expected: Floats,
    model: Scoring,
    shortest: int,
    longest: int,
    end: int,
    enough: float,
    rounding: float,
    best: Best,
) -> None:
    scores, lengths, ends = best
    width, terms, top = observed.shape[1], bound_terms(model), 0.0
    cases, means = np.empty(width), np.empty(width)
    for chain in range(len(chains)):
        for column in range(width):
            cases[column] = means[column] = 0
        offset, zone = chains[chain, 0], chains[chain, 1]
        for size in range(1, sizes[chains[chain, 2] - 1] + 1):
            row, hopeful = members[offset + size - 1] * width, False
            floor = max(scores[zone], min(top, enough)) - 2 * rounding * max(1.0, top)
            for at in range(0, width, WIDTH):
                count = load(cases, at) + load(observed, row + at)
                mean = load(means, at) + load(expected, row + at)
                store(cases, at, count)
                store(means, at, mean)
                surplus, share = larger(count - mean, 0), mean * terms[0]
                needed = mean * (1 - share) * (max(floor, 0.0) * terms[1])
                hopeful |= anywhere(surplus * surplus * (1 + share) > needed)
            if size < sizes[zone]:
                continue
            for column in range(shortest - 1, longest if hopeful else 0):
                if may_beat(cases[column], means[column], floor, terms):
                    score = score_of(cases[column], means[column], model)
                    tie = rounding * max(1.0, score)
                    later = end - column > ends[zone] - lengths[zone] + 1
                    if score > scores[zone] + (-tie if later else tie):
                        scores[zone], lengths[zone], ends[zone] = score, column + 1, end
                        top = max(top, score)
            zone += 1


@kernel(fastmath={"nnan", "nsz"})
@scoring
def _raise_maxima(
    chains: Ints,
    members: Indices,
    sizes: Indices,
    observed: Counts,
    expected: Floats,
    model: Scoring,
    shortest: int,
    longest: int,
    factors: Floats,
    maxima: Floats,
) -> None:
    replicates, terms, floor = np.uint64(len(maxima)), bound_terms(model), _least(maxima)
    cases = np.zeros(len(maxima), observed.dtype)
    none = cases[0]
    # For each small count, an expectation from which on it is known not to reach the floor.
    harmless = np.full(SMALL_COUNTS, np.inf)
    for column in range(np.uint64(shortest - 1), np.uint64(longest)):
        for chain in range(len(chains)):
            for replicate in range(replicates):
                cases[replicate] = 0
            offset, zone, mean = chains[chain, 0], chains[chain, 1], 0.0
            for size in range(1, sizes[chains[chain, 2] - 1] + 1):
                region = np.uint64(members[np.uint64(offset + size - 1)])
                mean += expected[column, region]
                most = none
                for replicate in range(replicates):
                    cases[replicate] += observed[column, region, replicate]
                    most = max(most, cases[replicate])
                is_small = 0 <= most < SMALL_COUNTS and most == int(most)
                if is_small and mean >= harmless[np.uint64(most)]:
                    continue
                if not may_beat(most, mean, floor, terms):
                    continue
                while sizes[zone] < size:
                    zone += 1
                factor = factors[zone] if sizes[zone] == size else 0.0  # 0 between two zones
                score = score_of(most, mean, model)
                if factor * score > floor:
                    floor = _raise_each(cases, mean, factor, score, model, floor, maxima)
                elif is_small and mean > 0 and score < floor * (1 - 1e-9):
                    harmless[np.uint64(most)] = mean


@kernel()
@scoring
def _raise_each(
    cases: Counts,
    mean: float,
    factor: float,
    top: float,
    model: Scoring,
    floor: float,
    maxima: Floats,
) -> float:
    """With one cylinder, whose best score before its `factor` is `top`. Gives the new floor."""
    plain, ceiling = bound_terms(model), factor * top
    terms = plain[0], plain[1] / factor  # the bound is linear in the score
    too_few = mean + surplus_needed(mean, floor, terms)
    hopeful = False
    for replicate in range(len(maxima)):  # with no branch, so that it is vectorised
        hopeful |= (cases[replicate] > too_few) & (maxima[replicate] < ceiling)
    for replicate in range(len(maxima) if hopeful else 0):
        count, best = cases[replicate], maxima[replicate]
        if count > too_few and best < ceiling and may_beat(count, mean, best, terms):
            maxima[replicate] = max(best, factor * score_of(count, mean, model))
            if best == floor < maxima[replicate]:
                floor = _least(maxima)
    return floor


@kernel()
def _least(values: Floats) -> float:
    least = values[0]
    for value in values:
        least = min(least, value)
    return float(least)
