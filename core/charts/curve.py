"""A stream's cases over time, against the expected and against last year."""

from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np

from core.charts.cells import known, settled, total
from core.charts.results import Results
from core.delays.recent_reports import Corrected
from core.numerics.arrays import Floats
from core.results import zone_table
from core.results.records import TypedDict, about
from core.streams import calendar
from core.streams.calendar import Period

YEAR: dict[Period, int] = {"day": 364, "week": 52, "epiweek": 52, "month": 12, "year": 1}
"""In days it is whole weeks, so that each is set against the same weekday."""

Cases = Mapping[int, Mapping[str | None, int | None]]
"""By period, and then by stratum."""


LEVELS = (0.05, 0.5, 0.95)
SHOWN_BELOW = 0.95
"""A more complete period is not corrected on the curve."""


class CurveNowcast(TypedDict):
    """The totals that recent periods will reach, with a 90% interval. Null for other periods."""

    low: list[float | None]
    median: list[float | None]
    high: list[float | None]


class StreamCurve(TypedDict):
    """The cases of the whole stream, or of a region, a stratum or a source."""

    period: Period
    label: list[str]
    observed: Annotated[list[float | None], about("Null where it is missing.")]
    expected: Annotated[
        list[float | None],
        about(
            "By the monitor's baseline. A source, or a stratum that it does not watch alone, "
            "has its share of the cases shown."
        ),
    ]
    upper_bound: Annotated[
        list[float | None],
        about("Of `farrington` and `ears`, where the cases shown are those of one of its zones."),
    ]
    nowcast: Annotated[CurveNowcast, about("Where rows have report dates, and come late.")]
    last_year: Annotated[list[float | None], about("For days, 52 weeks before.")]
    provisional: Annotated[list[bool], about("Its period is still open.")]
    monitor: Annotated[str | None, about("Whose baseline gave `expected`.")]
    strata: Annotated[list[str], about("Those that have cases in these periods.")]


def observed(cases: Cases, span: range, known: range, absent: float) -> Floats:
    """NaN outside the periods that are `known`, and `absent` for one of those with no row."""
    found = np.full(len(span), np.nan)
    for n, period in enumerate(span):
        if period in known:
            parts = [count for count in cases.get(period, {}).values() if count is not None]
            found[n] = sum(parts) if parts else np.nan if period in cases else absent
    return found


def nowcast(observed: Floats, span: range, late: Sequence[Corrected]) -> CurveNowcast:
    rest = np.full((len(span), len(LEVELS)), np.nan)
    for period, completeness, _, quantiles in late:
        if completeness < SHOWN_BELOW:
            rest[period - span.start] = quantiles
    low, median, high = map(known, observed + rest.T)
    return {"low": low, "median": median, "high": high}


def expected(results: Results, span: range, period: Period, region: int | None) -> Floats:
    """Of one region, by its position, or of the whole map."""
    found = np.full(len(span), np.nan)
    first, steps = _steps_of(results, span, period)
    for item, table in results.cells(*steps):
        cells = settled(item, table)[1]
        at = calendar.period_labelled(str(item["step"]), period) - span.start
        if region is None:
            found[at] = total(cells, axis=0)
        elif region < len(cells):
            found[at] = cells[region]
    if region is None:  # the regions' expectations follow the total, and the forecast does not
        for at, item in enumerate(results.items(*steps), first - span.start):
            if item.get("forecast"):
                found[at] = item["forecast"]
    return found


def of_zone(
    results: Results, span: range, period: Period, regions: Sequence[int]
) -> tuple[Floats, Floats]:
    """The expected counts and upper bounds that a detector of series gave a zone. Else NaN."""
    found, key = np.full((zone_table.ROWS, len(span)), np.nan), zone_table.key_of(regions)
    first, steps = _steps_of(results, span, period)
    for at, (_, table) in enumerate(results.zones(*steps), first - span.start):
        found[:, at] = zone_table.column(table, key)
    return found[zone_table.EXPECTED], found[zone_table.UPPER_BOUND]


def _steps_of(results: Results, span: range, period: Period) -> tuple[int, tuple[int, int]]:
    """The span's first period that can have a step; its position, and the periods from there."""
    if len(results) <= results.first:
        return span.start, (0, 0)
    oldest = calendar.period_labelled(str(results.items(results.first, 1)[0]["step"]), period)
    first = max(span.start, oldest)
    return first, (first - oldest + results.first, max(span.stop - first, 0))
