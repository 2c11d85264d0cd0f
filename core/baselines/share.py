"""The period's total, shared out as it was in the past."""

from core.baselines import levels
from core.baselines.config import PeriodDefaults
from core.baselines.history import History
from core.baselines.model import BaselineModel, Fit
from core.numerics.arrays import Floats
from core.streams.cells import Cells


class Share(BaselineModel):
    relative = True
    lack = "no count has been reported yet"

    def __init__(self, history: History, habits: PeriodDefaults) -> None:
        self._history = history
        self._habits = habits

    def fit(self, cells: Cells, reporting: Floats | None, excess: float) -> Fit | None:
        history = self._history
        rows, _ = history.usable()
        shares = levels.shares(history.cases, history.totals, rows)
        if not shares.any():
            return None
        predicted = self._predicted_total()
        observed = cells.observed * (shares > 0)
        total = float(observed.sum())
        if reporting is None and cells.complete.all():
            unbiased = total
        else:
            # The cells that did report stand for the whole map, as far as they can.
            heard = cells.complete if reporting is None else cells.complete & (reporting == 1)
            part = float(shares[heard].sum())
            unbiased = float(observed[heard].sum()) / part if part > 0.1 else predicted
            total /= float(shares[cells.present].sum()) or 1.0
        # A total that is too low would make the first source to report look like an outbreak.
        return Fit(shares * max(total, predicted), shares * unbiased, 1 / len(rows))

    def _predicted_total(self) -> float:
        history, steps = self._history, self._history.steps
        rows = history.rows(history.size)
        factors = levels.weekdays(history.totals, rows, steps - len(rows), self._habits.cycle)
        rows = history.rows(self._habits.recent)
        mean, median = levels.adjusted(history.totals, rows, steps - len(rows), factors)
        # The median passes over days that are still half reported, but is 0 for a rare disease.
        level = max(median, min(mean, 1.0))
        return level * float(factors[steps % len(factors)])
