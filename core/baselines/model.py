"""What the kinds of baseline have in common."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from core.baselines.history import Handover, History
from core.baselines.steady_periods import SteadyPeriods
from core.geography.maps import Map
from core.numerics.arrays import Flags, Floats, State
from core.streams.calendar import Period
from core.streams.cells import Cells


class Level(NamedTuple):
    """A forecast without its weekday and its holiday."""

    regions: Floats
    season: Floats = np.zeros(0)
    """The effects that it has learnt of the time of year, on the logarithm."""
    terms: Floats = np.zeros(0)
    """What each of these is multiplied by in this period."""


class Fit(NamedTuple):
    """A model's answer for one period."""

    expected: Floats
    """What the detector is told."""
    fitted: Floats
    """The unbiased expectation, against which dispersion is measured."""
    noise: float = 0.0
    """The variance of `fitted`, relative to that of a count."""
    forecast: Floats | None = None
    """What was expected before the period's own total was known, where the model can tell."""
    spread: float = 0.0
    """The standard deviation of the logarithm of that forecast's total."""
    foreseen: Floats | None = None
    """What was expected before the period, where neither `expected` nor `forecast` is that."""
    level: Level | None = None
    """Where a long outbreak would raise what is foreseen."""


class Context(NamedTuple):
    """What a model is built from."""

    history: History
    map: Map
    period: Period
    whole: bool
    """Whether the monitor's only zone is the whole map."""
    rate: float | dict[str, float] | None
    hold: int
    """The settings of these names. The history has the others."""


class BaselineModel(ABC):
    """One way to expect each region's count. `Baseline` decides what it may learn from."""

    relative = False
    """Whether it shares out the period's own total."""
    learns: ClassVar[bool] = True
    """Whether its expectations come from the stream's past counts."""
    inherits: ClassVar[bool] = True
    """Whether it goes by each region's own past, which must then follow the map's changes."""
    takes_rate: ClassVar[bool] = False
    forecasts: ClassVar[bool] = False
    """Whether its fits have a `forecast`."""
    is_exact: ClassVar[bool] = False
    """Whether it has next to no error, so that a calibration may use the true means."""
    lack: ClassVar[str]
    """Why `fit` may have no answer, and what the user can do."""

    def __init__(self, context: Context) -> None:
        self._history = context.history

    @staticmethod
    def usual_hold(period: Period, span: int) -> int:
        return 2 * span

    @abstractmethod
    def fit(self, cells: Cells, heard: Flags, excess: float) -> Fit | None:
        """`heard` marks the cells that can be learnt from."""

    def withhold_total(self, length: int) -> None:  # noqa: B027
        """Keep the last so many periods out of a forecast of the total, where there is one."""

    def hand_over(self, handovers: list[Handover], growth: float) -> None:  # noqa: B027
        """Restate what it has learnt, as the history was. Its totals have grown by this factor."""

    def state(self) -> State:
        return {}

    def restore(self, state: State) -> None:  # noqa: B027
        """A model with no state of its own has nothing to restore."""


class SteadyModel(BaselineModel):
    """A model whose formula also takes many periods at once, so that it is quick to calibrate."""

    @staticmethod
    @abstractmethod
    def fit_steady(periods: SteadyPeriods) -> Fit:
        """What `fit` gives for each of these periods, by the same code."""
