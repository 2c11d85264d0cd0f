"""The search over cylinders whose score is a sum over data sets, each with totals of its own.

M. Kulldorff and others (2007), Multivariate scan statistics for disease surveillance. It also takes
a single data set whose totals are those of the cylinder's own steps.

As for one data set, replicates lie side by side, and a bound spares most logarithms.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from core.methods.scan.cylinders import Best, Cylinders
from core.methods.scan.draws import Counts
from core.methods.scan.models import Part, Study
from core.methods.scan.scores import Scoring, bound_terms, scoring, signed_score
from core.numerics.arrays import Floats, Indices, Ints, kernel
from core.numerics.window import TIE


class _Rule(NamedTuple):
    """How the cylinders that end in one step are scored."""

    totals: Floats
    """By length and data set: the cases that a cylinder is set against."""
    controls: Floats
    """Likewise, for each case."""
    least: float
    signed: bool
    shortest: int


@dataclass(frozen=True, slots=True)
class JointCylinders(Cylinders):
    """For a study that has `parts`. Its counts are by replicate, data set, step and region."""

    def best(self, study: Study, enough: float = 0.0) -> Best:
        count, last = len(self.zones.sizes), len(study.observed) - 1
        best = Best(np.zeros(count), np.full(count, self.shortest), np.full(count, last))
        counts = np.stack([part.observed for part in study.parts])[None]
        for end, observed, means, rule in self._sums(study, counts):
            _raise_zones(*self._layout, observed, means, rule, end, TIE, best)
        return best

    def maxima(self, study: Study, counts: Counts) -> Iterator[Floats]:
        maxima, factors = np.zeros(len(counts)), self._factors()
        for _, observed, means, rule in self._sums(study, counts):
            _raise_maxima(*self._layout, observed, means, rule, factors, maxima)
            yield maxima

    def _sums(self, study: Study, counts: Counts) -> Iterator[tuple[int, Floats, Floats, _Rule]]:
        """For each end, latest first: sums by region, length, data set and replicate; and means."""
        cases = np.ascontiguousarray(counts.transpose(3, 2, 1, 0))
        exposure = np.stack([part.exposure.T for part in study.parts], axis=2)
        for end in range(len(study.observed) - 1, self.shortest - 2, -1):
            steps = slice(end, end - self.longest if end >= self.longest else None, -1)
            rates, totals, controls = np.stack([part.totals(steps) for part in study.parts], axis=2)
            rule = _Rule(totals, controls, study.scoring.least, study.signed, self.shortest)
            observed = np.cumsum(cases[:, steps], axis=1, dtype=np.float64)
            means = np.ascontiguousarray(np.cumsum(exposure[:, steps], axis=1) * rates)
            yield end, observed, means, rule
            if self.prospective:
                return


def share_of_score(part: Part, steps: Ints, regions: Ints, signed: bool) -> float:
    """What one data set adds to the score of the cylinder with these cells."""
    rate, total, controls = part.totals(slice(steps.min(), steps.max() + 1))[:, -1]
    cases = np.full((1, 1, 1), part.observed[steps, regions].sum())
    means = np.full((1, 1), part.exposure[steps, regions].sum() * rate)
    rule = _Rule(np.full((1, 1), total), np.full((1, 1), controls), 0.0, signed, 1)
    return _score(cases, means, rule, 0, 0)


@kernel()
@scoring
def _score(cases: Floats, means: Floats, rule: _Rule, column: int, replicate: int) -> float:
    score = counted = 0.0
    for part in range(means.shape[1]):
        count, mean = cases[column, part, replicate], means[column, part]
        if rule.signed or count > mean * (1 + 1e-12):
            model = Scoring(rule.totals[column, part], rule.controls[column, part], 0.0, False)
            score += signed_score(count, mean, model)
            counted += count
    return score if counted >= rule.least else 0.0


@kernel()
@scoring
def _raise_zones(
    chains: Ints,
    members: Indices,
    sizes: Indices,
    observed: Floats,
    expected: Floats,
    rule: _Rule,
    end: int,
    rounding: float,
    best: Best,
) -> None:
    scores, lengths, ends = best
    _, longest, parts = expected.shape
    for chain in range(len(chains)):
        cases, means = np.zeros((longest, parts, 1)), np.zeros((longest, parts))
        offset, zone = chains[chain, 0], chains[chain, 1]
        for size in range(1, sizes[chains[chain, 2] - 1] + 1):
            region, closes = members[offset + size - 1], size == sizes[zone]
            for column in range(rule.shortest - 1, longest):
                for part in range(parts):
                    cases[column, part, 0] += observed[region, column, part, 0]
                    means[column, part] += expected[region, column, part]
                score = _score(cases, means, rule, column, 0) if closes else 0.0
                tie = rounding * max(1.0, score)
                later = end - column >= ends[zone] - lengths[zone] + 1
                if score > max(scores[zone] + (-tie if later else tie), 0.0):
                    scores[zone], lengths[zone], ends[zone] = score, column + 1, end
            zone += closes


@kernel(fastmath={"nnan", "nsz"})
@scoring
def _raise_maxima(
    chains: Ints,
    members: Indices,
    sizes: Indices,
    observed: Floats,
    expected: Floats,
    rule: _Rule,
    factors: Floats,
    maxima: Floats,
) -> None:
    _, longest, parts, replicates = observed.shape
    bounds = np.zeros(replicates)
    for chain in range(len(chains)):
        cases, means = np.zeros((longest, parts, replicates)), np.zeros((longest, parts))
        offset, zone = chains[chain, 0], chains[chain, 1]
        for size in range(1, sizes[chains[chain, 2] - 1] + 1):
            region, closes = np.uint64(members[offset + size - 1]), size == sizes[zone]
            factor, zone = factors[zone], zone + closes
            for column in range(rule.shortest - 1, longest):
                for replicate in range(replicates):
                    bounds[replicate] = -maxima[replicate]
                for part in range(parts):
                    mean = means[column, part] = (
                        means[column, part] + expected[region, column, part]
                    )
                    total, controls = rule.totals[column, part], rule.controls[column, part]
                    inverse, slack = bound_terms(Scoring(total, controls, 0.0, False))
                    share, weight = mean * inverse, factor / mean if mean > 0 else 0.0
                    rise = weight * (1 + share) / (slack * max(1 - share, 1e-12))
                    # The deviance of a fall is at least d²/2e.
                    fall = -0.499 * weight * rule.signed
                    for replicate in range(replicates):
                        count = cases[column, part, replicate]
                        count += observed[region, column, part, replicate]
                        cases[column, part, replicate], surplus = count, count - mean
                        bounds[replicate] += surplus * surplus * (rise if surplus > 0 else fall)
                hopeful = False
                for replicate in range(replicates):
                    hopeful |= bounds[replicate] > 0
                for replicate in range(replicates if hopeful and closes else 0):
                    if bounds[replicate] > 0:
                        score = factor * _score(cases, means, rule, column, replicate)
                        maxima[replicate] = max(maxima[replicate], score)
