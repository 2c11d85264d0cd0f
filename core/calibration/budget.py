"""`alarms_per_year`: the threshold at which a monitor's own past gave that many alarms."""

import math

from core.calibration.track_record import YEAR, TrackRecord
from core.numerics.arrays import State, pack, unpack
from core.streams.calendar import DAY

RECENT_YEARS, RECENT_PERIODS, RECENT_ALARMS = 1, 24, 8
"""The recent past is at least as long as each of these."""
WEEKS_AN_ALARM, PERIODS_AN_ALARM = 2.5, 1.25
"""The time above the threshold that each alarm is allowed: the longer of these."""
LEAST_BUSY, MOST_BUSY = 0.15, 0.6
"""Bounds on the share of periods that may exceed."""


class Budget:
    """Reviewed once a week, or at every step of longer periods."""

    def __init__(self, alarms_per_year: float | None, record: TrackRecord) -> None:
        self._rate = alarms_per_year
        self._record = record
        self._week: int | None = None
        self._threshold = -math.inf

    def threshold(self, now: int) -> float:
        """−∞ while the past has kept within the budget. Ask before the step is recorded."""
        if self._rate is not None and (week := now // (7 * DAY)) != self._week:
            record, rate = self._record, self._rate
            years = max(RECENT_YEARS, RECENT_ALARMS / rate)
            recent = min(max(years * YEAR, RECENT_PERIODS * record.period), record.memory)
            # The lower of the two, so that neither one bad year nor a noisier past can blind it.
            self._threshold = min(self._over(m, recent, rate, now) for m in (recent, record.memory))
            self._week = week
        return self._threshold

    def _over(self, memory: float, recent: float, rate: float, now: int) -> float:
        record = self._record
        span = record.span(now, memory)
        # A young stream has a whole year's alarms to spend.
        alarms = rate * max(span / YEAR, 1)
        # A threshold that k past alarms have passed is passed k + 1 times in as long again.
        threshold = record.threshold_for(max(alarms - 0.5, 0), now, memory)
        if not record.period:
            return threshold
        # Else a threshold so low that one alarm never ends would keep the budget.
        lasting = max(WEEKS_AN_ALARM * 7 * DAY, PERIODS_AN_ALARM * record.period)
        busy = min(max(rate * lasting / YEAR, LEAST_BUSY), MOST_BUSY)
        steps = busy * max(span, recent) / record.period
        return max(threshold, record.threshold_for_steps(steps, now, memory))

    def state(self) -> State:
        return {"review": pack([self._week, self._threshold])}

    def restore(self, state: State) -> None:
        self._week, self._threshold = unpack(state["review"])
