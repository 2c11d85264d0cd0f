"""What to expect of a period whose reports are still coming in.

A baseline that follows the period's total expects too little while some regions have yet to
report, and those that have reported then stand out. Where zeros are plausible, nobody can say
which regions are missing. But the regions that do have cases show how high the period lies, and
a total far short of that shows that others are still to come.
"""

import math

import numpy as np

from core.numerics.arrays import Floats, kernel

DOUBT = 0.1
"""A period that lacks this share of its cases, beyond chance, is not all in."""
CAUTION = 1.0
"""Standard deviations of the period's level that are added, times the share that is not in."""
HIGHEST = 3.0
"""Those of the forecast, beyond which the first few to report are not taken for the whole map."""
SHORTFALL = 0.15
"""From this far below its forecast, and fully from twice as far, counts may be a part of their
cells' own."""


def cautious(
    observed: Floats,
    expected: Floats,
    forecast: Floats,
    spread: float,
    excess: float,
    is_open: bool,
) -> tuple[Floats, bool]:
    """The expectations under which later reports only add evidence, and whether any are awaited.

    `spread` is the standard deviation of the logarithm of a period's level.
    """
    due = float(forecast.sum())
    if not due:
        return expected, is_open
    level, cases = _level_of_reported(observed, forecast, spread, excess)
    share = min(cases / (level * due), 1.0)
    if is_open or share < 1 - DOUBT - 1.5 / math.sqrt(level * due):
        level = min(level, math.exp(HIGHEST * spread)) if share < 0.5 else level
        level = max(level, 1.0) * math.exp(CAUTION * spread * math.sqrt(1 - share))
        return np.maximum(expected, level * forecast), True
    doubt = min(max((1 - float(expected.sum()) / due) / SHORTFALL - 1, 0.0), 1.0)
    if doubt:
        expected = expected + doubt * np.maximum(np.minimum(observed, forecast) - expected, 0)
    return expected, False


@kernel()
def _level_of_reported(
    observed: Floats, forecast: Floats, spread: float, excess: float
) -> tuple[float, float]:
    """How far the regions with cases lie above their forecast, given that they have any; and the
    cases that this accounts for. It is the EM algorithm for counts without their zeros."""
    level, prior, cases = 1.0, 1 / (spread * spread), 0.0
    for _ in range(4):
        cases = due = slope = 0.0
        for region in range(len(observed)):
            if observed[region] > 0 and forecast[region] > 0:
                mean = level * forecast[region]
                surprise = math.log1p(mean * excess) / excess if excess > 0 else mean
                given_any = mean / -math.expm1(-surprise)
                cases += min(
                    observed[region], given_any + 1 + 4 * math.sqrt(mean + excess * mean**2)
                )
                due += given_any
                slope += max(
                    given_any * (1 - given_any * math.exp(-surprise) / (1 + excess * mean)), 0
                )
        level *= math.exp(
            min(max((cases - due - prior * math.log(level)) / (slope + prior), -1), 1)
        )
    return level, cases
