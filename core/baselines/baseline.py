"""A baseline: a model of expected counts, and the care over what it may learn from."""

import math

import numpy as np

from core.baselines import dispersion
from core.baselines.config import BaselineConfig
from core.baselines.history import History
from core.baselines.inheritance import Inheritance
from core.baselines.model import Context, Level
from core.baselines.period_defaults import PERIOD_DEFAULTS
from core.geography.maps import Map
from core.numerics.arrays import Floats, Indices, Ints, State, nest, part
from core.reporting.model import Expectation, Report, Reporting
from core.streams.calendar import Period
from core.streams.cells import Cells


class Baseline:
    """Steps a model, and keeps outbreaks and faults of reporting out of what it learns."""

    def __init__(
        self, config: BaselineConfig, map_: Map, period: Period, whole: bool = False
    ) -> None:
        """`whole` is for a monitor whose only zone is the whole map."""
        recent = PERIOD_DEFAULTS[period].recent
        self.config = config
        self.history = History(len(map_), config.span, config.guard, config.warm_up, recent)
        self.model = config.model(
            Context(self.history, map_, period, whole, config.rate, config.hold)
        )
        self.excess = dispersion.PRIOR
        """1/d: the variance of a count is e + e² × excess."""
        if config.dispersion != "estimate":
            self.excess = 0.0 if config.dispersion is None else 1 / config.dispersion
        self.reporting = Reporting(len(map_), period, config.learns, self.model.forecasts)
        self.report: Report | None = None
        """Of the last period."""
        self.foreseen: tuple[Floats, Level | None] = np.zeros(len(map_)), None
        """Of the last period, before its own total was known: the cases that were due, and the
        fit's `level`."""
        self._held = np.zeros(len(map_), dtype=np.int32)
        """For how many periods each region's counts have been withheld."""
        self._last_held = np.zeros(len(map_), dtype=np.int32)
        self._inheritance = Inheritance(map_, period, self.history) if map_.lives else None

    def update(self, cells: Cells) -> Expectation | None:
        """The period's expectation, or None during warm-up or while the model lacks its input."""
        history = self.history
        if self._inheritance and cells.living is not None:
            self._follow_map(self._inheritance, cells)
        if self.config.dispersion == "estimate":
            self.excess = dispersion.estimate_excess(history, self.model.relative, self.excess)
        report = self.report = self.reporting.assess(cells, self.excess, history.steps)
        usual, warm = report.usual, history.steps >= self.config.warm_up
        fit = self.model.fit(usual, report.heard & usual.complete, self.excess)
        if fit is None:
            history.append(usual, None, 0.0)
            self.foreseen = np.zeros(len(cells.observed)), None
            return None
        history.append(usual, fit.fitted, fit.noise, ~report.heard)
        told = Expectation(fit.expected, 1 / self.excess if self.excess else math.inf, fit.forecast)
        told = self.reporting.expect(cells, report, told, fit.spread)
        foreseen = told.expected if told.forecast is None else told.forecast
        if fit.foreseen is not None:
            foreseen = fit.foreseen * told.expected / np.maximum(fit.expected, 1e-300)
        self.foreseen = foreseen, fit.level
        return told if warm else None

    def total(self) -> float:
        """The map's mean cases in the periods that the history holds."""
        totals = self.history.totals[: self.history.steps]
        return float(np.nansum(totals)) / (int(np.isfinite(totals).sum()) or 1)

    def _follow_map(self, inheritance: Inheritance, cells: Cells) -> None:
        if changed := inheritance.changed(cells.period):
            self.reporting.forget(changed)
        totals = self.history.totals
        before = np.nan_to_num(totals)
        if self.model.inherits and (handovers := inheritance.restate(cells)):
            oldest = self.history.rows(len(totals), max(handover.age for handover in handovers))
            growth = (np.nansum(totals[oldest]) + 0.5) / (before[oldest].sum() + 0.5)
            self.model.hand_over(handovers, float(growth))

    def withhold(self, regions: Indices, lengths: Ints) -> None:
        """Keep each of these regions' last so many periods from becoming the baseline.

        After `hold` periods the rise is taken for a lasting change, such as a new hospital.
        """
        step = self.history.steps
        fresh = step - self._last_held[regions] > self.config.span
        self._held[regions] = np.where(fresh, 0, self._held[regions]) + 1
        self._last_held[regions] = step
        held = self._held[regions] <= self.config.hold
        self.history.withhold(regions[held], lengths[held], self.model.relative)

    def state(self) -> State:
        return {
            "excess": np.array(self.excess),
            "held": self._held,
            "last_held": self._last_held,
            **nest("history", self.history.state()),
            **nest("model", self.model.state()),
            **nest("reporting", self.reporting.state()),
        }

    def restore(self, state: State) -> None:
        self.excess = float(state["excess"])
        self._held[:] = state["held"]
        self._last_held[:] = state["last_held"]
        self.history.restore(part("history", state))
        self.model.restore(part("model", state))
        self.reporting.restore(part("reporting", state))
