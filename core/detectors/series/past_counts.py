"""Each zone's counts in the last periods, in a ring with one row for each period."""

import numpy as np

from core.numerics.arrays import Floats, Ints, State


class PastCounts:
    """NaN stands for a count that is missing, or from before the first step."""

    def __init__(self, periods: int, zones: int) -> None:
        self.counts = np.full((periods, zones), np.nan)
        self.steps = 0

    def push(self, counts: Floats) -> None:
        if len(counts) != self.counts.shape[1]:
            raise ValueError(f"needs one count for each of {self.counts.shape[1]} zones")
        self.counts[self.steps % len(self.counts)] = counts
        self.steps += 1

    def rows(self, ages: Ints) -> Ints:
        """Where the periods lie that are so far before the next one."""
        return (self.steps - ages) % len(self.counts)

    def latest(self, periods: int) -> Floats:
        """Oldest first."""
        return self.counts[self.rows(np.arange(periods, 0, -1))]

    def state(self) -> State:
        return {"steps": np.array([self.steps]), "counts": self.counts}

    def restore(self, state: State) -> None:
        self.steps = int(state["steps"][0])
        self.counts[:] = state["counts"]
