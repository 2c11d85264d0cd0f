"""A monitor's own past: how many alarms it would have raised at any threshold.

A cluster opens an alarm at every threshold that it reaches and that no cluster just before it, in
the same place, has reached. So the record keeps that range of thresholds for each cluster.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from core.numerics.arrays import Floats, State, pack, unpack
from core.results.episodes import Detection, Episode
from core.results.footprints import Footprint
from core.streams.calendar import DAY, DAYS_IN

YEAR = DAYS_IN["year"] * DAY
MEMORY_YEARS, MEMORY_PERIODS = 10, 120
MOST_RANGES = 2000
"""Beyond these the weakest are forgotten."""
MOST_RECENT = 200


class _Recent(NamedTuple):
    position: int
    time: int
    strength: float
    footprint: Footprint


class TrackRecord:
    """The strengths of a monitor's past clusters, from which come budgets and rarity."""

    def __init__(self, period: float, accumulates: bool = False) -> None:
        """`period` is the time of a step, and 0 where steps are events.

        The strength of a cluster is its statistic. That of a statistic which starts afresh at its
        threshold `accumulates`, for as long as clusters follow each other in one place.
        """
        self.period = period
        self.memory = max(MEMORY_YEARS * YEAR, MEMORY_PERIODS * period)
        self._accumulates = accumulates
        self._began: int | None = None
        self._ranges = np.zeros((0, 3))
        """Rows of a time, and the thresholds above and up to which an alarm opened then."""
        self._recent: list[_Recent] = []

    def begin(self, time: int) -> None:
        """With the first step that has a statistic."""
        self._began = time if self._began is None else self._began

    def span(self, now: int, memory: float = math.inf) -> float:
        known = 0 if self._began is None else now - self._began + self.period
        return max(min(known, memory, self.memory), DAY)

    def add(
        self, position: int, time: int, detections: Sequence[Detection], last: float, until: float
    ) -> list[float]:
        """Take a step's clusters, best first, and return their strengths.

        Earlier ones are over if they are not after position `last`, or are before time `until`.
        """
        recent = [r for r in self._recent if r.position > last and r.time >= until]
        strengths, taken = [], Footprint()
        apart: list[_Recent] = []  # this step's, of which there can be a thousand, until two meet
        for detection in detections:
            if taken.touches(detection.reach):
                recent, apart = recent + apart, []
            touched = [r for r in recent if r.footprint.touches(detection.reach)]
            before = max((r.strength for r in touched), default=-math.inf)
            strength = detection.cluster["statistic"] + self._accumulates * max(before, 0)
            if strength > before:
                self._extend(time, before, strength)
            for earlier in touched:
                if earlier.strength <= strength and earlier.footprint == detection.footprint:
                    recent.remove(earlier)
            apart.append(_Recent(position, time, strength, detection.footprint))
            taken.grow(detection.footprint)
            strengths.append(strength)
        self._recent = (recent + apart)[-MOST_RECENT:]
        if len(self._ranges) > MOST_RANGES:
            strongest = np.argsort(self._ranges[:, 2], kind="stable")[MOST_RANGES // 4 :]
            self._ranges = self._ranges[np.sort(strongest)]
        return strengths

    def _extend(self, time: int, low: float, high: float) -> None:
        """An outbreak that grows keeps one range."""
        ranges = self._since(self._ranges, time, self.memory)
        if len(same := np.flatnonzero(ranges[:, 2] == low)):
            ranges[same[-1], 2] = high
        else:
            self._ranges = np.vstack([ranges, (time, low, high)])

    @staticmethod
    def _since(rows: Floats, now: int, memory: float) -> Floats:
        return rows[np.searchsorted(rows[:, 0], now - memory, "right") :]

    def alarms(self, threshold: float, now: int) -> int:
        _, lows, highs = self._since(self._ranges, now, self.memory).T
        return int(np.count_nonzero((lows < threshold) & (threshold <= highs)))

    def threshold_for(self, alarms: float, now: int, memory: float, overwhelming: float) -> float:
        """The least threshold from which upwards there have been no more than so many alarms that
        never became overwhelming."""
        ranges = self._since(self._ranges, now, memory)
        _, lows, highs = np.sort(ranges[ranges[:, 2] < overwhelming], axis=0).T
        counts = np.searchsorted(lows, highs) - np.searchsorted(highs, highs)
        return math.nextafter(highs[counts > alarms].max(initial=-math.inf), math.inf)

    def rarity_days(self, strength: float, floor: float, since: int, now: int) -> float:
        """The record's days for each alarm this strong, of one that began at time `since`.

        Beyond the strongest so far it grows with the logarithm of the strength. That is a
        cautious guess, which keeps such alarms in order.
        """
        times, lows, highs = self._since(self._ranges, now, self.memory).T
        earlier = times < since
        as_strong = np.count_nonzero(earlier & (lows < strength) & (strength <= highs))
        strongest = highs[earlier].max(initial=floor)
        beyond = 1 + math.log1p(max(strength - strongest, 0) / max(abs(strongest), 1))
        return round(float(self.span(now) / DAY / (as_strong + 1) * beyond), 1)

    def rate(self, episode: Episode, strength: float, floor: float, now: int) -> None:
        """Give an alarm the rarity of its strongest cluster."""
        if episode.strength is None or strength > episode.strength:
            episode.strength = strength
            episode.rarity_days = self.rarity_days(strength, floor, episode.since, now)

    def forget_hours(self) -> None:
        self._began = self._began and self._began // DAY * DAY
        self._ranges[:, 0] -= self._ranges[:, 0] % DAY
        self._recent = [one._replace(time=one.time // DAY * DAY) for one in self._recent]

    def state(self) -> State:
        recent = [[*r[:3], r.footprint.to_json()] for r in self._recent]
        return {"ranges": self._ranges, "recent": pack([self._began, recent])}

    def restore(self, state: State) -> None:
        self._ranges = state["ranges"].copy()
        self._began, recent = unpack(state["recent"])
        self._recent = [_Recent(a, b, c, Footprint.from_json(place)) for a, b, c, place in recent]
