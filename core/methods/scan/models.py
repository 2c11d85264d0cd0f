"""The five models, each of which turns counts into a study: what to search, and how to simulate it.

Tables are by period, oldest first, then region. A missing cell holds zeros. `scanned` is how many
of the last periods a cluster may lie in; the earlier ones only add to the totals.
"""

from collections.abc import Callable, Sequence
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


class Part(NamedTuple):
    """One data set of a study."""

    observed: Floats
    expected: Floats
    scoring: Scoring
    exposure: Floats
    """What a cylinder's expectation is in proportion to."""
    step_totals: Floats | None = None
    """Rows of each step's cases and exposure, where a cylinder is set against its own steps."""

    def totals(self, steps: slice) -> Floats:
        """For the first 1, 2, 3, ... of these steps, rows of: the cases for each unit of exposure,
        and the `total` and `controls` of a `Scoring`."""
        if self.step_totals is None:
            constants = [[1.0], [self.scoring.total], [self.scoring.controls]]
            return np.tile(constants, len(self.observed[steps]))
        cases, exposure = self.step_totals[:, steps].cumsum(axis=1)
        controls = (exposure - cases) / np.maximum(cases, 1) * (self.scoring.controls > 0)
        return np.stack([cases / np.maximum(exposure, 1e-300), cases, controls])

    def within(self, periods: slice, regions: Indices) -> "Part":
        observed, expected, exposure = (
            table[periods, regions] for table in (self.observed, self.expected, self.exposure)
        )
        totals = None if self.step_totals is None else self.step_totals[:, periods]
        return Part(observed, expected, self.scoring, exposure, totals)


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
    parts: tuple[Part, ...] = ()
    """If there are any, a cluster scores the sum of theirs, and they are drawn side by side."""
    signed: bool = False
    """Whether a part with fewer cases than expected counts against a cluster."""

    def within(self, periods: range, regions: Indices) -> "Study":
        """A part of it to search, with the whole study's expectations and total."""
        cells = slice(periods.start, periods.stop), regions
        weights = None if self.weights is None else self.weights[cells]
        return replace(
            self,
            observed=self.observed[cells],
            expected=self.expected[cells],
            weights=weights,
            parts=tuple(part.within(*cells) for part in self.parts),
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


def within_regions(observed: Floats, expected: Floats, scanned: int, least: int) -> Study:
    """The Poisson model, whose replicates keep each region's total. `expected` has it too."""
    study = poisson(observed, expected, scanned, least)
    return replace(study, null=partial(draws.within_regions, study.expected, observed.sum(axis=0)))


def within_steps(
    model: ScanModel, observed: Floats, exposure: Floats, scanned: int, least: int
) -> Study:
    """Each step keeps its total, and a cylinder is set against the rest of the map in its steps."""
    whole = (bernoulli if model == "bernoulli" else poisson)(observed, exposure, scanned, least)
    observed, exposure, cases = whole.observed, exposure[-scanned:], whole.observed.sum(axis=1)
    sizes = exposure.sum(axis=1)
    shares = exposure / np.where(sizes > 0, sizes, 1)[:, None]
    expected = shares * cases[:, None] if model == "bernoulli" else whole.expected

    def null() -> Draw:
        each = [
            draws.hypergeometric(exposure[step], round(sizes[step]), round(total))
            if model == "bernoulli"
            else draws.multinomial(shares[step] * total, round(total))
            for step, total in enumerate(cases.tolist())
        ]
        return draws.stacked([draws.stacked(each, cases.sum())], cases.sum())

    part = Part(observed, expected, whole.scoring, exposure, np.stack([cases, sizes]))
    return Study(observed, expected, whole.scoring, null, parts=(part,))


def joint(studies: Sequence[Study], signed: bool) -> Study:
    """Data sets of one conditional model (Kulldorff and others, 2007)."""
    total = sum(study.scoring.total for study in studies)

    def draw_of(study: Study) -> Draw:
        draw = study.null()
        return (lambda random, count: draw(random, count)[:, 0]) if study.parts else draw

    return Study(
        np.sum([study.observed for study in studies], axis=0),
        np.sum([study.expected for study in studies], axis=0),
        Scoring(total, least=studies[0].scoring.least),
        lambda: draws.stacked([draw_of(study) for study in studies], total),
        parts=tuple(
            s.parts[0] if s.parts else Part(s.observed, s.expected, s.scoring, s.expected)
            for s in studies
        ),
        signed=signed,
    )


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
