"""Each region's cases, and what was forecast for it without the outbreaks that are under way.

A baseline learns a long outbreak bit by bit. So while a region is in one, its level is held where
it was. Its forecast still follows the calendar, its reporting, and the level of the other
regions, as long as those are the greater part of the map.
"""

from collections.abc import Collection, Mapping

import numpy as np

from core.baselines.model import Level
from core.numerics.arrays import Flags, Floats, Ints, State, part
from core.streams.calendar import Period

LOOK_BACK: dict[Period, int] = {"day": 28, "week": 12, "epiweek": 12, "month": 6, "year": 4}
"""The periods before an alarm in which its outbreak may have begun."""


class Ledger:
    """Tables of observed and expected cases: for the latest periods, and summed since a start."""

    def __init__(self, regions: int, period: Period, window: int) -> None:
        self.regions = regions
        self._ring = np.zeros((max(LOOK_BACK[period], window), 2, regions), np.float32)
        self._totals = np.zeros((2, regions))
        self._before: dict[int, Floats] = {}
        """The totals as they were before each period in which an open outbreak began."""
        self._since: dict[int, Floats] = {}
        self._level = np.full(regions, np.nan)
        self._held = np.full(regions, np.nan)
        self.told_until = np.zeros(regions, np.int32)
        """The last period of each region that belongs to an outbreak which is over."""
        self._map: Floats | None = None
        self._season: Floats = np.zeros(0)
        self._free = np.ones(regions, np.bool_)
        self.period, self.length = 0, 0
        """The newest period, and how many the ring holds."""
        self.excess = 0.0
        """1/d of the newest period's counts."""

    @property
    def cases(self) -> Floats:
        """All that each region has had."""
        cases: Floats = self._totals[0]
        return cases

    @property
    def oldest(self) -> int:
        """The first period that any outbreak, open or yet to open, can have begun in."""
        return min([*self._before, self.period - len(self._ring)])

    def enter(
        self, period: int, observed: Floats, forecast: Floats, level: Level | None, excess: float
    ) -> Floats:
        """Returns what is expected."""
        expected = forecast
        if level is not None:
            is_wide = (
                not self._free.all() and np.nansum(self._held) >= self._level[self._free].sum()
            )
            if not is_wide:  # else the outbreak would pass for the season
                self._season = level.season
            regions = level.regions * np.exp(-self._season @ level.terms)
            if not self._free.all():
                if not is_wide:
                    self._held *= regions[self._free].sum() / (self._level[self._free].sum() or 1)
                expected = forecast * np.fmin(self._held / np.maximum(regions, 1e-300), 1)
            self._level = regions
        row = self._ring[period % len(self._ring)]
        row[0], row[1] = observed, expected
        self._totals += row
        self.period, self.length, self.excess = (
            period,
            min(self.length + 1, len(self._ring)),
            excess,
        )
        self._since, self._map = {}, None
        return expected

    def follow(self, starts: Collection[int], struck: Flags) -> None:
        """After each step: the periods in which the open outbreaks began, and their regions."""
        self._before = {start: self._totals_before(start) for start in sorted(starts)}
        self._held = np.where(struck, np.where(self._free, self._level, self._held), np.nan)
        self._free = ~struck

    def _totals_before(self, start: int) -> Floats:
        if start in self._before:
            return self._before[start]
        rows = self._ring[self._slots(self.period - start + 1)]
        return np.asarray(self._totals - rows.sum(axis=0, dtype=np.float64))

    def _slots(self, count: int) -> Ints:
        return (self.period - np.arange(min(count, self.length))) % len(self._ring)

    def since(self, start: int) -> Floats:
        """By region. `start` is in the ring, or was last given to `follow`."""
        if start not in self._since:
            self._since[start] = np.maximum(self._totals - self._totals_before(start), 0)
        return self._since[start]

    def lately(self, regions: Ints) -> Floats:
        """Of these regions together, by period from the newest back."""
        if len(regions) == self.regions:
            return self.lately_on_map()
        sums: Floats = self._ring[:, :, regions].sum(axis=2, dtype=np.float64)
        return sums[self._slots(self.length)].T

    def lately_on_map(self) -> Floats:
        if self._map is None:
            self._map = self._ring.sum(axis=2, dtype=np.float64)[self._slots(self.length)].T
        return self._map

    def state(self) -> State:
        state: State = {
            "ring": self._ring,
            "totals": self._totals,
            "levels": np.array([self._level, self._held]),
            "free": self._free,
            "season": self._season,
            "told_until": self.told_until,
            "counters": np.array([self.period, self.length, self.excess]),
        }
        return state | {f"before.{start}": totals for start, totals in self._before.items()}

    def restore(self, state: State) -> None:
        self._ring[:], self._totals[:], self._free[:] = (
            state[name] for name in ("ring", "totals", "free")
        )
        self.told_until[:], self._map = state["told_until"], None
        self._season = state["season"].copy()
        self._level, self._held = state["levels"].copy()
        period, length, self.excess = state["counters"].tolist()
        self.period, self.length, self._since = int(period), int(length), {}
        self._before = {
            int(start): totals.copy() for start, totals in part("before", state).items()
        }


Ledgers = Mapping[str | None, Ledger]
"""A monitor's, by stratum. The first is of all that it watches."""
