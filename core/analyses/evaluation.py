"""How often would a monitor alarm falsely on this stream, and how soon would it find an outbreak?

Each monitor runs over one long simulated stream with no outbreak, which gives its run length.
Copies of it, taken while no alarm is open, then meet planted outbreaks. All monitors see the same
streams. Measures: Lima (2011), section 3.5.1, and Scherrer (2007), section 5.3.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field

from core.analyses.background import Background, fit_background
from core.analyses.outbreaks import Outbreak
from core.analyses.protocol import Analysis, Inputs
from core.calibration.result import Calibrator
from core.config import ConfigError
from core.geography.maps import Map
from core.monitors.periods import PeriodMonitor
from core.numerics.arrays import Floats, Ints
from core.numerics.random_counts import draw_counts
from core.plans.area_plan import AreaPlan
from core.plans.monitor_config import MonitorConfig
from core.plans.registry import plan_of
from core.plans.series_plan import SeriesPlan
from core.results.records import TypedDict, about
from core.results.steps import Step
from core.streams import calendar
from core.streams.cells import Cells
from core.streams.settings import EARLIEST, NAME, StreamConfig


class Estimate(TypedDict):
    """A mean over replicates."""

    value: float
    standard_error: float


class Detections(TypedDict):
    """How a monitor met the planted outbreaks. Delays are in periods, from 0."""

    planted: int
    detected: Estimate | None
    median_delay: int | None
    delay: Estimate | None
    sensitivity: Estimate | None
    predictive_value: Estimate | None
    area_overlap: Estimate | None
    population_overlap: Estimate | None
    error: Estimate | None


class FalseAlarms(TypedDict):
    """How a monitor ran with no outbreak."""

    threshold: float | None
    false_alarms: int
    run_length: Annotated[Estimate | None, about("Quiet steps per false alarm.")]


class Measures(FalseAlarms, Detections):
    """All that is measured of a monitor."""


class EvaluatedMonitor(Measures):
    """A monitor's measures, with its settings."""

    config: dict[str, Any]


class BackgroundSummary(TypedDict):
    """The stream that was simulated."""

    cases_per_period: float
    dispersion: Annotated[float | None, about("Null for Poisson counts.")]


class EvaluationResult(TypedDict):
    """Each monitor, on the same simulated streams."""

    background: BackgroundSummary
    monitors: list[EvaluatedMonitor]


class Find(NamedTuple):
    """A planted outbreak that a monitor found."""

    delay: int
    """0 for an outbreak found in its first period."""
    accuracy: tuple[float, ...]


class Evaluation(Analysis):
    """Measures `monitors` on streams simulated from this one's recent past.

    It counts false alarms over `steps` quiet steps, and plants `outbreak` in `replicates` copies to
    see how soon and how exactly it is found.
    """

    kind: Literal["evaluation"]
    monitors: list[Annotated[str, Field(pattern=NAME)] | MonitorConfig] = Field(
        [MonitorConfig()],
        min_length=1,
        max_length=10,
        description="Area monitors: names of the stream's own, or settings.",
    )
    outbreak: Outbreak = Outbreak()
    replicates: int = Field(200, ge=2, le=5000, description="Outbreaks to plant.")
    steps: int = Field(4000, ge=50, le=100_000, description="Steps to run with no outbreak.")
    seed: int = Field(1, ge=0, lt=2**63)

    def filled(
        self, stream: StreamConfig, map_: Map | None, monitors: Mapping[str, MonitorConfig]
    ) -> Self:
        if map_ is None:
            raise ConfigError("kind", "an evaluation needs a stream with a `map`")
        configs = []
        for number, given in enumerate(self.monitors):
            config = monitors.get(given) if isinstance(given, str) else given
            if config is None:
                raise ConfigError(f"monitors.{number}", f"the stream has no monitor named {given}")
            config = config.filled(stream, map_)
            if plan_of(config, stream, map_) is None:
                raise ConfigError(f"monitors.{number}", "only area monitors can be evaluated")
            configs.append(config)
        return self.model_copy(update={"monitors": configs, "outbreak": self.outbreak.filled(map_)})

    def run(self, inputs: Inputs) -> EvaluationResult:
        assert inputs.map is not None
        background = fit_background(inputs)
        map_ = replace(inputs.map, lives=())  # simulated periods have no real dates
        results: list[EvaluatedMonitor] = []
        for number, config in enumerate(self.monitors):
            assert isinstance(config, MonitorConfig)

            def progress(share: float, number: int = number) -> None:
                inputs.progress((number + share) / len(self.monitors))

            plan = plan_of(_simulable(config), inputs.stream, map_)
            assert plan is not None
            measured = self.measure(plan, background, inputs.calibrator, progress)
            results.append({"config": config.model_dump(mode="json"), **measured})
        summary: BackgroundSummary = {
            "cases_per_period": float(background.means.sum()),
            "dispersion": 1 / background.excess if background.excess else None,
        }
        return {"background": summary, "monitors": results}

    def measure(
        self,
        plan: AreaPlan | SeriesPlan,
        background: Background,
        calibrator: Calibrator,
        progress: Callable[[float], None],
    ) -> Measures:
        simulation = _Simulation(plan, background, calibrator)
        episodes = simulation.monitor.episodes
        quiet_stream = np.random.default_rng([self.seed, 0])
        for _ in range(plan.learning_steps):
            simulation.step(quiet_stream)
        earlier = len(episodes.all())
        finds: list[Find | None] = []
        quiet = 0
        for step in range(1, self.steps + 1):
            item = simulation.step(quiet_stream)
            quiet += not item["exceeded"]
            # Those that fall due during a false alarm wait for its end.
            while len(finds) < self.replicates * step // self.steps and not episodes.open:
                random = np.random.default_rng([self.seed, 1, len(finds)])
                finds.append(self._plant(simulation.copy(), random))
                progress(step / self.steps)
            progress(step / self.steps)
        alarms = len(episodes.all()) - earlier
        return {
            "threshold": item["threshold"],
            "false_alarms": alarms,
            "run_length": _figure(quiet / alarms, quiet / alarms**1.5) if alarms else None,
            **_summary(finds),
        }

    def _plant(self, simulation: "_Simulation", random: np.random.Generator) -> Find | None:
        map_ = simulation.monitor.scorer.plan.map
        assert map_ is not None
        struck = self.outbreak.place(map_, simulation.background.living, random)
        known = map_.populations is not None and not np.isnan(map_.populations).any()
        people = map_.populations if known else None
        for delay, risk in enumerate(self.outbreak.risks().tolist()):
            item = simulation.step(random, struck, risk)
            for cluster in item["clusters"] if item["exceeded"] else ():
                found = np.array([map_.index[region] for region in cluster["regions"]])
                found = found[simulation.background.living[found]]
                if np.isin(found, struck).any():
                    weights = simulation.background.means if people is None else people
                    return Find(delay, accuracy(found, struck, weights))
        return None


