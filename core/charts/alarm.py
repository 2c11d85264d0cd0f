"""An alarm's epidemic curve and map, which add up to its `overall`, and the statistic."""

from collections.abc import Callable
from datetime import date
from typing import Annotated

import numpy as np

from core.charts import series
from core.charts.cells import RegionTotals, known, settled, total
from core.charts.curve import of_zone
from core.charts.results import LocatedCases, Results, StratumResults
from core.charts.squares import periods_of, unit_for
from core.geography import geometry
from core.geography.maps import Map
from core.numerics.arrays import Flags, Floats, sums_by
from core.results import circles
from core.results.alarms import FoundAlarm
from core.results.overall import Overall
from core.results.records import TypedDict, about
from core.results.steps import StepLabel, day_or_period
from core.streams import calendar
from core.streams.calendar import DAY, Period
from core.streams.settings import StreamConfig

BEFORE, AFTER = 35, 14
"""Periods, or for points days, shown around the alarm."""
MOST_DAYS, MOST_BARS = 150, 400
"""The days of a circle's curve, unless its outbreak needs more; and the most that it has by day."""
EVENTS_AROUND = 300


class Curve(TypedDict):
    """An epidemic curve."""

    period: Period
    label: list[str]
    observed: list[float | None]
    expected: Annotated[list[float | None], about("What was forecast without the outbreak.")]
    upper_bound: Annotated[list[float | None], about("Of `farrington` and `ears`.")]
    in_cluster: Annotated[list[bool], about("Whether it is part of `overall`.")]


class AlarmCharts(TypedDict):
    """All that is drawn of one alarm."""

    curve: Curve
    series: series.Series
    cells: Annotated[
        RegionTotals | None,
        about("Over the outbreak's periods. Of a circle, only the cases in it."),
    ]


def charts(
    alarm: FoundAlarm,
    results: Results,
    stream: StreamConfig,
    map_: Map | None,
    cases_before: Callable[[int], LocatedCases],
) -> AlarmCharts:
    told, unit, coordinates = alarm["overall"], stream.unit, stream.coordinates or "geographic"
    if "stratum" in told:
        results = StratumResults(results, told["stratum"])
    if isinstance(alarm["last_step"], int):
        last = alarm["last_step"] + EVENTS_AROUND
        first = max(0, int(alarm["first_step"]) - EVENTS_AROUND, last - series.MOST_STEPS)
        cases = cases_before(_midnight(told["end"]) + (AFTER + 1) * DAY)
        return {
            "curve": _of_circle_by_day(told, cases, coordinates),
            "series": series.columns(results.items(first, last - first)),
            "cells": _of_places(told, len(results), map_) if map_ else None,
        }
    shown, cells = _shown(alarm, results, unit), None
    items = results.items(shown.start, len(shown))
    labels = [day_or_period(item) for item in items]
    within = np.array([told["start"] <= label <= told["end"] for label in labels], np.bool_)
    regions = [map_.index[region] for region in told.get("regions", ())] if map_ else []
    # A whole map's zone has its regions that have ended or not begun, too.
    zone = range(len(map_)) if map_ and told.get("whole_map") else regions
    observed, expected, bounds = of_zone(results, shown, zone)
    if map_ and regions:
        observed, expected, cells = _of_regions(told, regions, results, shown, within, len(map_))
    elif "centre" in told and labels:
        first = _number(labels[0], unit)
        cases = cases_before(stream.time_at(first + len(labels)))
        inside = circles.holds(told, geometry.embed(cases.places, coordinates))
        periods = periods_of(cases.times[inside], unit) - first
        observed = sums_by(periods[periods >= 0], None, len(labels))
        expected = _shared_out(expected, within, told)
    curve = _curve(unit, labels, observed, expected, within)
    curve["upper_bound"] = known(bounds)
    return {"curve": curve, "series": series.columns(items), "cells": cells}


