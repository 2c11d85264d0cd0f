"""For each region and period, how much of the usual reporting is in.

A baseline learns from counts at the usual reporting, and a detector is told to expect only what
should have come. Neither knows anything else of feeds.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from core.delays.completeness import Completeness
from core.numerics.arrays import Flags, Floats, State, nest, part
from core.reporting import filling
from core.reporting.senders import Senders
from core.streams.calendar import Period
from core.streams.cells import Cells

TOO_LITTLE = 0.15
"""With less than this share of a region's reports, its count says next to nothing of its level."""


class Report(NamedTuple):
    """What is known of one period's reporting."""

    usual: Cells
    """The counts as they would be with the usual reporting."""
    heard: Flags
    """The regions of which enough has been reported to learn from."""
    whole: Flags
    """Those of which no part is missing."""
    due: Floats
    """The multiple of each region's usual count that is to be expected."""
    awaited: Floats
    """The part of that which is in a gap, and is not yet overdue."""
    repaid: Floats
    """The part that makes up for a gap."""
    in_time: Floats | None
    """While late reports are due: the share of each region's that has usually come by now."""
    silent: Flags
    """The regions of which next to nothing is in, though more should be."""
    unheard: Floats
    """Of the newest period: the part of `due` that may still come."""


class Expectation(NamedTuple):
    """What a detector is told of one period."""

    expected: Floats
    """0 for a missing cell."""
    dispersion: float = math.inf
    """Infinite for Poisson counts."""
    forecast: Floats | None = None
    """Where `expected` follows the period's own total: what was expected before that was known."""
    is_partial: bool = False
    """Whether reports are awaited, so that `expected` is on the high side."""
    may_be_wide: bool = False
    """Whether those who have reported are high together, so that their clusters may be one."""


class Reporting:
    """Follows a feed's senders and their delays."""

    def __init__(self, regions: int, period: Period, is_learnt: bool, is_forecast: bool) -> None:
        """Only a baseline that `is_learnt` from the feed changes with who reports to it."""
        self.senders = Senders(regions, period, is_forecast)
        self.delays = Completeness(regions, period)
        self._filling = filling.Filling()
        self._is_learnt = is_learnt
        self._forecasts = np.zeros((7 if period == "day" else 1, regions), dtype=np.float32)
        """The latest of each weekday, by which the next one's reporting is judged."""

    def assess(self, cells: Cells, excess: float, age: int) -> Report:
        """`excess` is 1/d, and `age` is the feed's in periods."""
        late = self.delays.update(cells)
        in_time = 1.0 if late is None else late.usual
        forecast = self._forecasts[cells.period % len(self._forecasts)] * np.float64(in_time)
        arrived, awaited, stopped, repaid, unsure, unheard = self.senders.update(
            cells, forecast, excess, age, late is not None
        )
        everyone = arrived + awaited + stopped
        is_in = arrived > TOO_LITTLE * everyone
        whole = cells.complete & is_in & (arrived >= 0.9 * everyone)
        if self._is_learnt:
            heard, due = is_in & (unsure <= TOO_LITTLE * arrived), arrived + awaited
        else:
            heard, due, awaited, repaid = whole, np.ones(len(arrived)), 0 * awaited, 0 * repaid
            arrived = due
        arrived = np.where(is_in, arrived, 1)
        if late is not None:
            heard = heard & (late.usual >= TOO_LITTLE)
            arrived = arrived * np.where(late.usual >= TOO_LITTLE, late.usual, 1)
            due = due * late.cautious
        # Where delays are known, they say how much is in.
        unheard = (due if cells.may_grow else unheard) * (cells.is_newest and late is None)
        usual = replace(cells, observed=cells.observed / arrived)
        return Report(
            usual, heard, whole, due, awaited, repaid, late and late.usual, ~is_in, unheard
        )

    def expect(
        self, cells: Cells, report: Report, usual: Expectation, spread: float
    ) -> Expectation:
        """From what a baseline expects at the usual reporting. `spread` is that of its forecast."""
        expected, dispersion, forecast, *_ = usual
        known = expected if forecast is None else forecast
        self._forecasts[cells.period % len(self._forecasts)] = known
        due = report.due * cells.present
        if report.in_time is not None:
            # Where hardly any report is due, a count up to the whole expectation is no evidence.
            early = np.minimum(cells.observed / np.maximum(expected, 1e-9), 1)
            due = np.maximum(due, early * (report.in_time < TOO_LITTLE))
        if forecast is None:
            is_awaited = float(known @ report.awaited) > filling.DOUBT * float(known @ due)
            return Expectation(expected * due, dispersion, None, is_awaited)
        unheard = float(forecast @ (report.unheard * cells.present)) / (float(forecast @ due) or 1)
        expected, forecast = expected * due, forecast * due
        high = self._filling.expect(
            cells.observed, expected, forecast, spread, 1 / dispersion, unheard
        )
        if high is None:
            return Expectation(expected, dispersion, forecast)
        return Expectation(high[0], dispersion, forecast, True, high[1])

    def forget(self, regions: list[int]) -> None:
        """Their territory has changed, and with it what is usual."""
        self.senders.forget(regions)
        self._forecasts[:, regions] = 0

    def state(self) -> State:
        parts = nest("senders", self.senders.state()) | nest("delays", self.delays.state())
        return parts | {"forecasts": self._forecasts, "levels": self._filling.levels}

    def restore(self, state: State) -> None:
        self.senders.restore(part("senders", state))
        self.delays.restore(part("delays", state))
        self._forecasts[:], self._filling.levels[:] = state["forecasts"], state["levels"]
