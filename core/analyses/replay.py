"""What a monitor would have raised on this stream's past, and what other thresholds would have.

Each threshold is a pass of its own, since a threshold can change what a monitor learns.
"""

from collections.abc import Callable, Mapping
from datetime import date
from typing import Annotated, Any, Literal, Self

import scipy
from pydantic import Field

from core.analyses.protocol import Analysis, Inputs
from core.config import ConfigError
from core.detectors.registry import AreaDetectorConfig
from core.geography.maps import Map
from core.monitors.passes import begin
from core.plans.area_plan import check_fit
from core.plans.monitor_config import MonitorConfig, ThresholdConfig
from core.results import alarms
from core.streams.calendar import BEFORE_ALL, DAYS_IN
from core.streams.settings import NAME, StreamConfig

MULTIPLES = (0.5, 0.75, 1.0, 1.5, 2.5, 5.0)
"""The thresholds tried unless others are given, as multiples of the monitor's before any budget."""


class Replay(Analysis):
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

    def run(self, inputs: Inputs) -> dict[str, Any]:
        config = self.monitor
        assert isinstance(config, MonitorConfig)
        passes = 1 + len(self.budgets)
        passes += len(MULTIPLES if self.thresholds is None else self.thresholds)
        numbers = iter(range(passes))

        def tried(threshold: ThresholdConfig) -> dict[str, Any]:
            number = next(numbers)
            settings = config.model_copy(update={"threshold": threshold})
            return _one_pass(settings, inputs, lambda s: inputs.progress((number + s) / passes))

        def figures(threshold: ThresholdConfig) -> dict[str, Any]:
            found = tried(threshold)
            return {"alarms": len(found["alarms"])} | {
                name: found[name] for name in ("alarms_per_year", "share_exceeding")
            }

        result = tried(config.threshold)
        floor = (result["calibration"] or result)["threshold"]
        values = _about(floor, config) if self.thresholds is None else self.thresholds
        every = config.threshold.false_alarm_every
        result["thresholds"] = [{"value": x} | figures(ThresholdConfig(value=x)) for x in values]
        result["budgets"] = [
            {"budget": n} | figures(ThresholdConfig(false_alarm_every=every, alarms_per_year=n))
            for n in self.budgets
        ]
        return result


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


def _one_pass(
    config: MonitorConfig, inputs: Inputs, progress: Callable[[float], None]
) -> dict[str, Any]:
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
    standing = run.finish()
    if first is None or last is None:
        raise ConfigError("stream", f"there is no statistic yet: {standing.waiting or 'no data'}")
    if "time" in first:  # days only: the time of a step is that of a case
        start, end = first["time"][:10], last["time"][:10]
        years = ((date.fromisoformat(end) - date.fromisoformat(start)).days + 1) / DAYS_IN["year"]
    else:
        start, end = first["step"], last["step"]
        years = steps * DAYS_IN[inputs.stream.unit] / DAYS_IN["year"]
    found = [alarms.view(episode, inputs.map) for episode in run.monitor.episodes.all()]
    return {
        "start": start,
        "end": end,
        "years": round(years, 3),
        "threshold": last["threshold"],
        "calibration": standing.calibration,
        "alarms": found,
        "alarms_per_year": round(len(found) / years, 2),
        "share_exceeding": round(exceeding / steps, 4),
        "signals": signals,
        "warnings": config.warnings() + standing.warnings,
    }
