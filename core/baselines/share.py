"""The period's total, shared out as it was in the past."""

import numpy as np

from core.baselines import levels
from core.baselines.levels import Total
from core.baselines.model import Context, Fit, Level, SteadyModel
from core.baselines.period_defaults import PERIOD_DEFAULTS
from core.baselines.steady_periods import SteadyPeriods
from core.numerics.arrays import Flags, Floats
from core.streams.cells import Cells


class Share(SteadyModel):
    """Expects of each region its share of the last `span` periods, times the period's own total.

    That cancels season and weekday without modelling them, and is blind to a rise everywhere.
    """

    relative = True
    lack = "no count has been reported yet"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._usual = PERIOD_DEFAULTS[context.period]

    def fit(self, cells: Cells, heard: Flags, excess: float) -> Fit | None:
        history = self._history
        rows, _ = history.usable()
        shares = levels.shares(history.cases, history.totals, rows)
        if not shares.any():
            return None
        level, weekday = self._predicted_total()
        predicted = level * weekday
        observed = cells.observed * (shares > 0)
        total = float(observed.sum())
        if cells.are_all(heard):
            unbiased = total
        else:
            # The cells that did report stand for the whole map, as far as they can.
            part = float(shares[heard].sum())
            unbiased = float(observed[heard].sum()) / part if part > 0.1 else predicted
            total /= float(shares[cells.present].sum()) or 1.0
        fit = _shared_out(shares, total, predicted, unbiased, len(rows))
        return fit._replace(foreseen=shares * predicted, level=Level(shares * level))

    @staticmethod
    def fit_steady(periods: SteadyPeriods) -> Fit:
        totals, predicted = periods.totals(), _usual_level(*periods.recent_levels())
        return _shared_out(periods.shares(), totals, predicted, totals, periods.span)

    def _predicted_total(self) -> tuple[float, float]:
        """As a level, and the factor of the weekday."""
        history, steps = self._history, self._history.steps
        rows = history.rows(history.size)
        factors = levels.weekdays(history.totals, rows, steps - len(rows), self._usual.cycle)
        rows = history.rows(self._usual.recent)
        mean, median = levels.adjusted(history.totals, rows, steps - len(rows), factors)
        return float(_usual_level(mean, median)), float(factors[steps % len(factors)])


def _usual_level(mean: Total, median: Total) -> Floats:
    """The median passes over days that are still half reported, but is 0 for a rare disease."""
    return np.maximum(median, np.minimum(mean, 1.0))


def _shared_out(shares: Floats, total: Total, predicted: Total, unbiased: Total, span: int) -> Fit:
    """A total that is too low would make the first source to report look like an outbreak."""
    return Fit(shares * np.maximum(total, predicted), shares * unbiased, 1 / span)
