"""From the clusters that chance alone would seldom give, to alarms and signals."""

import math
from collections.abc import Sequence
from dataclasses import replace

from core.calibration.budget import Budget
from core.calibration.track_record import YEAR, TrackRecord
from core.numerics.arrays import State, nest, pack, part, unpack
from core.plans.monitor_config import MonitorConfig
from core.results.episodes import Detection, Episode, Episodes
from core.results.status import TrackRecordSummary
from core.results.steps import Step
from core.streams.calendar import DAY

APART = 0.25, 1.0
"""How far towards overwhelming a cluster must be to have its own alarm within another, or around
it: in a whole period, and in a provisional one."""
CONTRADICTED = 3.0
"""A record with this many times the promised alarms, and at least five, is warned of."""


class Alarming:
    """Judges the steps of any monitor."""

    def __init__(
        self,
        config: MonitorConfig,
        period: float,
        memory: int | None = None,
        accumulates: bool = False,
    ) -> None:
        """`period` is the time of a step, and 0 where steps are events."""
        assert config.detector
        self.episodes = Episodes(memory)
        self.record = TrackRecord(period, accumulates)
        self.has_budget = config.threshold.alarms_per_year is not None
        self._overwhelming = config.detector.overwhelming
        self._budget = Budget(config.threshold.alarms_per_year, self.record)
        self._latest: tuple[int, float] | None = None

    def judge(
        self,
        item: Step,
        position: int,
        time: int,
        floor: float,
        detections: Sequence[Detection],
        last: float,
        until: float = -math.inf,
    ) -> list[Episode]:
        """Complete a step that has its statistic, and return the alarms that it belongs to.

        The `floor` is the threshold before the budget, and the detections are the step's clusters
        from there up. Those that the budget holds back are signals. Earlier clusters are over if
        they are not after position `last`, or are before time `until`.
        """
        record, statistic = self.record, item["statistic"]
        assert statistic is not None
        record.begin(time)
        overwhelming = self._overwhelming(floor)
        threshold = max(floor, self._budget.threshold(time, overwhelming))
        self._latest = time, threshold
        news = [found for found in detections if found.is_news]
        strengths = record.add(position, time, news, last, until) if news else []
        exceeding = []
        for found, strength in zip(news, strengths, strict=True):
            if self.has_budget:  # a statistic that restarts is judged by its running total
                found.cluster["statistic"], statistic = strength, max(statistic, strength)
            if strength >= threshold:
                # While reports come in, one wide outbreak can pass for several.
                is_strong = strength - floor >= APART[item["provisional"]] * (overwhelming - floor)
                exceeding.append((replace(found, stands_apart=is_strong), strength))
            else:
                rarity = record.rarity_days(strength, floor, found.since, time)
                item.setdefault("signals", []).append({**found.cluster, "rarity_days": rarity})
        alarms = self.episodes.see(position, item["step"], time, [found for found, _ in exceeding])
        for alarm, (_, strength) in zip(alarms, exceeding, strict=True):
            record.rate(alarm, strength, floor, time)
            if not record.period and alarm.strength == strength:  # which may be a running total
                alarm.peak = alarm.cluster
        item["statistic"], item["threshold"] = statistic, threshold
        item["exceeded"] = statistic >= threshold
        item["clusters"] = [d.cluster for d in detections if d.cluster["statistic"] >= threshold]
        return alarms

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

    def forget_hours(self) -> None:
        """Where steps are cases, their times are those of cases."""
        self._latest = self._latest and (self._latest[0] // DAY * DAY, self._latest[1])
        self.record.forget_hours()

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