def _shown(alarm: FoundAlarm, results: Results, unit: Period) -> range:
    """The positions of the periods around an alarm."""
    if len(results) <= results.first:
        return range(0)
    origin = _number(results.items(results.first, 1)[0]["step"], unit) - results.first
    start = min(_number(label, unit) for label in (alarm["first_step"], alarm["overall"]["start"]))
    end = min(_number(alarm["last_step"], unit) + AFTER + 1 - origin, len(results))
    return range(max(results.first, start - BEFORE - origin), end)


def _of_regions(
    told: Overall, regions: list[int], results: Results, shown: range, within: Flags, size: int
) -> tuple[Floats, Floats, RegionTotals | None]:
    """These regions' observed and expected cases by period, and each region's in the outbreak."""
    by_period, by_region = np.full((2, len(shown)), np.nan), np.full((2, size), np.nan)
    for at, (item, table) in enumerate(results.cells(shown.start, len(shown))):
        if table.shape[1] == size:  # else the map has grown, and the monitor is behind
            cells = settled(item, table)
            by_period[:, at] = total(cells[:, regions], axis=1)
            if within[at]:
                by_region = total(np.stack([by_region, cells]), axis=0)
    return by_period[0], by_period[1], _totals(told, len(results), by_region)


def _of_places(told: Overall, steps: int, map_: Map) -> RegionTotals | None:
    cells = np.full((2, len(map_)), np.nan)
    for place in told["places"]:
        if (at := map_.index.get(place["region"])) is not None:  # else it has left the map
            cells[:, at] = place["observed"], place["expected"]
    return _totals(told, steps, cells)


def _totals(told: Overall, steps: int, cells: Floats) -> RegionTotals | None:
    if np.isnan(cells).all():
        return None
    return {
        "start": told["start"],
        "end": told["end"],
        "steps": steps,
        "observed": known(cells[0]),
        "expected": known(cells[1]),
    }


def _of_circle_by_day(
    told: Overall, cases: LocatedCases, coordinates: geometry.Coordinates
) -> Curve:
    """Unless the days are too many. A longer period that the outbreak cuts is then two bars."""
    start, end = _midnight(told["start"]), _midnight(told["end"])
    if not len(cases.times):
        return _curve("day", [], np.zeros(0), np.zeros(0), np.zeros(0, dtype=np.bool_))
    last = int(cases.times.max())
    lead = max(min(2 * (last - start), MOST_DAYS * DAY - (last - start)), BEFORE * DAY)
    unit: Period = "day"
    if last - start + lead > MOST_BARS * DAY:
        lead = 2 * (last - start)
        unit = unit_for(start - lead, last + (last - start + lead) // 2)  # coarse, for few cases
    first = min(max(int(cases.times.min()), start - lead), last)
    days = np.arange(first // DAY, last // DAY + 1) * DAY
    phases = (days >= start).astype(np.int64) + (days > end)
    keys, bars = np.unique(3 * periods_of(days, unit) + phases, return_inverse=True)
    shown = cases.times >= days[0]
    bar_of_case = bars[cases.times[shown] // DAY - first // DAY]
    inside = circles.holds(told, geometry.embed(cases.places[shown], coordinates))
    observed, lengths = (sums_by(of, None, len(keys)) for of in (bar_of_case[inside], bars))
    labels = [calendar.label(key // 3, unit) for key in keys.tolist()]
    within = keys % 3 == 1
    daily = told["expected"] / ((end - start) // DAY + 1)
    return _curve(unit, labels, observed, daily * lengths, within)


def _shared_out(forecasts: Floats, within: Flags, told: Overall) -> Floats:
    """A circle expects the same share of each period's forecast."""
    share: float = told["expected"] / (np.nansum(forecasts[within]) or np.nan)
    return forecasts * share


def _curve(
    unit: Period, labels: list[str], observed: Floats, expected: Floats, within: Flags
) -> Curve:
    return {
        "period": unit,
        "label": labels,
        "observed": known(observed),
        "expected": known(expected),
        "upper_bound": [None] * len(labels),
        "in_cluster": within.tolist(),
    }


def _midnight(day: str) -> int:
    return calendar.midnight(date.fromisoformat(day))


def _number(label: StepLabel, unit: Period) -> int:
    return calendar.period_labelled(str(label), unit)
