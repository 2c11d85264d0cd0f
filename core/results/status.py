"""How a monitor stands after its latest step."""

from dataclasses import dataclass, field
from typing import Annotated

from core.results.records import TypedDict, about
from core.results.steps import StepLabel
from core.results.surface_grid import SurfaceScores


class CalibrationSummary(TypedDict):
    """A simulated threshold, and the run length that it gave."""

    threshold: float
    run_length: Annotated[float | None, about("Quiet steps per false alarm in the simulation.")]
    standard_error: Annotated[float | None, about("Of `run_length`.")]
    quiet_steps: Annotated[int, about("How many were simulated.")]


class TrackRecordSummary(TypedDict):
    """What the stream's own past gives at the monitor's latest threshold."""

    days: Annotated[int, about("How far back it goes.")]
    alarms: Annotated[int, about("That those days give at the latest threshold, of any cause.")]
    alarms_per_year: float


@dataclass(slots=True)
class MonitorStatus:
    """What a monitor has learnt and warns of, or why it has no statistic yet."""

    waiting: str | None = None
    """Why there is no statistic yet."""
    ready_at: StepLabel | None = None
    """The first step that will have one, where that is known."""
    learnt: dict[str, float | None] = field(default_factory=dict)
    """Values that came from the data: dispersion, radius, lag, bandwidth."""
    calibration: CalibrationSummary | None = None
    record: TrackRecordSummary | None = None
    surface: SurfaceScores | None = None
    warnings: list[str] = field(default_factory=list)
