"""The baseline for real feeds: a forecast of the map's total, and each region's share of it.

Regions are told their forecast times the period's common factor, which is how far the whole map
has come out from its own forecast. Holidays and waves that the forecast missed then cancel.
"""

import math

import numpy as np
from numpy.typing import NDArray

from core.baselines.history import Handover
from core.baselines.model import BaselineModel, Context, Fit
from core.baselines.regional_shares import RegionalShares
from core.baselines.total_forecast import TotalForecast
from core.numerics.arrays import Flags, Floats, Indices, State, kernel, nest, part
from core.streams.calendar import Period
from core.streams.cells import Cells

WILD = 3.0
"""A count is learnt as at most about this many standard deviations above its expectation."""
UNTAMED_PERIODS = 7
"""The first expectations are too rough for that."""
TOTAL_GUARD = 0.6
TOTAL_HOLD = 0.5
"""The total's guard and hold, as shares of the regions'. A total has to follow faster changes."""
HELD_RISE = 1.1
"""A withheld total is learnt as at most this many times its forecast."""
FEWEST_SEEN = 4
"""Periods that a region must have reported before anything is expected of it."""

_SHOCK, _FORECAST, _HELD, _TERMS = range(4)


HOLD: dict[Period, int] = {"day": 112, "week": 26, "epiweek": 26, "month": 6, "year": 2}


class Seasonal(BaselineModel):
    """Forecasts the map's total, and expects of each region its share by weekday and season.

    Regions share out the period's own total, so only the forecast shows a rise everywhere.
    """

    forecasts = True
    lack = "no count has been reported yet"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        history, map_, period, whole, _, hold = context
        self.relative = not whole
        self._total = TotalForecast(period)
        self._shares = RegionalShares(map_, period)
        self._total_guard = math.ceil(TOTAL_GUARD * history.guard)
        self._total_hold = TOTAL_HOLD * hold
        self._periods = np.zeros((history.size, _TERMS + self._total.effects))
        """Beside the history's ring: what was known of each period when it was forecast."""
        self._seen = np.zeros(len(map_), dtype=np.int32)
        self._steps = np.zeros(2, dtype=np.int64)
        """How many the shares and the total have learnt."""
        self._held = np.zeros(1)
        """The periods for which the total has lately been withheld."""

    @staticmethod
    def usual_hold(period: Period, span: int) -> int:
        return HOLD[period]

    def fit(self, cells: Cells, heard: Flags, excess: float) -> Fit | None:
        history = self._history
        self._learn_shares(cells.period, excess)
        self._learn_total(cells.period, excess)
        noted = self._periods[history.steps % history.size]
        noted[:] = 0
        if not self._total.has_learnt:
            return None
        outlook = self._total.outlook(cells.period, history.steps - self._steps.item(1))
        known = self._known()
        heard = known & heard
        observed, weight = cells.observed * heard, 1 / outlook.variance
        cases, due = float(observed.sum()), outlook.total * self._share_of(heard)
        shock = math.log((cases + weight + 20) / (due + weight + 20))
        shares = self._shares.shares(cells.period, shock) * known
        forecast, fitted = shares * (outlook.total / shares.sum(axis=1, keepdims=True))
        level = self._total.level(outlook, self._shares.drifted() * known)
        fitted *= _common_factor(observed, fitted * heard, weight, excess)
        told = fitted * heard
        self._shares.refit(_tamed(observed, told, excess), told, excess)
        self._total.note_shortfall(outlook.total * (cases / due if due else 1), outlook)
        noted[_SHOCK], noted[_FORECAST], noted[_TERMS:] = shock, outlook.total, outlook.terms
        expected = fitted if self.relative else forecast
        return Fit(expected, expected, 0.0, forecast, math.sqrt(outlook.variance), None, level)

    def _known(self) -> Flags:
        return _known(self._seen)

    def _share_of(self, regions: Flags) -> float:
        long_run, known = self._shares.long_run, self._known()
        if not np.count_nonzero(regions != known):
            return 1.0
        return float(long_run[regions].sum() / long_run[known].sum())

    def _unlearnt(self, learnt: int, guard: int) -> range:
        """The steps that have left their guard, or all while warming up."""
        return range(learnt, self._history.steps - (guard if self._history.is_warm else 0))

    def _cases(self, step: int, excess: float) -> tuple[Floats, Flags]:
        """What is learnt of a step's cells, and which of them are not missing."""
        history, row = self._history, step % self._history.size
        return _learnable(history.cases[row], history.fitted[row], step >= UNTAMED_PERIODS, excess)

    def _learn_shares(self, period: int, excess: float) -> None:
        history = self._history
        for step in self._unlearnt(self._steps[0], history.guard):
            cases, usable = self._cases(step, excess)
            shock = self._periods.item(step % history.size, _SHOCK)
            self._shares.learn(period - history.steps + step, cases, usable, shock)
            before = self._known()
            self._seen += usable
            if step:  # a region that joins the feed adds to the total, and is no outbreak
                self._total.rescale(1 / self._share_of(before))
            self._steps[0] = step + 1

    def _learn_total(self, period: int, excess: float) -> None:
        history = self._history
        for step in self._unlearnt(self._steps[1], self._total_guard):
            cases, usable = self._cases(step, excess)
            usable &= self._known()
            noted = self._periods[step % history.size]
            total, share = float(cases[usable].sum()), self._share_of(usable)
            most = HELD_RISE * share * noted[_FORECAST] if noted[_HELD] else math.inf
            if not noted[_HELD]:
                if self._held[0] > 1.25 * self._total_hold and total and noted[_FORECAST]:
                    self._total.jump(total / share, noted[_TERMS:])  # the hold is over
                self._held[0] = max(self._held[0] - 0.25, 0)
            terms = noted[_TERMS:] if noted[_FORECAST] else None
            if self._total.learn(its := period - history.steps + step, total, share, terms, most):
                self._shares.forget_weekday(its)
            self._steps[1] = step + 1

    def hand_over(self, handovers: list[Handover], growth: float) -> None:
        """The total follows the territory, so that the other regions expect what they did."""
        for handover in handovers if self._seen.any() else ():
            _, sources, heirs, _, takes = handover
            others = self._known()
            others[sources if takes else heirs] = False
            before = self._share_of(others)
            self._shares.hand_over(handover)
            seen = self._seen[sources].max()
            if takes:
                self._seen[sources] = 0
            self._seen[heirs] = seen
            if before and not (takes and len(heirs)):
                factor = before / self._share_of(others)
                self._total.rescale(factor)
                self._periods[:, _FORECAST] *= factor

    def withhold_total(self, length: int) -> None:
        self._held[0] = min(self._held[0] + 1.25, 2 * self._total_hold + 1)
        if self._held[0] <= 1.25 * self._total_hold:
            self._periods[self._history.rows(length), _HELD] = 1

    def _arrays(self) -> State:
        return {
            "periods": self._periods,
            "seen": self._seen,
            "steps": self._steps,
            "held": self._held,
        }

    def state(self) -> State:
        parts = nest("total", self._total.state()) | nest("shares", self._shares.state())
        return self._arrays() | parts

    def restore(self, state: State) -> None:
        for name, array in self._arrays().items():
            array[:] = state[name]
        self._total.restore(part("total", state))
        self._shares.restore(part("shares", state))


