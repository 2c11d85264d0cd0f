"""The delays of each region, fitted to the reports of earlier periods.

The whole stream gives the hazards of each weekday. A source, a source on one weekday, and a region
each have more or fewer late cases than that, by a factor on the hazards.
"""

from typing import NamedTuple

import numpy as np

from core.delays import triangle
from core.delays.triangle import Triangle
from core.numerics.arrays import Flags, Floats, Indices, Ints, sums_by
from core.streams import calendar
from core.streams.arrivals import LONGEST_DELAY
from core.streams.calendar import Period

REGION, SOURCE, DELAY, CASES = range(4)
"""The rows of a period's reports."""
UNDATED = -1
"""As a delay."""
ERRORS = 2.0
"""Standard errors, within which a difference in delays is taken for chance."""


class RegionalDelays(NamedTuple):
    """What holds for periods of about one age."""

    age: Ints
    logs: Floats
    """Of the whole stream's completeness, by kind of period and age."""
    powers: Floats
    """A region's completeness is the stream's to this power."""
    spread: Floats
    """The variance of a completeness p, over p(1 − p)."""
    sources: Ints
    """Those whose delays are known."""
    unknown: Floats
    """The share of each region's cases whose delays are not known."""


class _Reports(NamedTuple):
    """As columns. A row is a period's place in the triangle."""

    row: Ints
    region: Ints
    source: Ints
    delay: Ints
    cases: Ints


def fit(
    past: dict[int, Indices], period: int, age: int, unit: Period, regions: int
) -> RegionalDelays | None:
    """For a period of this age, from those before it. None if they show no delay."""
    periods = np.array([*past, period])
    firsts, lasts = np.array([calendar.days_of(p, unit) for p in periods.tolist()]).T
    region, source, delay, cases = np.hstack([*past.values()], dtype=np.int64)
    row = np.repeat(np.arange(len(past)), [its.shape[1] for its in past.values()])
    sources = np.unique(source[np.flatnonzero(np.diff(source, prepend=-1))])
    source, is_dated = sources.searchsorted(source), delay != UNDATED
    # History that was loaded in one go does not show how long reports take.
    began = np.full(len(sources), np.iinfo(np.int64).max)
    np.minimum.at(began, source[is_dated], (firsts[row] + delay)[is_dated])
    teaches = is_dated & (lasts[row] >= began[source])
    if not teaches.any():
        return None
    taught = _Reports(*(column[teaches] for column in (row, region, source, delay, cases)))
    width, weights = LONGEST_DELAY[unit] + 1, triangle.weights(len(periods), unit)
    table = sums_by(taught.row * width + taught.delay, taught.cases, len(periods) * width)
    ages = np.minimum(age + firsts[-1] - firsts, width - 1)
    whole = Triangle(table.reshape(-1, width), ages, weights, triangle.kinds(periods, unit))
    whole = triangle.without_outages(whole)
    hazards = triangle.hazards(whole)
    logs = triangle.log_completeness(hazards)
    factors, factors_now = _factors(whole, taught, hazards)

    weight, log = taught.cases * weights[taught.row], min(logs[whole.kinds[-1], age], -1e-9)
    shares = np.exp(factors_now * log)
    sums = (sums_by(taught.region, values, regions) for values in (weight * shares, weight))
    usual = (next(sums) + 1e-9 * np.average(shares, weights=weight)) / (next(sums) + 1e-9)
    has_taught = np.bincount(taught.source, minlength=len(sources)) > 0
    return RegionalDelays(
        np.array(age),
        logs,
        np.log(np.maximum(usual, 1e-300)) / log,
        np.array(_spread(whole, taught, factors, logs, regions)),
        sources[has_taught],
        share_by_region(region, cases * weights[row], ~(is_dated & has_taught[source]), regions),
    )


def share_by_region(region: Ints | Indices, cases: Floats, chosen: Flags, regions: int) -> Floats:
    total = np.maximum(sums_by(region, cases, regions), 1e-9)
    return np.asarray(sums_by(region, cases * chosen, regions) / total)


def _factors(whole: Triangle, reports: _Reports, hazards: Floats) -> tuple[Floats, Floats]:
    """For each report's source and region: on its own weekday, and on that of the last period."""
    row, region, source, delay, cases = reports
    age = whole.ages[-1]
    # The late cases that each report's cases would go with, at the stream's own hazards.
    ahead = (hazards[whole.kinds] * whole.shown())[:, ::-1].cumsum(1)[:, ::-1]
    due = cases * ahead[row, np.maximum(delay, age + 1)]
    weights = whole.weights[row]
    late = cases * weights * (delay > age)
    factors, factors_now = np.ones((2, len(row)))
    for group, group_now in (
        (source, source),
        (source * 7 + whole.kinds[row], source * 7 + whole.kinds[-1]),
        (region, region),
    ):
        values = late, due * factors, due * factors * weights
        seen, usual, variance = (sums_by(group, v, int(group.max()) + 7) for v in values)
        # A difference that chance explains is dropped, and a clear one is kept nearly whole.
        kept = np.maximum(1 - ERRORS**2 * (variance + 0.25) / ((seen - usual) ** 2 + 1e-9), 0)
        ratio = 1 + kept * (seen - usual) / (usual + 1)
        factors, factors_now = factors * ratio[group], factors_now * ratio[group_now]
    return factors, factors_now


def _spread(
    whole: Triangle, reports: _Reports, factors: Floats, logs: Floats, regions: int
) -> float:
    """The larger of that among cells and that among periods, with the estimate's own error."""
    row, region, _, delay, cases = reports
    age, rows = whole.ages[-1], len(whole.ages)
    in_time = np.exp(factors * (logs[whole.kinds, age] - logs[whole.kinds, whole.ages])[row])
    by_cell = [
        sums_by(region * rows + row, values, regions * rows).reshape(-1, rows)
        for values in (cases, cases * (delay <= age), cases * in_time)
    ]
    by_period = [table.sum(0) for table in by_cell]
    found = max(_together(a, b, c, whole.weights) for a, b, c in (by_cell, by_period))
    error = 1 / (1 + by_period[0] @ whole.weights) + 1 / np.count_nonzero(by_period[0]) ** 2
    return found + float(error)


def _together(cases: Floats, in_time: Floats, expected: Floats, weights: Floats) -> float:
    """How far cases come together: 0 if each has its own delay, and 1 if a group shares one."""
    size = np.maximum(cases, 1)
    binomial = expected * (1 - expected / size)
    terms = ((in_time - expected) ** 2 - binomial) / size * weights
    error = float(np.sqrt(((binomial / size * weights) ** 2).sum() * 2))
    excess = float(terms.sum()) - ERRORS * error
    return min(max(excess / float((binomial * (1 - 1 / size) * weights).sum() + 1), 0), 1)
