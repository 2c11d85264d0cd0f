"""A stream's recent counts with no outbreak, as a model to simulate from."""

from dataclasses import dataclass

import numpy as np

from core.analyses.protocol import Inputs
from core.baselines import dispersion, levels
from core.baselines.baseline import Baseline
from core.baselines.config import BaselineConfig
from core.baselines.period_defaults import PERIOD_DEFAULTS
from core.config import ConfigError
from core.numerics.arrays import Flags, Floats
from core.streams import calendar
from core.streams.feed import cells_over

FEWEST_PERIODS = 4


@dataclass(frozen=True, slots=True)
class Background:
    """The means, weekdays and dispersion that simulated counts are drawn with."""

    means: Floats
    """Of each region."""
    weekdays: Floats
    """Factors with mean 1, which repeat."""
    excess: float
    """1/d, where d is the dispersion."""
    living: Flags
    """The regions that exist in the last period."""

    def expected(self, step: int) -> Floats:
        expected: Floats = self.means * self.weekdays[step % len(self.weekdays)]
        return expected


def fit_background(inputs: Inputs) -> Background:
    """From the last closed periods: the default baseline's span, after as many to settle in."""
    stream, map_, extent = inputs.stream, inputs.map, inputs.feed.extent()
    assert map_ is not None
    first, last = map(stream.period_at, extent) if extent else (0, -1)
    if stream.clock == "wall":
        last = min(last, calendar.period_of(inputs.today, stream.unit) - 1)
    if last - first + 1 < FEWEST_PERIODS:
        raise ConfigError("stream", f"at least {FEWEST_PERIODS} periods of counts are needed")
    config = BaselineConfig(guard=0).filled(stream.unit, "share" if len(map_) > 1 else "forecast")
    first = max(first, last + 1 - 2 * config.span)
    baseline = Baseline(config, map_, stream.unit)
    for cells in cells_over(inputs.feed, stream, map_, range(first, last + 1)):
        baseline.update(cells)

    history = baseline.history
    rows = history.settled()
    weekdays = levels.weekdays(history.totals, rows, 0, PERIOD_DEFAULTS[stream.unit].cycle)
    total, _ = levels.adjusted(history.totals, rows, 0, weekdays)
    if np.nansum(history.totals[rows]) < 1:
        raise ConfigError("stream", f"its last {len(rows)} periods have no cases to simulate from")
    means = total * levels.shares(history.cases, history.totals, rows)
    return Background(
        means,
        weekdays,
        dispersion.estimate_excess(history, baseline.model.relative, baseline.excess),
        map_.living(*calendar.days_of(last, stream.unit)),
    )