class _Simulation:
    """A monitor, fed from a background."""

    def __init__(
        self, plan: AreaPlan | SeriesPlan, background: Background, calibrator: Calibrator
    ) -> None:
        self.monitor = PeriodMonitor(plan.config, plan.stream, plan.map)
        self.background = background
        self._calibrator = calibrator
        self._origin = calendar.period_of(EARLIEST, plan.period)
        self._periods = calendar.period_of(date(9000, 1, 1), plan.period) - self._origin

    def step(
        self, random: np.random.Generator, struck: Ints | None = None, risk: float = 1
    ) -> Step:
        position = self.monitor.position
        expected = self.background.expected(position)
        means = expected.copy()
        if struck is not None:
            means[struck] *= risk
        observed = draw_counts(random, means, self.background.excess)
        # Labels are not read here, and a long run of years would outlast the calendar.
        period = self._origin + position % self._periods
        return self.monitor.step(Cells.whole(period, observed, expected), self._calibrator)

    def copy(self) -> "_Simulation":
        twin = _Simulation(self.monitor.scorer.plan, self.background, self._calibrator)
        twin.monitor.restore(self.monitor.state())
        return twin


def _simulable(config: MonitorConfig) -> MonitorConfig:
    """A simulated stream has no strata or populations, so `population` is told the true means."""
    if config.baseline is None or config.baseline.kind != "population":
        return config
    given = config.baseline.model_copy(update={"kind": "given", "rate": None})
    return config.model_copy(update={"baseline": given})


def accuracy(found: Ints, struck: Ints, people: Floats) -> tuple[float, ...]:
    """Sensitivity, predictive value, the overlaps of area and of population, and the error."""
    both = np.intersect1d(found, struck)
    in_found, in_struck, in_both = (float(people[part].sum()) for part in (found, struck, both))
    return (
        len(both) / len(struck),
        len(both) / len(found),
        len(both) / max(len(found), len(struck)),
        in_both / (max(in_found, in_struck) or 1),
        (in_found + in_struck - 2 * in_both) / (float(people.sum()) or 1),
    )


def _summary(finds: Sequence[Find | None]) -> Detections:
    found = [find for find in finds if find]
    delays = sorted(find.delay for find in found)
    accuracies = [mean([find.accuracy[n] for find in found]) for n in range(5)]
    half = len(finds) // 2
    return {
        "planted": len(finds),
        "detected": mean([find is not None for find in finds]),
        "median_delay": delays[half] if len(delays) > half else None,
        "delay": mean(delays),
        "sensitivity": accuracies[0],
        "predictive_value": accuracies[1],
        "area_overlap": accuracies[2],
        "population_overlap": accuracies[3],
        "error": accuracies[4],
    }


def mean(values: Sequence[float]) -> Estimate | None:
    if len(values) < 2:
        return None
    return _figure(float(np.mean(values)), float(np.std(values, ddof=1)) / math.sqrt(len(values)))


def _figure(value: float, standard_error: float) -> Estimate:
    return {"value": value, "standard_error": standard_error}
