"""An area monitor's threshold: by formula, or by simulating the monitor with no outbreak."""

import math
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import scipy

from core.baselines import simulation
from core.baselines.baseline import Baseline
from core.baselines.config import BaselineConfig
from core.baselines.period_defaults import PERIOD_DEFAULTS
from core.calibration import conditions, tail
from core.calibration.alarm_count import AlarmCount, UnnamedClusterError
from core.calibration.conditions import Lattice
from core.calibration.formula import Formula
from core.calibration.result import MARGIN, Calibration, Calibrator, generator, key_of
from core.detectors.config import TEMPERING, AreaDetectorConfig
from core.detectors.protocol import AreaResult
from core.numerics.arrays import Flags, Floats, State, pack, unpack
from core.plans.area_plan import AreaPlan
from core.plans.threshold_config import ThresholdConfig, periods
from core.results.status import CalibrationSummary

ALARMS_WANTED = 80
ENOUGH_AT_TARGET = 25
"""With fewer alarms to expect at the wanted run length, a simulation aims higher."""
FEWEST_STEPS = 1500
MOST_STEPS = 15_000
BURN_IN = 3
"""Windows of steps that are left out, while priors and weights settle."""
NAMED_STEPS, PILOT_STEPS = 1500, 500
"""Clusters are named for about this many of the highest steps, as the first steps foretell them."""
_NOT_SIMULATED: Any = {"detector": {*TEMPERING}, "strata": True, "late_reports": True}


class AreaThreshold:
    """Reviewed once a week on a daily stream, and at every step on others."""

    def __init__(self, plan: AreaPlan) -> None:
        self._plan = plan
        self._fixed = plan.config.fixed_threshold()
        self._calibration: Calibration | None = None
        self._profile: list[float] = []
        self._span = 0
        self._formula = (
            Formula(plan.zones, plan.detector.window, plan.period)
            if plan.detector.learns_variance
            else None
        )

    def current(self, baseline: Baseline, calibrator: Calibrator) -> float:
        if self._fixed is not None:
            return self._fixed
        cycle = PERIOD_DEFAULTS[self._plan.period].cycle
        if self._calibration is None or baseline.history.steps % cycle == 1 % cycle:
            self._calibration = self._review(baseline, cycle, calibrator)
        return self._calibration.threshold

    def _review(self, baseline: Baseline, cycle: int, calibrator: Calibrator) -> Calibration:
        plan = self._plan
        if self._formula and plan.promise:
            steps = MARGIN * periods(plan.promise, plan.period)
            stream = baseline.total(), baseline.excess
            return Calibration(self._formula.threshold(plan.detector.kind, *stream, steps), 0, 0)
        expected, profile = conditions.measure(baseline.history, _covered(plan), cycle)
        simulated = _simulated_baseline(plan, len(baseline.history.settled()))
        lattice = _lattice(plan.detector)
        # Rounded and kept until it is well out, since a new profile calls for new simulations.
        if simulated.span != self._span or np.abs(profile - self._profile).mean() > lattice.drift:
            self._span, self._profile = simulated.span, (np.round(2 * profile) / 2 + 0.0).tolist()
        estimated = plan.baseline.dispersion == "estimate"
        promise = ThresholdConfig(false_alarm_every=plan.promise)
        settings = plan.config.model_copy(update={"baseline": simulated, "threshold": promise})
        inputs = (
            settings.model_dump(mode="json", exclude=_NOT_SIMULATED),
            plan.period,
            plan.digest,
            self._profile,
        )
        # Thresholds grow by factors from node to node, but only as measured from the origin.
        origin = plan.detector.origin(plan.zones)
        height = precision = rate = 0.0
        allowed = conditions.allowed_excess(baseline) if estimated else None
        rise = conditions.common_rise(baseline) if _lags_behind(plan) else 0.0
        variants = [f"risen by {rise}"] * (rise > 0)
        for node, weight in conditions.surrounding(expected, allowed, lattice):
            key = key_of(*inputs, node, *variants)
            levels = node.expected * conditions.sizes(len(plan.map), self._profile)
            excess = node.excess if estimated else baseline.excess
            result = calibrator(key, partial(simulate, plan, simulated, levels, excess, key, rise))
            height += weight * math.asinh(_score(plan, result.threshold) - origin)
            rate += weight * result.alarms / result.quiet_steps
            precision += weight**2 / result.quiet_steps
        threshold = _statistic(plan, math.sinh(height) + origin)
        # A weighted mean of rates is as precise as one run of 1/precision steps.
        return Calibration(threshold, 1 / precision, rate / precision)

    def summary(self) -> CalibrationSummary | None:
        return self._calibration.summary() if self._calibration else None

    def state(self) -> State:
        return {"review": pack([self._calibration, self._profile, self._span])}

    def restore(self, state: State) -> None:
        calibration, self._profile, self._span = unpack(state["review"])
        self._calibration = Calibration(*calibration) if calibration else None


def _lags_behind(plan: AreaPlan) -> bool:
    """Whether a season or a trend would pass for evidence: the baseline's level is learnt from
    so long a past that it hardly moves, and the detector takes it as true."""
    allows = plan.detector.conditions_on_totals
    return plan.baseline.learns and plan.baseline.model.is_exact and not allows


