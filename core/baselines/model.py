"""What the kinds of baseline have in common."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from core.numerics.arrays import Floats, State
from core.streams.cells import Cells


class Fit(NamedTuple):
    expected: Floats
    """What the detector is told."""
    fitted: Floats
    """The unbiased expectation, against which dispersion is measured."""
    noise: float = 0.0
    """The variance of `fitted`, relative to that of a count."""
    forecast: Floats | None = None
    """What was expected before the period's own total was known, where the model can tell."""


class BaselineModel(ABC):
    relative = False
    """Whether it shares out the period's own total."""
    lack: ClassVar[str]
    """Why `fit` may have no answer, and what the user can do."""

    @abstractmethod
    def fit(self, cells: Cells, reporting: Floats | None, excess: float) -> Fit | None:
        """`reporting` is each region's part that is not silent, where any part is."""

    def withhold_total(self, length: int) -> None:  # noqa: B027
        """Keep the last so many periods out of a forecast of the total, where there is one."""

    def state(self) -> State:
        return {}

    def restore(self, state: State) -> None:  # noqa: B027
        """A model with no state of its own has nothing to restore."""


class Given(BaselineModel):
    lack = "the rows carry no `expected`, which the `given` baseline needs"

    def fit(self, cells: Cells, reporting: Floats | None, excess: float) -> Fit | None:
        return None if cells.given is None else Fit(cells.given, cells.given)
