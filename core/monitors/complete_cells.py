"""Which cells may enter a scan that takes the totals as fixed.

In such a scan, a place that is missing cases raises the others. So a region is left out from the
first period in which a part of it is missing or silent, and not only once that has lasted.
"""

import numpy as np

from core.baselines.silence import Silence
from core.numerics.arrays import Floats, State
from core.plans.area_plan import AreaPlan
from core.streams.cells import Cells

ENOUGH_REPORTING = 0.9


class CompleteCells:
    """Follows who is reporting, and leaves out the cells that are incomplete."""

    def __init__(self, plan: AreaPlan) -> None:
        self._silence = Silence(len(plan.map), 1, plan.baseline.span)
        self._flags_only = not plan.detector.needs_expectations

    def admit(self, cells: Cells, expected: Floats, excess: float) -> Floats:
        """What the detector is told to expect: 0 for a cell that is left out."""
        whole = cells.complete
        reporting = None if cells.rows is None else self._silence.update(cells.rows, excess)
        if reporting is not None:
            # A count that reaches its expectation has found another way in, such as a new name.
            whole = whole & (
                (reporting >= ENOUGH_REPORTING) | (cells.observed >= expected) & (expected > 0)
            )
        return whole.astype(np.float64) if self._flags_only else expected * whole

    def state(self) -> State:
        return self._silence.state()

    def restore(self, state: State) -> None:
        self._silence.restore(state)
