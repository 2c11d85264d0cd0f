"""`alarms_per_year`: the threshold at which a monitor's own past gave that many doubtful alarms.

An outbreak whose evidence became overwhelming is none of them. It always alarms, and costs nothing.
"""

import math

from core.calibration.track_record import YEAR, TrackRecord
from core.numerics.arrays import State, pack, unpack
from core.streams.calendar import DAY

RECENT_YEARS, RECENT_PERIODS, RECENT_ALARMS = 1, 24, 8
"""The recent past is at least as long as each of these."""


class Budget:
    """Reviewed once a week, or at every step of longer periods."""

    def __init__(self, alarms_per_year: float | None, record: TrackRecord) -> None:
        self._rate = alarms_per_year
        self._record = record
        self._week: int | None = None
        self._threshold = -math.inf

    def threshold(self, now: int, overwhelming: float) -> float:
        """−∞ while the past has kept within the budget. Ask before the step is recorded."""
        if self._rate is not None and (week := now // (7 * DAY)) != self._week:
            record, rate = self._record, self._rate
            years = max(RECENT_YEARS, RECENT_ALARMS / rate)
            recent = min(max(years * YEAR, RECENT_PERIODS * record.period), record.memory)
            # The lower of the two, so that neither one bad year nor a noisier past can blind it.
            self._threshold = min(
                record.threshold_for(self._allowed(rate, now, memory), now, memory, overwhelming)
                for memory in (recent, record.memory)
            )
            self._week = week
        return min(self._threshold, overwhelming)

    def _allowed(self, rate: float, now: int, memory: float) -> float:
        """A young stream has a whole year's alarms to spend. A threshold that k past alarms have
        passed is passed k + 1 times in as long again."""
        return max(rate * max(self._record.span(now, memory) / YEAR, 1) - 0.5, 0)

    def state(self) -> State:
        return {"review": pack([self._week, self._threshold])}

    def restore(self, state: State) -> None:
        self._week, self._threshold = unpack(state["review"])
