"""Each region's observed and expected cases over some periods."""

from typing import Annotated

import numpy as np

from core.charts.results import Results
from core.numerics.arrays import Floats
from core.results.records import TypedDict, about
from core.results.steps import Step, day_or_period


class RegionTotals(TypedDict):
    """Each region's cases from one period to another, in the order of the map's regions."""

    start: str
    end: str
    steps: Annotated[int, about("How many the monitor has taken.")]
    observed: list[float | None]
    expected: list[float | None]


def summed(results: Results, back: int, periods: int) -> RegionTotals | None:
    """Over the `periods` that end `back` before the latest; None if there is no such step.

    Where a region has an expectation in any of them, only those periods count, so that its two
    sums can be compared.
    """
    end = max(1, len(results) - back)
    first = max(0, end - periods)
    found = list(results.cells(first, end - first))
    if not found:
        return None
    observed, expected = np.stack([settled(*step) for step in found], axis=1)
    compared = ~np.isnan(expected)
    observed = np.where(compared | ~compared.any(axis=0), observed, np.nan)
    return {
        "start": day_or_period(found[0][0]),
        "end": day_or_period(found[-1][0]),
        "steps": len(results),
        "observed": known(total(observed, axis=0)),
        "expected": known(total(expected, axis=0)),
    }


def settled(step: Step, table: Floats) -> Floats:
    """Its observed and expected cells. Until an open period has a case, it expects none."""
    if step["provisional"] and not np.nansum(table[0]):
        return np.stack([table[0], np.full_like(table[1], np.nan)])
    return table


def total(values: Floats, axis: int) -> Floats:
    """NaN only where all are."""
    return np.where(np.isnan(values).all(axis=axis), np.nan, np.nansum(values, axis=axis))


def known(values: Floats) -> list[float | None]:
    return [None if value != value else value for value in values.round(3).tolist()]
