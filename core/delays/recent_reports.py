"""A stream's last periods by report date, and the nowcast of any part of them."""

from collections.abc import Sequence
from datetime import date
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from core.delays import nowcast, triangle
from core.delays.triangle import LEARNT, Triangle
from core.numerics.arrays import Flags, sums_by
from core.streams import calendar
from core.streams.arrivals import LONGEST_DELAY
from core.streams.feed import Feed, reported_until
from core.streams.settings import StreamConfig

_FIELDS = "region", "stratum", "source"


class Corrected(NamedTuple):
    """For one period, the cases that are still to be reported."""

    period: int
    completeness: float
    mean: float
    quantiles: list[int]


class RecentReports:
    """The cases that have a report date, in the periods from which delays are learnt."""

    def __init__(self, feed: Feed, stream: StreamConfig, periods: range, today: date) -> None:
        """`periods` are all of the stream's."""
        self._unit = unit = stream.unit
        self._periods = span = periods[-LEARNT[unit] :]
        self.until = reported_until(feed, stream, today)
        found = [*takewhile(lambda arrival: arrival.period < span.stop, feed.arrivals(span.start))]
        firsts, lasts = np.array([calendar.days_of(p, unit) for p in span]).reshape(-1, 2).T
        self._ages = self.until - firsts
        self._row = np.array([arrival.period - span.start for arrival in found], dtype=np.int64)
        days = np.array([arrival.day for arrival in found], dtype=np.int64)
        self._delay = np.maximum(np.minimum(days, self.until) - firsts[self._row], 0)
        self._cases = np.array([arrival.cases for arrival in found], dtype=np.float64)
        self._names: dict[str, dict[str | None, int]] = {}
        self._numbers = {}
        for field in _FIELDS:
            names = self._names[field] = {}
            numbers = (names.setdefault(getattr(arrival, field), len(names)) for arrival in found)
            self._numbers[field] = np.fromiter(numbers, np.int64, len(found))
        # History that was loaded in one go does not show how long reports take.
        in_time, source = self._delay <= LONGEST_DELAY[unit], self._numbers["source"]
        began = np.full(len(self._names["source"]), self.until)
        np.minimum.at(began, source[in_time], days[in_time])
        self._teaches = in_time & (lasts[self._row] >= began[source])
        self._first = int(self._row[self._teaches].min(initial=len(span)))

    def __len__(self) -> int:
        return len(self._cases)

    @property
    def lack(self) -> str | None:
        """Why there can be no nowcast."""
        if not len(self):
            return "no recent case has a report date; send rows with `reported_at`"
        if len(self._periods) - self._first < nowcast.FEWEST_PERIODS:
            return (
                f"delays are learnt from at least {nowcast.FEWEST_PERIODS} periods after the "
                "first report date, and the stream has fewer"
            )
        return None

    def corrected(
        self,
        span: range,
        levels: Sequence[float],
        region: str | None,
        stratum: str | None,
        source: str | None,
    ) -> list[Corrected]:
        """Those of these periods that may still gain cases. None stands for all."""
        part = self._teaches.copy()
        for field, name in zip(_FIELDS, (region, stratum, source), strict=True):
            if name is not None:
                part &= self._numbers[field] == self._names[field].get(name, -1)
        whole = None if part.sum() == self._teaches.sum() else self._triangle(self._teaches)
        own = self._triangle(part)
        rest, periods = nowcast.remainder(own, whole), self._periods[self._first :]
        return [
            Corrected(
                periods[row],
                float(rest.completeness[row]),
                float(rest.mean[row]),
                rest.quantiles(row, np.array(levels)).tolist(),
            )
            for row in np.flatnonzero(own.ages < LONGEST_DELAY[self._unit]).tolist()
            if periods[row] in span
        ]

    def _triangle(self, part: Flags) -> Triangle:
        periods, width = self._periods[self._first :], LONGEST_DELAY[self._unit] + 1
        cells = (self._row[part] - self._first) * width + self._delay[part]
        cases = sums_by(cells, self._cases[part], len(periods) * width).reshape(-1, width)
        weights = triangle.weights(len(periods), self._unit)
        kinds = triangle.kinds(np.array(periods), self._unit)
        return Triangle(cases, self._ages[self._first :], weights, kinds)
