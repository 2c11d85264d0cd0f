"""Expectations that come with the counts."""

from core.baselines.model import Fit, SteadyModel
from core.baselines.steady_periods import SteadyPeriods
from core.numerics.arrays import Flags
from core.streams.cells import Cells


class Given(SteadyModel):
    """Expects what the rows say in `expected`. It learns nothing, and so needs no warm-up."""

    learns = inherits = False
    is_exact = True
    lack = "the rows carry no `expected`, which the `given` baseline needs"

    def fit(self, cells: Cells, heard: Flags, excess: float) -> Fit | None:
        return None if cells.given is None else Fit(cells.given, cells.given)

    @staticmethod
    def fit_steady(periods: SteadyPeriods) -> Fit:
        given = periods.given()
        return Fit(given, given)