@kernel(inline="always")
def _ceiling(expected: float, excess: float) -> float:
    return expected * (1 + 2 * excess) + 1.5 + WILD * math.sqrt(expected * (1 + excess * expected))


@kernel()
def _tamed(cases: Floats, expected: Floats, excess: float) -> Floats:
    tamed = cases.copy()
    for region in range(len(cases)):
        if expected[region] > 0:
            tamed[region] = min(cases[region], _ceiling(expected[region], excess))
    return tamed


@kernel()
def _learnable(
    counts: NDArray[np.float32], fitted: NDArray[np.float32], tame: bool, excess: float
) -> tuple[Floats, Flags]:
    cases, usable = np.zeros(len(counts)), np.zeros(len(counts), np.bool_)
    for region in range(len(counts)):
        if not math.isnan(counts[region]):
            cases[region], usable[region] = counts[region], True
            expected = abs(np.float64(fitted[region]))
            if tame and expected > 0:
                cases[region] = min(cases[region], _ceiling(float(expected), excess))
    return cases, usable


@kernel()
def _known(seen: Indices) -> Flags:
    most = 0
    for periods in seen:
        most = max(most, periods)
    known = np.empty(len(seen), np.bool_)
    for region in range(len(seen)):
        known[region] = seen[region] >= min(FEWEST_SEEN, most)
    return known


@kernel()
def _common_factor(cases: Floats, forecast: Floats, weight: float, excess: float) -> float:
    """How far the whole map is from its forecast, with little regard to a few wild regions.

    The forecast counts as `weight` cases, and as fewer once many regions contradict it.
    """
    low, high, due = 0.0, (cases.sum() + 1) / (forecast.sum() + 1e-9) * 4 + 1, 0.0
    while high - low > 1e-3 * high + 1e-6:
        # Huber's estimate: the factor at which the tamed counts add up to what it expects.
        factor, seen, due = (low + high) / 2, 0.0, 0.0
        for region in range(len(cases)):
            expected = factor * forecast[region]
            inflation = 1 + excess * expected
            least = expected - 2 * math.sqrt(expected * inflation)
            seen += max(min(cases[region], _ceiling(expected, excess)), least) / inflation
            due += forecast[region] / inflation
        low, high = (factor, high) if seen > factor * due else (low, factor)
    seen, surprise = due * (low + high) / 2, 0.0
    if seen > due > 0:
        surprise = (seen * math.log(seen / due) - seen + due) / (1 + due / weight)
    prior = weight / max(1.0, surprise / 6) ** 2
    return float((seen + prior) / (due + prior))
