"""What to expect of a period whose reports are still coming in.

A baseline that follows the period's total expects too little while some regions have yet to
report, and those that have reported then stand out. So such a period is expected to end high.
Each further report can then only add evidence, and no alarm has to be taken back.

Where zeros are plausible, nobody can say which regions are missing. The newest period may always
lack those that have no row. An older one lacks reports if its total is far short of the level that
the regions with cases show.
"""

import math

import numpy as np

from core.numerics.arrays import Floats, kernel

NEGLIGIBLE, DOUBT = 0.01, 0.1
"""The share of its cases that the newest period may lack and be whole; and an older one."""
CAUTION = 2.0
"""Standard deviations of the level at which the period may end."""
HIGHEST = 2.5
"""Those of the forecast, beyond which the first to report are not taken for the whole map. The
bound widens as more come in."""


class Filling:
    """Follows the level at which periods end: how far their expectations lie above the forecast."""

    def __init__(self) -> None:
        self.levels = np.array([0.0, 1.0])
        """The logarithm of the last whole period's, and the mean square of its changes."""

    def expect(
        self,
        observed: Floats,
        expected: Floats,
        forecast: Floats,
        spread: float,
        excess: float,
        unheard: float,
    ) -> tuple[Floats, bool] | None:
        """Of a period that awaits reports: its expectations, and whether those who have reported
        are high together.

        `spread` is the standard deviation of the logarithm of the forecast. `unheard` is the
        share of the newest period that may be still to come, and 0 for an older one.
        """
        if not (due := float(forecast.sum())):
            return None
        last, change = self.levels.tolist()
        # In an epidemic the last period's level says more than the forecast does.
        usual = forecast * math.exp(max(last, 0))
        sure = min(spread, math.sqrt(change) + 0.02)
        level, cases = _level_of_reported(observed, usual, sure, excess)
        lacking = max(1 - cases / (level * float(usual.sum())), 0.0)
        if unheard <= NEGLIGIBLE and lacking < DOUBT + 1.5 / math.sqrt(level * due):
            now = math.log(float(expected.sum()) / due + 1e-9)
            self.levels[:] = now, change + (min(now - last, 3 * spread) ** 2 - change) / 10
            return None
        self.levels[0] /= 2
        margin = CAUTION * sure * math.sqrt(max(unheard, lacking))
        most = usual * math.exp(min(HIGHEST * sure / max(lacking, 1e-9), 50))
        high = np.maximum(expected * (lacking < 0.5), usual * max(level, 1)) * math.exp(margin)
        return np.minimum(high, most), bool(level * usual.sum() > most.sum())


@kernel()
def _level_of_reported(
    observed: Floats, forecast: Floats, spread: float, excess: float
) -> tuple[float, float]:
    """How far the regions with cases lie above their forecast, given that they have any; and the
    cases that this accounts for. It is Newton's method for counts without their zeros."""
    level, prior, cases = 1.0, 1 / (spread * spread), 0.0
    for _ in range(4):
        cases = excess_cases = slope = 0.0
        for region in range(len(observed)):
            if observed[region] > 0 and forecast[region] > 0:
                mean = level * forecast[region]
                zero = math.exp(-math.log1p(mean * excess) / excess if excess > 0 else -mean)
                given_any, inflation = mean / max(1 - zero, 1e-12), 1 + excess * mean
                tamed = min(observed[region], given_any + 1 + 4 * math.sqrt(mean * inflation))
                cases += tamed
                excess_cases += (tamed - given_any) / inflation
                slope += max(given_any * (1 - given_any * zero / inflation), 0) / inflation
        change = (excess_cases - prior * math.log(level)) / (slope + prior)
        level *= math.exp(min(max(change, -1), 1))
    return level, cases
