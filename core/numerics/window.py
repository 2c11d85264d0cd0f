"""The last periods' cells, in a ring with one slot for each period.

A slot also stands for the start in its period, so tables by start share the ring's order.
"""

from collections.abc import Iterator

import numpy as np

from core.numerics.arrays import Floats, Indices, Ints, State, kernel
from core.numerics.simd import filled

LEAST_EXPECTED = 1e-30
"""Smaller positive expectations are raised to this, so that no ratio overflows."""

TIE = 1e-10
"""Logarithms this close (relatively, above 1) are equal: they differ by their order of summing."""


class Window:
    """The observed and expected cases of the last periods."""

    def __init__(self, periods: int, regions: int) -> None:
        self.periods = periods
        self.regions = regions
        self.observed = filled(0, periods, regions)
        self.expected = filled(0, periods, regions)
        self.lengths = filled(0, periods)
        """For each slot, the periods from its start to now: 1 for the newest, 0 if unused."""
        self.steps = 0
        self.slot = 0
        """Of the newest period."""

    def push(self, observed: Floats, expected: Floats) -> None:
        if len(observed) != self.regions or len(expected) != self.regions:
            raise ValueError(f"needs one count and one expectation for {self.regions} regions")
        slot = self.slot = self.steps % self.periods
        self.steps += 1
        self.observed[slot, : self.regions] = observed
        self.expected[slot, : self.regions] = expected
        _admit(self.observed, self.expected, self.lengths, slot)

    def totals(self, regions: Indices, length: int) -> tuple[float, float]:
        """The cases and the expectation of some regions over the last `length` periods."""
        return _totals(self.observed, self.expected, regions, self.slot, length)

    @property
    def nbytes(self) -> int:
        return self.observed.nbytes + self.expected.nbytes

    def state(self) -> State:
        return {
            "steps": np.array([self.steps]),
            "observed": self.observed,
            "expected": self.expected,
        }

    def replay(self, state: State) -> Iterator[int]:
        """Restore, pausing at the slot of each period that the next step will still see."""
        self.observed[:] = state["observed"]
        self.expected[:] = state["expected"]
        self.steps = int(state["steps"][0])
        for step in range(max(0, self.steps - self.periods + 1), self.steps):
            self.slot = step % self.periods
            _admit(self.observed, self.expected, self.lengths, self.slot)
            yield self.slot


@kernel()
def best_lengths(scores: Floats, lengths: Floats, rows: Ints) -> Ints:
    """For these rows of scores by slot, the length of the best start; of equals, the latest."""
    best = np.empty(len(rows), np.int64)
    for n, row in enumerate(rows):
        top = -np.inf
        for slot in range(len(lengths)):
            if lengths[slot] > 0:
                top = max(top, scores[row, slot])
        shortest = float(len(lengths))
        for slot in range(len(lengths)):
            if lengths[slot] > 0 and scores[row, slot] >= top - TIE * max(1.0, abs(top)):
                shortest = min(shortest, lengths[slot])
        best[n] = int(shortest)
    return best


@kernel()
def _admit(observed: Floats, expected: Floats, lengths: Floats, slot: int) -> None:
    for region in range(observed.shape[1]):
        if expected[slot, region] > 0 and observed[slot, region] >= 0:
            expected[slot, region] = max(expected[slot, region], LEAST_EXPECTED)
        else:
            observed[slot, region] = expected[slot, region] = 0
    for other in range(len(lengths)):
        if lengths[other] > 0:
            lengths[other] += 1
    lengths[slot] = 1


@kernel()
def _totals(
    observed: Floats, expected: Floats, regions: Indices, newest: int, length: int
) -> tuple[float, float]:
    cases = expectation = 0.0
    for age in range(length):
        slot = (newest - age) % len(observed)
        for region in regions:
            cases += observed[slot, region]
            expectation += expected[slot, region]
    return cases, expectation
