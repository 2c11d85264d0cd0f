"""The five models, each of which turns counts into a study: what to search, and how to simulate it.

Tables are by period, oldest first, then region. A missing cell holds zeros. `scanned` is how many
of the last periods a cluster may lie in; the earlier ones only add to the totals.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from core.methods.scan import draws
from core.methods.scan.draws import Draw
from core.methods.scan.scores import Scoring
from core.numerics.arrays import Flags, Floats, Indices, Ints

ScanModel = Literal["poisson", "bernoulli", "permutation", "expectation", "score"]

CONDITIONAL = ("poisson", "bernoulli", "permutation")
"""The models that take the study's total as fixed."""
FEWEST_CASES = 2
"""In a cluster of a conditional model, unless the user says otherwise."""
_FITTING_ROUNDS = 200


@dataclass(frozen=True, slots=True)
class Study:
    """The observed and expected cells, how a cluster of them scores, and how to draw them anew."""

    observed: Floats
    expected: Floats
    scoring: Scoring
    null: Callable[[], Draw]
    """Prepares the draws, which most steps of a monitor never need."""
    weights: Floats | None = None
    """For the score model: each cell's mean over its variance."""
    rising: bool = False
    """Whether a cluster's periods count 1, 2, 3, ... times, from its start."""

    def within(self, periods: range, regions: Indices) -> "Study":
        """A part of it to search, with the whole study's expectations and total."""
        cells = slice(periods.start, periods.stop), regions
        weights = None if self.weights is None else self.weights[cells]
        return replace(
            self, observed=self.observed[cells], expected=self.expected[cells], weights=weights
        )


class CaseRows(NamedTuple):
    """Counts as columns, with strata numbered from 0."""

    period: Ints
    region: Ints
    stratum: Ints
    count: Floats  # type: ignore[assignment]

    def table(self, periods: int, regions: int) -> Floats:
        return _sums(self.period, self.region, self.count, periods, regions)

    def margins(self, periods: int, regions: int) -> tuple[Floats, Floats]:
        """By stratum and period, and by stratum and region."""
        strata = int(self.stratum.max(initial=0)) + 1
        return (
            _sums(self.stratum, self.period, self.count, strata, periods),
            _sums(self.stratum, self.region, self.count, strata, regions),
        )


def _sums(rows: Ints, columns: Ints, values: Floats, height: int, width: int) -> Floats:
    sums = np.bincount(rows * width + columns, values, height * width)
    return sums.reshape(height, width).astype(np.float64)


def poisson(observed: Floats, exposure: Floats, scanned: int, least: int = FEWEST_CASES) -> Study:
    """The cases fall in proportion to `exposure`."""
    total = float(observed.sum())
    expected = exposure[-scanned:] * (total / (float(exposure.sum()) or 1))
    null = partial(draws.multinomial, expected, round(total))
    return Study(observed[-scanned:], expected, Scoring(total, 0.0, float(least)), null)


def bernoulli(observed: Floats, people: Floats, scanned: int, least: int = FEWEST_CASES) -> Study:
    """`people` are the cases and the controls together, in whole numbers."""
    total, everyone = float(observed.sum()), float(people.sum())
    expected = people[-scanned:] * (total / (everyone or 1))
    null = partial(draws.hypergeometric, people[-scanned:], round(everyone), round(total))
    scoring = Scoring(total, everyone / total - 1 if total else 0.0, float(least))
    return Study(observed[-scanned:], expected, scoring, null)


def permutation(
    observed: Floats,
    present: Flags,
    scanned: int,
    least: int = FEWEST_CASES,
    margins: tuple[Floats, Floats] | None = None,
) -> Study:
    """Within each stratum, place and time are unrelated (Kulldorff and others, 2005).

    `margins` are those of `Cases`; without them there is one stratum.
    """
    by_period, by_region = margins or (observed.sum(axis=1)[None], observed.sum(axis=0)[None])
    total = float(by_period.sum())
    holes = not present.all() and not present[by_period.any(axis=0)][:, by_region.any(axis=0)].all()
    if holes:
        periods, regions = _fit_around_holes(by_period, by_region, present)
    else:
        periods, regions = by_period / np.maximum(by_period.sum(axis=1), 1e-300)[:, None], by_region
    expected = np.einsum("sp,sr->pr", periods[:, -scanned:], regions) * present[-scanned:]
    null = partial(draws.permutation, by_period[:, -scanned:], by_region)
    if holes:
        # No shuffle keeps the holes empty. Fixing only the total errs towards large p-values.
        null = partial(draws.multinomial, expected, round(total))
    return Study(observed[-scanned:], expected, Scoring(total, 0.0, float(least)), null)


def _fit_around_holes(
    by_period: Floats, by_region: Floats, present: Flags
) -> tuple[Floats, Floats]:
    """Factors whose products have these margins over the cells present: proportional fitting.

    The plain product would take a region's missing past for a low one, and its present for a rise.
    """
    held, regions = present.astype(np.float64), by_region
    for _ in range(_FITTING_ROUNDS):
        periods = by_period / np.maximum(np.einsum("sr,pr->sp", regions, held), 1e-300)
        before = regions
        regions = by_region / np.maximum(np.einsum("sp,pr->sr", periods, held), 1e-300)
        if (np.abs(regions - before) <= 1e-10 * before).all():
            break
    return periods, regions


def expectation(observed: Floats, expected: Floats, excess: Floats, least: int = 0) -> Study:
    """The expectations are known. `excess` is 1/dispersion, and widens only the replicates."""
    null = partial(draws.negative_binomial, expected, excess)
    return Study(observed, expected, Scoring(least=float(least)), null)


def score(observed: Floats, expected: Floats, excess: Floats, rising: bool = True) -> Study:
    """Tango, Takahashi and Kohriyama (2011): Σu(y − e)/w over √(Σu²e/w), with w = 1 + e/d."""
    null = partial(draws.negative_binomial, expected, excess)
    weights = 1 / (1 + expected * excess)
    return Study(observed, expected, Scoring(standardised=True), null, weights, rising)
