"""What the accounts of a point monitor need of past cases, and its detector does not keep."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from core.numerics.arrays import Floats, Indices, Ints, State, pack, unpack

_BLOCK = 4096
"""Regions are forgotten so many at a time, so that the pieces of a checkpoint stay the same."""


class Cases(NamedTuple):
    """Consecutive steps' cases."""

    first: int
    """The position of the oldest."""
    points: Floats
    times: Ints
    regions: Indices
    """Positions in `names`, or -1."""
    names: Sequence[str]

    @property
    def end(self) -> int:
        return self.first + len(self.times)

    def between(self, first: int, end: int) -> "Cases":
        kept = slice(max(first - self.first, 0), end - self.first)
        arrays = self.points[kept], self.times[kept], self.regions[kept]
        return Cases(self.first + kept.start, *arrays, self.names)


class CaseMemory:
    """The cases' regions, and the cases that an open alarm rests on after the detector has
    forgotten them."""

    def __init__(self) -> None:
        self._older: tuple[Floats, Ints] = np.zeros((0, 3)), np.zeros(0, dtype=np.int64)
        self._codes: dict[str, int] = {}
        self._regions: Indices = np.zeros(0, dtype=np.int32)
        """Of the newest cases. Empty until one has had a region."""

    def add(self, regions: Sequence[str | None]) -> None:
        if self._codes or any(regions):
            codes = self._codes
            new = [codes.setdefault(region, len(codes)) if region else -1 for region in regions]
            self._regions = np.append(self._regions, np.array(new, dtype=np.int32))

    def cases(self, end: int, *parts: tuple[Floats, Ints]) -> Cases:
        """Up to position `end`. The parts are those that the detector knew, and any new ones."""
        points, times = map(np.concatenate, zip(self._older, *parts, strict=True))
        regions = np.full(len(times), -1, dtype=np.int32)
        known = min(len(times), len(self._regions))
        regions[len(times) - known :] = self._regions[len(self._regions) - known :]
        return Cases(end - len(times), points, times, regions, [*self._codes])

    def keep(self, cases: Cases | None, first: int | None, history: int) -> None:
        """From position `first` on, of which the detector has the last `history`."""
        self._older = self._older[0][:0], self._older[1][:0]
        if cases and first is not None and first < cases.end - history:
            older = cases.between(first, cases.end - history)
            self._older = older.points, older.times
        spare = len(self._regions) - history - len(self._older[1])
        self._regions = self._regions[max(spare, 0) // _BLOCK * _BLOCK :]

    def replace_older(self, points: Floats, times: Ints) -> int:
        """By the first of these. Returns how many that takes."""
        count = len(self._older[1])
        self._older = points[:count], times[:count]
        return count

    def state(self) -> State:
        points, times = self._older
        names = pack([*self._codes])
        return {"points": points, "times": times, "regions": self._regions, "names": names}

    def restore(self, state: State) -> None:
        self._older, self._regions = (state["points"], state["times"]), state["regions"]
        self._codes = {name: code for code, name in enumerate(unpack(state["names"]))}
