"""Each region's own past level, with the map's weekdays and yearly season."""

import numpy as np

from core.baselines import levels
from core.baselines.history import Handover
from core.baselines.model import Context, Fit, Level, SteadyModel
from core.baselines.period_defaults import PERIOD_DEFAULTS
from core.baselines.steady_periods import SteadyPeriods
from core.numerics.arrays import Flags, Floats, Ints, State
from core.streams.calendar import DAYS_IN, Period
from core.streams.cells import Cells

YEARS_KEPT = 4
HARMONICS = 2


class Forecast(SteadyModel):
    """Expects of each region its own level over the last `span` periods, by weekday and season.

    It never reads the period's own total, so it sees a rise everywhere.
    """

    lack = "no count has been reported yet"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._cycle = PERIOD_DEFAULTS[context.period].cycle
        self._season = Season(context.period)

    def fit(self, cells: Cells, heard: Flags, excess: float) -> Fit | None:
        history, step = self._history, self._history.steps
        rows, first = history.usable()
        shares = levels.shares(history.cases, history.totals, rows)
        if not shares.any():
            return None
        factors = levels.weekdays(history.totals, rows, first, self._cycle)
        level, _ = levels.adjusted(history.totals, rows, first, factors)
        self._season.refit(step, history.guard)
        level *= self._season.change(np.arange(first, first + len(rows)), step)
        total = level * float(factors[step % self._cycle])
        if cells.are_all(heard):
            # Capped, so that an epidemic does not become next year's season.
            self._season.record(step, min(float(cells.observed.sum()), 1.5 * total + 5))
        else:
            self._season.record(step, np.nan)
        terms = self._season.terms(np.array([step]), step)[0]
        seasonal = Level(shares * level, self._season.effects.copy(), terms)
        return _at_level(shares, total, len(rows))._replace(level=seasonal)

    @staticmethod
    def fit_steady(periods: SteadyPeriods) -> Fit:
        return _at_level(periods.shares(), periods.settled_level(), periods.span)

    def hand_over(self, handovers: list[Handover], growth: float) -> None:
        self._season.totals *= growth

    def state(self) -> State:
        return {"totals": self._season.totals, "effects": self._season.effects}

    def restore(self, state: State) -> None:
        self._season.totals[:] = state["totals"]
        self._season.effects[:] = state["effects"]


def _at_level(shares: Floats, total: levels.Total, span: int) -> Fit:
    expected = shares * total
    return Fit(expected, expected, 1 / span)


class Season:
    """A Poisson regression of the map's totals on a trend and yearly harmonics."""

    def __init__(self, period: Period) -> None:
        self._year = DAYS_IN["year"] / DAYS_IN[period]
        self._every = max(1, round(self._year / 13))
        self.totals = np.full(round(YEARS_KEPT * self._year), np.nan)
        self.effects = np.zeros(1 + 2 * HARMONICS)

    def record(self, step: int, total: float) -> None:
        self.totals[step % len(self.totals)] = total

    def change(self, steps: Ints, step: int) -> float:
        """How much higher `step` stands than the mean of `steps`."""
        if not self.effects.any():
            return 1.0
        heights = np.exp(self.terms(np.append(steps, step), step) @ self.effects)
        return float(heights[-1] / heights[:-1].mean())

    def refit(self, step: int, guard: int) -> None:
        """About monthly, once more than a year has settled."""
        if self._year < 2 or step % self._every:
            return
        steps = np.arange(max(0, step - len(self.totals)), max(0, step - guard))
        totals = self.totals[steps % len(self.totals)]
        steps, totals = steps[~np.isnan(totals)], totals[~np.isnan(totals)]
        if len(steps) < 1.1 * self._year or not totals.any():
            return
        design = np.column_stack([np.ones(len(steps)), self.terms(steps, step)])
        ridge = np.diag([0.0, *[10.0] * len(self.effects)])  # effects of about ±0.3 are likely
        effects = np.array([np.log(totals.mean()), *[0.0] * len(self.effects)])
        for _ in range(8):
            means = np.exp(design @ effects)
            slope = design.T @ (totals - means) - ridge @ effects
            effects += np.clip(np.linalg.solve((design.T * means) @ design + ridge, slope), -1, 1)
        self.effects[:] = effects[1:]

    def terms(self, steps: Ints, now: int) -> Floats:
        angles = np.outer(2 * np.pi * steps / self._year, np.arange(1, HARMONICS + 1))
        return np.column_stack([(steps - now) / self._year, np.cos(angles), np.sin(angles)])
