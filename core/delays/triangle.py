"""A reporting triangle, and the delays that it shows.

Delays are days from a period's first. They are estimated by the chain ladder, in the form of
reverse-time hazards (Lawless 1994): of the cases known after d days, the share that came on day d.
Each period teaches the delays that it is old enough to show.
"""

from typing import NamedTuple

import numpy as np

from core.numerics.arrays import Floats, Ints, sums_by
from core.streams.calendar import Period

LEARNT: dict[Period, int] = {"day": 112, "week": 78, "epiweek": 78, "month": 24, "year": 10}
"""The newest periods, from which delays are learnt."""
HALF_LIFE: dict[Period, float] = {"day": 28, "week": 26, "epiweek": 26, "month": 12, "year": 5}
"""Of a period's weight, in periods."""
PRIOR_CASES = 5.0
"""A part of the data differs from the whole as if it also had this many ordinary late cases."""
TELLING_CASES = 20
"""With fewer, a period's mean delay can be far out by chance."""
HIGHEST_HAZARD = 0.999


class Triangle(NamedTuple):
    """Consecutive periods, oldest first."""

    cases: Floats
    """By period and delay."""
    ages: Ints
    """The longest delay that each period can show."""
    weights: Floats
    kinds: Ints
    """Periods of one kind, which for days is the weekday, have delays of their own."""

    def shown(self) -> Floats:
        """Each period's weight at the delays that it can show, and 0 at the others."""
        return self.weights[:, None] * (np.arange(self.cases.shape[1]) <= self.ages[:, None])


def weights(count: int, period: Period) -> Floats:
    return np.asarray(0.5 ** (np.arange(count)[::-1] / HALF_LIFE[period]))


def kinds(periods: Ints, period: Period) -> Ints:
    return periods % (7 if period == "day" else 1)


def shrunk(observed: Floats, expected: Floats) -> Floats:
    """Their ratio, drawn toward 1."""
    return (observed + PRIOR_CASES) / (expected + PRIOR_CASES)


def without_outages(triangle: Triangle) -> Triangle:
    """With no weight for the periods whose mean delay is far out, by Tukey's rule.

    Else one backlog would make all periods look incomplete, for as long as it is remembered.
    """
    cases = triangle.cases.sum(1)
    if np.count_nonzero(telling := cases >= TELLING_CASES) < 8:
        return triangle
    delays = triangle.cases @ np.arange(triangle.cases.shape[1]) / np.maximum(cases, 1)
    low, high = np.quantile(delays[telling], [0.25, 0.75])
    is_out = telling & (delays > high + max(3 * (high - low), high))
    return triangle._replace(weights=triangle.weights * ~is_out)


def hazards(triangle: Triangle, prior: Floats | None = None) -> Floats:
    """By kind of period and delay. A part of a stream begins from the `prior` of the whole."""
    shown = triangle.shown()
    by_kind = (np.arange(7)[:, None] == triangle.kinds).astype(np.float64)
    new, known = by_kind @ (triangle.cases * shown), by_kind @ (triangle.cases.cumsum(1) * shown)
    if prior is None:
        found = np.tile(new.sum(0) / np.maximum(known.sum(0), 1e-9), (7, 1))
    else:
        found = prior * shrunk(new[:, 1:].sum(), (known * prior)[:, 1:].sum())
        found *= shrunk(new.sum(0), (known * found).sum(0))
    found[:, 0] = 0
    if triangle.kinds.any():
        # Few reports are made at weekends, whatever their delay.
        day = ((np.arange(7)[:, None] + np.arange(new.shape[1])) % 7)[:, 1:]
        made, due = (sums_by(day.ravel(), t[:, 1:].ravel(), 7) for t in (new, known * found))
        found[:, 1:] *= shrunk(made, due)[day]
        found *= shrunk(new, known * found)
    return np.asarray(np.minimum(found, HIGHEST_HAZARD))


def log_completeness(hazards: Floats) -> Floats:
    """By kind of period and age: the logarithm of the share of its cases that are known."""
    terms = np.log1p(-hazards)
    return np.asarray(terms.sum(1, keepdims=True) - terms.cumsum(1))
