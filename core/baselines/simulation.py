"""What a baseline tells a detector of endless counts with no outbreak."""

from collections.abc import Iterator

import numpy as np

from core.baselines import dispersion
from core.baselines.config import BaselineConfig
from core.baselines.model import SteadyModel
from core.baselines.period_defaults import PERIOD_DEFAULTS
from core.baselines.steady_periods import SteadyPeriods, past_sums
from core.numerics.arrays import Floats
from core.numerics.random_counts import draw_counts
from core.reporting.model import Expectation
from core.streams.calendar import Period

Periods = Iterator[tuple[Floats, Expectation]]
"""Each one's counts, and what a detector is told."""

CELLS_PER_BLOCK = 100_000


def in_blocks(
    config: BaselineConfig,
    period: Period,
    means: Floats,
    excess: float,
    random: np.random.Generator,
    rise: float = 0.0,
) -> Periods:
    """For a baseline whose model is a `SteadyModel`. Counts exceed `means` by the share `rise`."""
    model, span, guard = config.model, config.span, config.guard
    assert issubclass(model, SteadyModel)
    recent = PERIOD_DEFAULTS[period].recent
    lead = max(span + guard, recent)
    length = max(CELLS_PER_BLOCK // len(means), lead)
    risen = means * (1 + rise)
    counts = draw_counts(random, np.tile(risen, (lead, 1)), excess)
    moments = np.zeros((0, 2))
    while True:
        new = draw_counts(random, np.tile(risen, (length, 1)), excess)
        counts = np.vstack([counts[-lead:], new])
        fit = model.fit_steady(SteadyPeriods(counts, means, span, guard, recent))
        excesses = np.full(length, excess)
        first = 0
        if config.dispersion == "estimate":
            first = lead - len(moments[-lead:])  # the first block has no residuals to begin with
            cells = new.astype(np.float32), fit.fitted.astype(np.float32)
            rows = np.full(length, fit.noise), np.arange(length)
            found = dispersion.moments(*cells, *rows, excess, model.relative)
            moments = np.vstack([moments[-lead:], found])
            sums = past_sums(moments, span, guard, length - first)
            excesses[first:] = dispersion.excess_from(sums[:, 0], sums[:, 1], excess)
        with np.errstate(divide="ignore"):
            sizes = (1 / excesses[first:]).tolist()
        yield from zip(new[first:], map(Expectation, fit.expected[first:], sizes), strict=True)
