"""The recent periods that a baseline learns from, in ring buffers."""

import numpy as np

from core.arrays import Flags, Floats, Indices, Ints, State


class History:
    def __init__(self, regions: int, span: int, guard: int, recent: int) -> None:
        self.span = span
        self.guard = guard
        self.size = max(span + guard, recent)
        self.steps = 0
        self.cases = np.zeros((self.size, regions), dtype=np.float32)
        """What each cell is taken to have counted with no outbreak; NaN where unknown."""
        self.fitted = np.zeros((self.size, regions), dtype=np.float32)
        """What had been expected of it, negated where `cases` is a stand-in for its count."""
        self.totals = np.zeros(self.size)
        """The map's total of `cases`; NaN where the period tells nothing."""
        self.noise = np.zeros(self.size)
        """The variance of `fitted`, relative to that of a count."""
        self._order = np.tile(np.arange(self.size), 2)

    def rows(self, count: int, skip: int = 0) -> Ints:
        """Rows of the `count` periods before the newest `skip`, oldest first."""
        count = max(0, min(count, self.steps - skip, self.size - skip))
        first = (self.steps - skip - count) % self.size
        return self._order[first : first + count]

    def settled(self) -> Ints:
        return self.rows(self.span, self.guard)

    def usable(self) -> Ints:
        """The settled rows, or all there are while the guard is still filling."""
        return self.settled() if self.steps > self.guard else self.rows(self.steps)

    def append(self, observed: Floats, trusted: Flags, fitted: Floats | None, noise: float) -> None:
        """Add a period. Cells that are not trusted take their fitted value."""
        row = self.steps % self.size
        self.steps += 1
        self.noise[row] = noise
        self.cases[row] = observed
        self.fitted[row] = 0 if fitted is None else fitted
        if not trusted.all():
            self.cases[row, ~trusted] = np.nan
            self.fitted[row, ~trusted] *= -1
            if fitted is not None:
                self.cases[row, ~trusted] = fitted[~trusted]
        known = self.cases[row][~np.isnan(self.cases[row])]
        self.totals[row] = known.sum(dtype=np.float64) if len(known) else np.nan

    def withhold(self, regions: Indices, length: int, relative: bool) -> None:
        """Replace an alarm's counts by what its regions would have had without it.

        A `relative` fit shared out a total that held the outbreak, so the rest of the map gives
        the scale.
        """
        for row in self.rows(length):
            cases, fitted = self.cases[row], self.fitted[row]
            fresh = regions[fitted[regions] > 0]
            if not len(fresh):
                continue
            stand_in = fitted[fresh].astype(np.float64)
            fitted[fresh] *= -1
            if relative:
                rest = fitted > 0
                # The pseudo-count keeps the scale near 1 when little of the map is left.
                scale = (cases[rest].sum(dtype=float) + 1) / (fitted[rest].sum(dtype=float) + 1)
                stand_in *= min(scale, 1.0)
                fitted[rest] *= np.float32(min(scale, 1.0))
            cases[fresh] = stand_in
            self.totals[row] = np.nansum(cases, dtype=np.float64)

    def state(self) -> State:
        return {
            "steps": np.array(self.steps),
            "cases": self.cases,
            "fitted": self.fitted,
            "totals": self.totals,
            "noise": self.noise,
        }

    def restore(self, state: State) -> None:
        self.steps = int(state["steps"])
        self.cases[:] = state["cases"]
        self.fitted[:] = state["fitted"]
        self.totals[:] = state["totals"]
        self.noise[:] = state["noise"]
