"""From the clusters that chance alone would seldom give, to alarms and signals."""

import math
from collections.abc import Sequence

from core.calibration.budget import Budget
from core.calibration.track_record import YEAR, TrackRecord
from core.numerics.arrays import State, nest, pack, part, unpack
from core.plans.monitor_config import MonitorConfig
from core.results.clusters import Signal
from core.results.episodes import Detection, Episode, Episodes
from core.results.status import TrackRecordSummary
from core.results.steps import StepLabel
from core.streams.calendar import DAY

CONTRADICTED = 3.0
"""A record with this many times the promised alarms, and at least five, is warned of."""


class Alarming:
    """The `floor` is the threshold before the budget: simulated, published or given."""

    def __init__(
        self,
        config: MonitorConfig,
        period: float,
        accumulates: bool = False,
        memory: int | None = None,
    ) -> None:
        self.episodes = Episodes(memory)
        self.record = TrackRecord(period, accumulates)
        self.has_budget = config.threshold.alarms_per_year is not None
        self._budget = Budget(config.threshold.alarms_per_year, self.record)
        self._latest: tuple[int, float] | None = None

    def threshold(self, floor: float, time: int) -> float:
        """Of the step at this time."""
        self.record.begin(time)
        threshold = max(floor, self._budget.threshold(time))
        self._latest = time, threshold
        return threshold

    def take(
        self,
        position: int,
        step: StepLabel,
        detections: Sequence[Detection],
        last: int,
        floor: float,
    ) -> list[Signal]:
        """Record a period's clusters from the floor up, at the step whose threshold was last asked
        for. Those that reach it are alarms, and the rest are returned. Earlier clusters are over
        unless they came after position `last`."""
        assert self._latest
        (time, threshold), signals = self._latest, []
        heights = self.record.add(position, time, detections, last, -math.inf) if detections else []
        for detection, height in zip(detections, heights, strict=True):
            if height >= threshold:
                self.open(position, step, detection, height, floor)
            else:
                signals.append(self.signal(detection, height, floor))
        return signals

    def open(
        self, position: int, step: StepLabel, detection: Detection, strength: float, floor: float
    ) -> Episode:
        """Open or continue an alarm, at the step whose threshold was last asked for."""
        assert self._latest
        episode = self.episodes.see(position, step, self._latest[0], detection)
        self.record.rate(episode, strength, floor, self._latest[0])
        return episode

    def signal(self, detection: Detection, strength: float, floor: float) -> Signal:
        assert self._latest
        rarity = self.record.rarity_days(strength, floor, detection.since, self._latest[0])
        return {**detection.cluster, "rarity_days": rarity}

    def summary(self) -> TrackRecordSummary | None:
        """What the record gives at the latest threshold."""
        if self._latest is None or not math.isfinite(self._latest[1]):
            return None
        now, threshold = self._latest
        span, alarms = self.record.span(now), self.record.alarms(threshold, now)
        return {
            "days": round(span / DAY),
            "alarms": alarms,
            "alarms_per_year": round(alarms * YEAR / span, 2),
        }

    def warnings(self, promised_days: float | None) -> Sequence[str]:
        """`promised_days` are those to a false alarm, where the threshold promises them."""
        past = self.summary()
        if self.has_budget or not past or not promised_days:
            return []
        if past["days"] < 365 or past["alarms"] < max(
            5, CONTRADICTED * past["days"] / promised_days
        ):
            return []
        return [
            f"this stream's past gives {past['alarms_per_year']:.0f} alarms a year at this "
            "threshold, far more than chance alone would; `alarms_per_year` sets a budget"
        ]

    def state(self) -> State:
        return {
            "latest": pack(self._latest),
            **nest("episodes", self.episodes.state()),
            **nest("record", self.record.state()),
            **nest("budget", self._budget.state()),
        }

    def restore(self, state: State) -> None:
        latest = unpack(state["latest"])
        self._latest = latest and (latest[0], latest[1])
        self.episodes.restore(part("episodes", state))
        self.record.restore(part("record", state))
        self._budget.restore(part("budget", state))
