"""What the detectors with an upper bound share: their alpha, and their statistic."""

from typing import Literal, Self

import numpy as np
from pydantic import Field

from core.config import ConfigError
from core.detectors.config import SeriesDetectorConfig
from core.detectors.protocol import SeriesResult
from core.numerics.arrays import Floats

LEAST_ALPHA, MOST_ALPHA = 1e-12, 0.5
ROUNDING = 1e-13
"""A bound that is relatively this little below a whole number is that number."""


class UpperBoundConfig(SeriesDetectorConfig):
    """The settings of a detector that raises an alarm at a count above its upper bound."""

    alpha: float
    as_in: Literal["r", "paper"] = Field(
        "r", description="Which to follow where R's surveillance departs from the method's paper."
    )

    def at_level(self, alpha: float) -> Self:
        if "alpha" in self.model_fields_set and self.alpha != alpha:
            raise ConfigError(
                "threshold.published", f"is the detector's `alpha`, which is {self.alpha:g}"
            )
        if alpha >= MOST_ALPHA:
            raise ConfigError("threshold.published", f"must be below {MOST_ALPHA}")
        return self.model_copy(update={"alpha": alpha})


def exceedance(
    observed: Floats, expected: Floats, bounds: Floats, fewest: Floats | float = 0.0
) -> SeriesResult:
    """The statistic is 0 at the expected count, and 1 at the least count that raises an alarm:
    the first whole number above the bound, and at least `fewest`.

    Farrington's own score divides by the bound less the expected count. That is 0 after a run of
    equal counts, and makes the score 1 for a count on the bound, which is no alarm.

    Where the method expects a count but finds no bound for it, the statistic is 0.
    """
    least = np.maximum(np.floor(bounds * (1 + ROUNDING)) + 1, fewest)
    statistics = 1 + (observed - least) / np.maximum(least - expected, 1)
    statistics[np.isnan(bounds) & ~np.isnan(observed + expected)] = 0
    return SeriesResult(statistics, observed, np.ones(len(observed), np.int64), expected, bounds)
