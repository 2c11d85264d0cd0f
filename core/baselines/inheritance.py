"""Restating a baseline's past as if the map had always been as it is now.

Heirs divide the past of the regions that they succeed. A region that succeeds none gets a past in
proportion to the rest of the map's. Nobody knows those proportions on the first day, so they are
estimated from the counts since the change, the present ones included, and the past is restated at
each step until the history holds none of it. A wrong guess therefore raises no alarm, while a rise
of the heirs together shows at once.
"""

from datetime import date

import numpy as np

from core.baselines.history import Handover, History
from core.geography.maps import Map
from core.geography.succession import Change, changes
from core.numerics.arrays import Flags, Floats, Ints
from core.streams import calendar
from core.streams.calendar import Period
from core.streams.cells import Cells

PRIOR_CASES = 1.0
"""For each heir: the weight of the first guess, which goes by population where that is known."""


class Inheritance:
    """Says what each step's changes hand over. All that it needs is in the map and the history."""

    def __init__(self, map_: Map, period: Period, history: History) -> None:
        self._history = history
        self._changes = changes(map_, lambda day: calendar.period_of(date.fromordinal(day), period))
        self._periods = np.array([change.period for change in self._changes])
        self._people = np.zeros(len(map_)) if map_.populations is None else map_.populations

    def changed(self, period: int) -> list[int]:
        """The regions that take part in a change in this period."""
        return [r for change in self._within(period, 1) for r in (*change.donors, *change.heirs)]

    def restate(self, cells: Cells) -> list[Handover]:
        """Restates the history, and returns what was done, for the model to do likewise."""
        history = self._history
        assert cells.living is not None
        recent = self._within(cells.period, min(history.steps, history.size))
        gains = [change for change in recent if not len(change.donors)]
        established = cells.living.copy()
        for change in gains:
            established[change.heirs[change.until > cells.period]] = False
        done = []
        for change in [*(change for change in recent if len(change.donors)), *gains]:
            if len(change.donors):
                handover = self._division(change, cells)
            else:
                handover = self._gain(change, cells, established)
            if handover:
                history.restate(handover)
                done.append(handover)
        return done

    def _within(self, period: int, periods: int) -> list[Change]:
        first, end = np.searchsorted(self._periods, [period - periods, period], side="right")
        return self._changes[first:end]

    def _division(self, change: Change, cells: Cells) -> Handover | None:
        age, heirs = cells.period - change.period, change.heirs
        if age and (len(heirs) < 2 or change.until.min() <= cells.period):
            return None
        counts, own = self._since(age, cells, heirs)
        cases = (counts * own).sum(axis=0) * len(own) / np.maximum(own.sum(axis=0), 1)
        cases += PRIOR_CASES * self._sizes(heirs, heirs)
        sources = np.union1d(change.donors, heirs)
        return Handover(age, sources, heirs, cases / (cases.sum() or 1), takes=True)

    def _gain(self, change: Change, cells: Cells, established: Flags) -> Handover | None:
        age, rest = cells.period - change.period, np.flatnonzero(established)
        heirs = change.heirs[change.until > cells.period]
        if not (len(heirs) and len(rest)):
            return None
        counts, own = self._since(age, cells, heirs)
        cases = (counts * own).sum(axis=0) + PRIOR_CASES
        others = self._since(age, cells, rest)[0].sum(axis=1) @ own
        others += PRIOR_CASES * len(rest) / self._sizes(heirs, rest)
        return Handover(age, rest, heirs, cases / others, takes=False)

    def _since(self, age: int, cells: Cells, regions: Ints) -> tuple[Floats, Flags]:
        """The counts since a change, and which are a region's own and no stand-in."""
        history = self._history
        rows = history.rows(age)
        past, present = np.ix_(rows, regions), cells.present[regions]
        own = ~np.isnan(history.cases[past]) & (history.fitted[past] >= 0)
        now = np.where(present, cells.observed[regions], history.filled(history.rows(1), regions))
        return np.vstack([history.filled(rows, regions), now]), np.vstack([own, present])

    def _sizes(self, regions: Ints, among: Ints) -> Floats:
        """Relative to the mean of `among`."""
        people = self._people
        if len(regions) and (people[regions] > 0).all() and (people[among] > 0).all():
            return np.asarray(people[regions] / people[among].mean())
        return np.ones(len(regions))
