"""Many simulated periods, each with what its own past says."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from core.baselines import levels
from core.numerics.arrays import Floats


@dataclass(frozen=True)
class SteadyPeriods:
    """Complete periods with no weekdays and no season, one to a row of every result.

    It answers what `History` answers for one period, through the same functions of `levels`. The
    sums of the past are running ones, so a period costs the same however long the span.
    """

    counts: Floats
    """With `lead` periods before the first that is answered for."""
    means: Floats
    span: int
    guard: int
    recent: int

    @property
    def lead(self) -> int:
        return max(self.span + self.guard, self.recent)

    def __len__(self) -> int:
        return len(self.counts) - self.lead

    def given(self) -> Floats:
        return np.tile(self.means, (len(self), 1))

    def totals(self) -> Floats:
        return self._totals[-len(self) :, None]

    def shares(self) -> Floats:
        return levels.shrink(self._settled.copy())

    def settled_level(self) -> Floats:
        """The mean total of the span."""
        cases: Floats = self._settled.sum(axis=1, keepdims=True)
        return levels.mean_level(cases, float(self.span))

    def recent_levels(self) -> tuple[Floats, Floats]:
        """The mean and the median of the last few totals."""
        found = levels.adjusted_along(self._totals, self.lead, self.recent)
        return found[:, :1], found[:, 1:]

    @cached_property
    def _totals(self) -> Floats:
        return np.asarray(self.counts.sum(axis=1))

    @cached_property
    def _settled(self) -> Floats:
        return past_sums(self.counts, self.span, self.guard, len(self))


def past_sums(values: Floats, span: int, guard: int, length: int) -> Floats:
    """For each of the last `length` rows, the sum of the `span` rows before its guard."""
    running = np.zeros((len(values) + 1, values.shape[1]))
    np.cumsum(values, axis=0, out=running[1:])
    end = len(values) - guard
    return running[end - length : end] - running[end - length - span : end - span]
