"""The alarms that a simulated area monitor would have raised, at any threshold."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from core.detectors.protocol import AreaResult
from core.numerics.arrays import Floats
from core.plans.area_plan import AreaPlan
from core.results.clusters import cluster_at, figures
from core.results.episodes import Detection, Episodes


class UnnamedClusterError(Exception):
    """A threshold is so low that it reaches a step whose cluster was not named."""


class AlarmCount:
    """Counts burst by burst. A burst is a run of exceeding steps, after which all alarms resolve.

    Nearby thresholds have most of their bursts in common, so each burst is followed only once.
    """

    def __init__(self, plan: AreaPlan, results: Sequence[AreaResult], scores: Floats) -> None:
        self._plan, self._results, self._scores = plan, results, scores
        self._detections: dict[int, Detection | None] = {}
        self._alarms: dict[tuple[int, ...], int] = {}

    def at(self, threshold: float) -> tuple[int, int]:
        """The alarms and the quiet steps."""
        exceeding = np.flatnonzero(self._scores >= threshold)
        breaks = np.flatnonzero(np.diff(exceeding) > self._plan.resolve_after) + 1
        positions = tuple(exceeding.tolist())
        bounds = pairwise([0, *breaks.tolist(), len(positions)])
        alarms = sum(self._alarms_in(positions[first:end]) for first, end in bounds)
        return alarms, len(self._scores) - len(positions)

    def _alarms_in(self, burst: tuple[int, ...]) -> int:
        if burst not in self._alarms:
            episodes = Episodes()
            for position in burst:
                if position not in self._detections:
                    self._detections[position] = self._detection(self._results[position])
                if detection := self._detections[position]:
                    episodes.resolve(position, last=position - 1 - self._plan.resolve_after)
                    episodes.see(position, position, 0, [detection])
            self._alarms[burst] = len(episodes.open) + len(episodes.closed)
        return self._alarms[burst]

    def _detection(self, result: AreaResult) -> Detection | None:
        if not result.clusters:
            raise UnnamedClusterError
        found = result.clusters[0]
        if not self._plan.is_alarming(found):
            return None
        undated = figures("", "", found.observed, found.expected, found.statistic)
        return self._plan.detection(found, cluster_at({}, undated), 0)