def _lattice(detector: AreaDetectorConfig) -> Lattice:
    """The more of the conditions a detector allows for, the less its threshold depends on them."""
    return Lattice(level=2 if detector.models_dispersion else 1, load=1, drift=0.75)


def _covered(plan: AreaPlan) -> Flags:
    custom = plan.config.zones and plan.config.zones.sets
    if not custom:
        return np.ones(len(plan.map), dtype=np.bool_)
    return np.isin(plan.map.ids, [region for regions in custom for region in regions])


def _simulated_baseline(plan: AreaPlan, settled: int) -> BaselineConfig:
    """The baseline to simulate, so that the error of estimating it is part of the threshold."""
    config = plan.baseline
    if config.model.is_exact:
        return config.model_copy(update={"kind": "given", "rate": None, "warm_up": 0})
    if config.model.forecasts:  # as one that is far quicker, and is no more biased
        config = config.model_copy(update={"kind": "forecast"})
    young = settled < 0.7 * config.span
    span = math.ceil(0.4 * config.span) if young else config.span
    return config.model_copy(update={"span": span, "warm_up": config.guard + span})


def simulate(
    plan: AreaPlan,
    config: BaselineConfig,
    levels: Floats,
    excess: float,
    key: str,
    rise: float = 0.0,
) -> Calibration:
    """Run the monitor's detector on counts with these means, in rising order of size, that have
    all risen by a share unknown to the baseline."""
    assert plan.promise is not None
    run_length = MARGIN * periods(plan.promise, plan.period)
    steps = _steps(plan, run_length)
    run = partial(_run, plan, config, levels, excess, rise, key, steps)
    # A fit seldom looks below the highest steps, and naming a cluster is half of a step's work.
    # Both ways give the same result.
    with suppress(UnnamedClusterError):
        return _fit(plan, run(NAMED_STEPS), run_length)
    return _fit(plan, run(MOST_STEPS), run_length)


def _run(
    plan: AreaPlan,
    config: BaselineConfig,
    levels: Floats,
    excess: float,
    rise: float,
    key: str,
    steps: int,
    named: int,
) -> list[AreaResult]:
    """The steps after the burn-in. At least about the `named` highest have their cluster."""
    random = generator(key)
    means = np.empty(len(levels))
    if plan.map.populations is not None and not np.isnan(plan.map.populations).any():
        means[np.argsort(plan.map.populations, kind="stable")] = levels
    else:
        means[random.permutation(len(levels))] = levels

    update = plan.detector.build(plan.zones).update
    stream = simulation.in_blocks(config, plan.period, means, excess, random, rise)
    burn_in = max(BURN_IN * plan.detector.window, plan.detector.periods)
    pilot = [update(*cells, math.inf) for cells in islice(stream, burn_in + PILOT_STEPS)][burn_in:]
    least = _least_named(plan, pilot, steps, named)
    rest = islice(stream, steps - PILOT_STEPS)
    return pilot + [update(*cells, math.inf, least) for cells in rest]


def _least_named(plan: AreaPlan, pilot: list[AreaResult], steps: int, named: int) -> float:
    """−∞ unless the highest steps promise to hold all the alarms that a fit will want."""
    if named >= steps:
        return -math.inf
    statistics = np.array([result.statistic for result in pilot])
    least = float(np.sort(statistics)[-1 - len(pilot) * named // steps])
    alarms, _ = AlarmCount(plan, pilot, statistics).at(least)
    return least if alarms * steps / len(pilot) > 1.2 * tail.ENOUGH_ALARMS else -math.inf


def _fit(plan: AreaPlan, results: list[AreaResult], run_length: float) -> Calibration:
    scores = _score(plan, np.array([result.statistic for result in results]))
    count = AlarmCount(plan, results, scores).at
    # The fit then rests on shorter run lengths, and the tail steepens beyond them.
    shortage = max(1.0, ENOUGH_AT_TARGET * run_length / len(results))
    aim = run_length * shortage ** (1 / 3)
    threshold = tail.solve(scores, count, aim)
    alarms, quiet = count(threshold)
    return Calibration(_statistic(plan, threshold), max(quiet, 1), alarms)


def _steps(plan: AreaPlan, run_length: float) -> int:
    """Decided by an estimate of the work, never by a clock, so that every run agrees."""
    regions = len(plan.map)
    microseconds = plan.detector.cost(plan.zones) + 15 + 0.2 * regions
    budget = max(1.1e6, 4500 * regions)
    return int(
        max(FEWEST_STEPS, min(ALARMS_WANTED * run_length, budget / microseconds, MOST_STEPS))
    )


def _score(plan: AreaPlan, statistic: Any) -> Any:
    """The statistic on a scale where its tail is about exponential."""
    return (
        scipy.special.logit(np.clip(statistic, 1e-300, 1 - 1e-12))
        if plan.detector.is_probability
        else statistic
    )


def _statistic(plan: AreaPlan, score: float) -> float:
    return float(scipy.special.expit(score)) if plan.detector.is_probability else score
