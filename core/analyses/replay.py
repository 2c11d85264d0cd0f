"""What a monitor would have raised on this stream's past, and what other thresholds would have.

Each threshold is a pass of its own, since a threshold can change what a monitor learns.
"""

from collections.abc import Callable, Mapping
from datetime import date
from typing import Annotated, Literal, Self

import scipy
from pydantic import Field

from core.analyses.protocol import Analysis, Inputs
from core.config import ConfigError
from core.detectors.registry import AreaDetectorConfig
from core.geography.maps import Map
from core.monitors.passes import begin
from core.plans.monitor_config import MonitorConfig
from core.plans.registry import check_fit
from core.plans.threshold_config import ThresholdConfig
from core.results import alarms
from core.results.records import TypedDict, about
from core.results.status import CalibrationSummary
from core.results.steps import day_or_period
from core.streams.calendar import BEFORE_ALL, DAYS_IN
from core.streams.settings import NAME, StreamConfig

MULTIPLES = (0.5, 0.75, 1.0, 1.5, 2.5, 5.0)
"""The thresholds tried unless others are given, as multiples of the monitor's before any budget."""


class Replayed(TypedDict):
    """What one pass over the stream's past raised."""

    start: str
    end: str
    years: float
    threshold: Annotated[float, about("At the last step.")]
    calibration: CalibrationSummary | None
    alarms: list[alarms.FoundAlarm]
    alarms_per_year: float
    share_exceeding: Annotated[float, about("Of the steps that have a statistic.")]
    signals: int
    warnings: list[str]


class Trial(TypedDict):
    """What another threshold would have raised."""

    alarms: int
    alarms_per_year: float
    share_exceeding: float
    latest: Annotated[list[str], about("The summaries of its last twenty alarms, newest first.")]


class ThresholdTrial(Trial):
    """With a fixed threshold."""

    value: float


class BudgetTrial(Trial):
    """With this `alarms_per_year`."""

    budget: float


class ReplayResult(Replayed):
    """The monitor's own pass, and those with other thresholds."""

    thresholds: list[ThresholdTrial]
    budgets: list[BudgetTrial]


class Replay(Analysis):
    """Runs `monitor` over the stream's past, and again with each of `thresholds` and `budgets`."""

    kind: Literal["replay"]
    monitor: Annotated[str, Field(pattern=NAME)] | MonitorConfig = Field(
        MonitorConfig(), description="The name of one of the stream's monitors, or settings."
    )
    thresholds: list[float] | None = Field(
        None,
        max_length=20,
        description="Fixed thresholds to try. Else six, from half to five times the monitor's.",
    )
    budgets: list[Annotated[float, Field(ge=0.1, le=365)]] = Field(
        [], max_length=20, description="Values of `alarms_per_year` to try."
    )

    def filled(
        self, stream: StreamConfig, map_: Map | None, monitors: Mapping[str, MonitorConfig]
    ) -> Self:
        config = monitors.get(self.monitor) if isinstance(self.monitor, str) else self.monitor
        if config is None:
            raise ConfigError("monitor", f"the stream has no monitor named {self.monitor}")
        config = config.filled(stream, map_)
        check_fit(config, stream, map_)
        return self.model_copy(update={"monitor": config})

    def run(self, inputs: Inputs) -> ReplayResult:
        config = self.monitor
        assert isinstance(config, MonitorConfig)
        passes = 1 + len(self.budgets)
        passes += len(MULTIPLES if self.thresholds is None else self.thresholds)
        numbers = iter(range(passes))

        def tried(threshold: ThresholdConfig) -> Replayed:
            number = next(numbers)
            settings = config.model_copy(update={"threshold": threshold})
            return _one_pass(settings, inputs, lambda s: inputs.progress((number + s) / passes))

        def trial(threshold: ThresholdConfig) -> Trial:
            found = tried(threshold)
            return {
                "alarms": len(found["alarms"]),
                "alarms_per_year": found["alarms_per_year"],
                "share_exceeding": found["share_exceeding"],
                "latest": [alarm["summary"] for alarm in found["alarms"][::-1][:20]],
            }

        result = tried(config.threshold)
        floor = (result["calibration"] or result)["threshold"]
        values = _about(floor, config) if self.thresholds is None else self.thresholds
        every = config.threshold.false_alarm_every
        return {
            **result,
            "thresholds": [{"value": x, **trial(ThresholdConfig(value=x))} for x in values],
            "budgets": [
                {"budget": n, **trial(ThresholdConfig(false_alarm_every=every, alarms_per_year=n))}
                for n in self.budgets
            ],
        }


def _about(threshold: float, config: MonitorConfig) -> list[float]:
    """An area's statistic is a logarithm that can be near 0, or a probability."""
    if not isinstance(config.detector, AreaDetectorConfig):
        return [float(f"{multiple * threshold:.3g}") for multiple in MULTIPLES]
    odds = config.detector.is_probability
    middle = float(scipy.special.logit(min(max(threshold, 1e-9), 1 - 1e-9))) if odds else threshold
    values = [middle + (multiple - 1) * max(abs(middle), 2) for multiple in MULTIPLES]
    if odds:
        return [float(f"{scipy.special.expit(value):.10g}") for value in values]
    return [float(f"{value:.3g}") for value in values]


def _one_pass(config: MonitorConfig, inputs: Inputs, progress: Callable[[float], None]) -> Replayed:
    run = begin(config, inputs.stream, inputs.map, inputs.feed, inputs.today)
    length = run.length(BEFORE_ALL)
    first = last = None
    steps = exceeding = signals = 0
    for page in run.pages(BEFORE_ALL, inputs.calibrator, ()):
        for item in page.items:
            if item["statistic"] is not None:
                first, last = first or item, item
                steps, exceeding = steps + 1, exceeding + item["exceeded"]
                signals += len(item.get("signals", ()))
        progress((page.position + len(page.items)) / length)
    status = run.finish()
    if first is None or last is None:
        raise ConfigError("stream", f"there is no statistic yet: {status.waiting or 'no data'}")
    assert last["threshold"] is not None
    start, end = day_or_period(first), day_or_period(last)
    if "time" in first:
        years = ((date.fromisoformat(end) - date.fromisoformat(start)).days + 1) / DAYS_IN["year"]
    else:
        years = steps * DAYS_IN[inputs.stream.unit] / DAYS_IN["year"]
    found = [alarms.view(episode, inputs.map) for episode in run.monitor.episodes.all()]
    return {
        "start": start,
        "end": end,
        "years": round(years, 3),
        "threshold": last["threshold"],
        "calibration": status.calibration,
        "alarms": found,
        "alarms_per_year": round(len(found) / years, 2),
        "share_exceeding": round(exceeding / steps, 4),
        "signals": signals,
        "warnings": config.warnings() + status.warnings,
    }
