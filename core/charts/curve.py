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


ORDINARY = 1.25, 2.0
"""An ordinary period has at most so many times its expected cases, and so many deviations more."""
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
            "What the monitor forecast without the outbreaks that it had found. A source, or a "
            "stratum that it does not watch alone, has its usual share of that."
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


def lines(
    results: Results, span: range, period: Period, regions: Sequence[int]
) -> tuple[Floats, Floats]:
    """The expected cases of these regions, by position, and their upper bound if they are a zone.

    With no regions they are those of a stream that has no map.
    """
    expected, bounds = np.full((2, len(span)), np.nan)
    if len(results) <= results.first:
        return expected, bounds
    origin = calendar.period_labelled(str(results.items(results.first, 1)[0]["step"]), period)
    origin -= results.first
    steps = range(max(span.start - origin, results.first), min(span.stop - origin, len(results)))
    first = steps.start + origin - span.start
    shown = slice(first, first + len(steps))
    _, of_unplaced, bounds[shown] = of_zone(results, steps, regions)
    if not regions:
        expected[shown] = of_unplaced
    for at, (item, table) in enumerate(results.cells(steps.start, len(steps)), first):
        if regions and regions[-1] < table.shape[1]:  # else the monitor is behind its map
            expected[at] = total(settled(item, table)[1].take(regions), axis=0)
    return expected, bounds


def of_zone(results: Results, steps: range, regions: Sequence[int]) -> Floats:
    """A zone's observed cases, expected cases and upper bound in these steps. Else NaN."""
    found, key = np.full((zone_table.ROWS, len(steps)), np.nan), zone_table.key_of(regions)
    for at, (_, table) in enumerate(results.zones(steps.start, len(steps))):
        found[:, at] = zone_table.column(table, key)
    return found[zone_table.OBSERVED :]


def usual_share(part: Floats, whole: Floats, expected: Floats, memory: int) -> Floats:
    """In each period: a part's share of the whole, in the ordinary ones of the last so many.

    An outbreak in the part thus never raises what is expected of it.
    """
    part, whole = np.nan_to_num(part), np.nan_to_num(whole)
    is_ordinary = ~(whole > ORDINARY[0] * expected + ORDINARY[1] * np.sqrt(expected))
    own, among, ever_own, ever_among = (
        trailing(cases * counted, memory) for counted in (is_ordinary, 1) for cases in (part, whole)
    )
    return np.where(among > 0, own / np.maximum(among, 1), ever_own / np.maximum(ever_among, 1))


def trailing(values: Floats, length: int) -> Floats:
    """The sums over so many periods up to each, which are the rows."""
    sums = values.cumsum(axis=0)
    sums[length:] -= sums[:-length].copy()
    return sums
