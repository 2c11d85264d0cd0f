"""The recent periods that a baseline learns from, in ring buffers."""

from typing import NamedTuple

import numpy as np

from core.numerics.arrays import Flags, Floats, Indices, Ints, State
from core.streams.cells import Cells


class Handover(NamedTuple):
    """Each heir's past before a change becomes its weight times the sum of the sources' pasts."""

    age: int
    """The periods since the change."""
    sources: Ints
    heirs: Ints
    weights: Floats
    takes: bool
    """Whether the sources give their past up. Else they only set its scale."""


class History:
    """The last `span` periods and the `guard` after them, with what was expected of each."""

    def __init__(self, regions: int, span: int, guard: int, warm_up: int, recent: int) -> None:
        self.span = span
        self.guard = guard
        self.size = max(span + guard, recent)
        self._warm_up = warm_up
        self.steps = 0
        self.cases = np.zeros((self.size, regions), dtype=np.float32)
        """What each cell is taken to have counted with no outbreak; NaN where unknown."""
        self.fitted = np.zeros((self.size, regions), dtype=np.float32)
        """What had been expected of it, negated where `cases` is not its own count."""
        self.totals = np.zeros(self.size)
        """The map's total, with fitted values for missing cells; NaN where nothing is known."""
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

    @property
    def is_warm(self) -> bool:
        return self.steps >= max(self._warm_up, self.guard + 1)

    def usable(self) -> tuple[Ints, int]:
        """The settled rows, or the newest while warming up; and the step of the first."""
        skip = self.guard if self.is_warm else 0
        rows = self.rows(self.span, skip)
        return rows, self.steps - skip - len(rows)

    def append(
        self, cells: Cells, fitted: Floats | None, noise: float, silent: Flags | None = None
    ) -> None:
        """Add a period. Cells that are `silent`, and so say nothing, take their fitted value."""
        row = self.steps % self.size
        self.steps += 1
        self.noise[row] = noise
        self.cases[row] = cells.observed
        self.fitted[row] = 0 if fitted is None else fitted
        if silent is not None and np.count_nonzero(silent):
            self.cases[row, silent] = self.fitted[row, silent]
            self.fitted[row, silent] = -self.fitted[row, silent]
        if not cells.complete.all():
            missing = ~cells.complete
            self.cases[row, missing] = np.nan
            self.fitted[row, missing] = -np.abs(self.fitted[row, missing])
        self._add_up(row)

    def _add_up(self, row: int) -> None:
        cases = self.cases[row]
        total = cases.sum(dtype=np.float64)
        if np.isnan(total):
            missing = np.isnan(cases)
            filled = np.where(missing, -self.fitted[row], cases)
            total = np.nan if missing.all() and not filled.any() else filled.sum(dtype=np.float64)
        self.totals[row] = total

    def filled(self, rows: Ints, regions: Ints) -> Floats:
        """The cases, with what was expected in place of those that are missing."""
        cells = np.ix_(rows, regions)
        cases = self.cases[cells]
        return np.where(np.isnan(cases), np.abs(self.fitted[cells]), cases).astype(np.float64)

    def restate(self, handover: Handover) -> None:
        """Rewrite the periods before a change of the map."""
        age, sources, heirs, weights, takes = handover
        rows = self.rows(self.size, age)
        given, taken = np.ix_(rows, sources), np.ix_(rows, heirs)
        lost = self.filled(rows, sources if takes else heirs).sum(axis=1)
        cases = self.filled(rows, sources).sum(axis=1)
        gained = cases * weights.sum()
        fitted = np.abs(self.fitted[given]).sum(axis=1, dtype=np.float64)
        unknown = np.isnan(self.cases[given]).all(axis=1)
        # A sum of counts is a count. A part of one varies less, and must not teach the dispersion.
        is_count = (self.fitted[given] >= 0).all(axis=1) & (takes and len(heirs) == 1)
        if takes:
            self.cases[given], self.fitted[given] = np.nan, 0
        self.cases[taken] = np.outer(np.where(unknown, np.nan, cases), weights)
        self.fitted[taken] = np.outer(np.where(is_count, fitted, -fitted), weights)
        self.totals[rows] = np.maximum(self.totals[rows] + gained - lost, 0)

    def withhold(self, regions: Indices, lengths: Ints, relative: bool) -> None:
        """Replace each region's last so many counts by what it would have had without an outbreak.

        A `relative` fit shared out a total that held the outbreak, so the rest of the map gives
        the scale.
        """
        # This keeps the scale near 1 when little of the map is left. It is under a whole case for
        # a rare disease, whose past a case a period would soon outweigh.
        past = self.totals[self.settled()]
        pseudo = min(1.0, (float(np.nansum(past)) + 0.5) / max(len(past), 1))
        for age, row in enumerate(self.rows(int(lengths.max(initial=0)))[::-1]):
            cases, fitted = self.cases[row], self.fitted[row]
            fresh = regions[(fitted[regions] > 0) & (lengths > age)]
            if not len(fresh):
                continue
            stand_in = fitted[fresh].astype(np.float64)
            fitted[fresh] *= -1
            if relative:
                rest = fitted > 0
                seen, due = cases[rest].sum(dtype=float), fitted[rest].sum(dtype=float)
                scale = (seen + pseudo) / (due + pseudo)
                stand_in *= min(scale, 1.0)
                fitted[rest] *= np.float32(min(scale, 1.0))
            cases[fresh] = stand_in
            self._add_up(row)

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
