"""An alarm's epidemic curve, and the statistic around it."""

from collections.abc import Callable, Sequence
from datetime import date
from typing import Annotated

import numpy as np

from core.charts import series
from core.charts.cells import RegionTotals, known, settled, summed, total
from core.charts.results import LocatedCases, Results, StratumResults
from core.charts.squares import periods_of, unit_for
from core.geography import geometry
from core.geography.maps import Map
from core.numerics.arrays import Flags, Floats, Ints
from core.results import circles, zone_table
from core.results.alarms import FoundAlarm
from core.results.clusters import Cluster
from core.results.records import TypedDict, about
from core.results.steps import Step, StepLabel, day_or_period
from core.streams import calendar
from core.streams.calendar import DAY, Period
from core.streams.settings import StreamConfig

BEFORE, AFTER = 35, 14
"""Periods, or for points days, shown around the alarm."""
MOST_PERIODS = 400
MOST_DAYS = 150
"""Of a circle's curve, unless its cluster needs more."""
EVENTS_AROUND = 300


class Curve(TypedDict):
    """An epidemic curve."""

    period: Period
    label: list[str]
    observed: list[float | None]
    expected: Annotated[
        list[float | None],
        about("The baseline's. For a circle, its share of all cases or of their forecast."),
    ]
    upper_bound: Annotated[list[float | None], about("Of `farrington` and `ears`.")]
    in_cluster: list[bool]


class AlarmCharts(TypedDict):
    """All that is drawn of one alarm."""

    curve: Curve
    series: series.Series
    cells: Annotated[RegionTotals | None, about("Of an area monitor, over the cluster's periods.")]


def charts(
    alarm: FoundAlarm,
    results: Results,
    stream: StreamConfig,
    map_: Map | None,
    cases_before: Callable[[int], LocatedCases],
) -> AlarmCharts:
    """Of the cluster that the alarm's summary speaks of."""
    cluster = alarm["cluster"] if alarm["state"] == "open" else alarm["peak"]
    if "stratum" in cluster:
        results = StratumResults(results, cluster["stratum"])
    if "regions" in cluster and (drawn := _of_series(alarm, cluster, results, stream.unit, map_)):
        return drawn
    if "regions" in cluster and map_ is not None:
        return _of_regions(alarm, cluster, results, stream.unit, map_)
    if isinstance(alarm["last_step"], str):
        return _of_circle_by_period(alarm, cluster, results, stream, cases_before)
    last = alarm["last_step"] + EVENTS_AROUND
    first = max(0, int(alarm["first_step"]) - EVENTS_AROUND, last - series.MOST_STEPS)
    cluster = alarm["overall"]
    until = calendar.midnight(date.fromisoformat(cluster["end"])) + (AFTER + 1) * DAY
    return {
        "curve": _of_circle(cluster, cases_before(until), stream.coordinates or "geographic"),
        "series": series.columns(results.items(first, last - first)),
        "cells": None,
    }


def _shown(alarm: FoundAlarm, cluster: Cluster, results: Results, unit: Period) -> range:
    """The positions of the periods around an alarm."""
    if len(results) <= results.first:
        return range(0)
    origin = _number(results.items(results.first, 1)[0]["step"], unit) - results.first
    start = min(_number(label, unit) for label in (alarm["first_step"], cluster["start"]))
    end = min(_number(alarm["last_step"], unit) + AFTER + 1 - origin, len(results))
    return range(max(results.first, start - BEFORE - origin, end - MOST_PERIODS), end)


def _of_series(
    alarm: FoundAlarm, cluster: Cluster, results: Results, unit: Period, map_: Map | None
) -> AlarmCharts | None:
    """None for a cluster in regions whose monitor keeps no series of its zones."""
    shown = _shown(alarm, cluster, results, unit)
    steps = list(results.zones(shown.start, len(shown)))
    if not steps and cluster["regions"]:
        return None
    ids = map_.ids if map_ and cluster.get("whole_map") else cluster["regions"]
    key = zone_table.key_of([map_.index[region] for region in ids] if map_ else [])
    columns = np.array([zone_table.column(table, key) for _, table in steps])
    _, observed, expected, bounds = columns.reshape(-1, zone_table.ROWS).T
    items = [item for item, _ in steps]
    labels = [day_or_period(item) for item in items]
    curve = _curve(unit, labels, observed, expected, _within(cluster, labels))
    curve["upper_bound"] = known(bounds)
    within = _summed_over(cluster, results, shown, labels, unit)
    return {"curve": curve, "series": series.columns(items), "cells": within}


def _summed_over(
    cluster: Cluster, results: Results, shown: range, labels: list[str], unit: Period
) -> RegionTotals | None:
    if cluster["end"] not in labels:
        return None
    back = len(results) - 1 - shown.start - labels.index(cluster["end"])
    length = _number(cluster["end"], unit) - _number(cluster["start"], unit) + 1
    return summed(results, back, length)


def _of_regions(
    alarm: FoundAlarm, cluster: Cluster, results: Results, unit: Period, map_: Map
) -> AlarmCharts:
    shown = _shown(alarm, cluster, results, unit)

    def regions(step: Step) -> list[int]:
        """A cluster of any shape has regions of its own in each of its periods."""
        ids = cluster.get("cells", {}).get(day_or_period(step), cluster["regions"])
        return [map_.index[region] for region in ids]

    steps = [
        (item, total(settled(item, table)[:, regions(item)], axis=1))
        for item, table in results.cells(shown.start, len(shown))
        if table.shape[1] == len(map_)  # else the map has grown, and the monitor is behind
    ]
    items = [item for item, _ in steps]
    labels = [day_or_period(item) for item in items]
    observed, expected = np.array([sums for _, sums in steps]).reshape(-1, 2).T
    within = _summed_over(cluster, results, shown, labels, unit)
    if cluster.get("whole_map"):  # the regions' expectations follow the total; the forecast did not
        forecasts = _forecasts(items)
        expected = np.where(np.isnan(forecasts + expected), expected, forecasts)
        if within:
            cells = np.array(within["expected"], dtype=np.float64)
            within["expected"] = known(cells * cluster["expected"] / (np.nansum(cells) or 1))
    return {
        "curve": _curve(unit, labels, observed, expected, _within(cluster, labels)),
        "series": series.columns(items),
        "cells": within,
    }


def _of_circle_by_period(
    alarm: FoundAlarm,
    cluster: Cluster,
    results: Results,
    stream: StreamConfig,
    cases_before: Callable[[int], LocatedCases],
) -> AlarmCharts:
    shown = _shown(alarm, cluster, results, stream.unit)
    items = results.items(shown.start, len(shown))
    labels = [day_or_period(item) for item in items]
    first = _number(labels[0] if labels else cluster["start"], stream.unit)
    cases = cases_before(stream.time_at(first + len(labels)))
    inside = circles.holds(cluster, geometry.embed(cases.places, stream.coordinates or "planar"))
    periods = periods_of(cases.times[inside], stream.unit) - first
    observed = np.bincount(periods[periods >= 0], minlength=len(labels))
    in_cluster = _within(cluster, labels)
    expected = _shared_out(_forecasts(items), in_cluster, cluster)
    return {
        "curve": _curve(stream.unit, labels, observed, expected, in_cluster),
        "series": series.columns(items),
        "cells": None,
    }


def _of_circle(cluster: Cluster, cases: LocatedCases, coordinates: geometry.Coordinates) -> Curve:
    """By day, unless that is too many. A longer period that the cluster cuts is then two bars."""
    start, end = (calendar.midnight(date.fromisoformat(cluster[key])) for key in ("start", "end"))
    if not len(cases.times):
        return _curve("day", [], np.zeros(0), np.zeros(0), np.zeros(0, dtype=np.bool_))
    last = int(cases.times.max())
    lead = max(min(2 * (last - start), MOST_DAYS * DAY - (last - start)), BEFORE * DAY)
    unit: Period = "day"
    if last - start + lead > MOST_PERIODS * DAY:
        lead = 2 * (last - start)
        unit = unit_for(start - lead, last + (last - start + lead) // 2)  # coarse, for few cases
    first = min(max(int(cases.times.min()), start - lead), last)
    days = np.arange(first // DAY, last // DAY + 1) * DAY
    phases = (days >= start).astype(np.int64) + (days > end)
    keys, bars = np.unique(3 * periods_of(days, unit) + phases, return_inverse=True)
    shown = cases.times >= days[0]
    bar_of_case = bars[cases.times[shown] // DAY - first // DAY]
    inside = circles.holds(cluster, geometry.embed(cases.places[shown], coordinates))
    observed, totals = (np.bincount(b, minlength=len(keys)) for b in (bar_of_case[inside], bars))
    labels = [calendar.label(key // 3, unit) for key in keys.tolist()]
    in_cluster = keys % 3 == 1
    return _curve(unit, labels, observed, _shared_out(totals, in_cluster, cluster), in_cluster)


def _forecasts(items: Sequence[Step]) -> Floats:
    return np.array([item.get("forecast") for item in items], dtype=np.float64)


def _shared_out(totals: Floats | Ints, in_cluster: Flags, cluster: Cluster) -> Floats:
    """The circle's share of these totals, which is what its cluster was expected to hold."""
    share: float = cluster["expected"] / (np.nansum(totals[in_cluster]) or np.nan)
    return totals.astype(np.float64) * share


def _within(cluster: Cluster, labels: list[str]) -> Flags:
    return np.array([cluster["start"] <= label <= cluster["end"] for label in labels], np.bool_)


def _curve(
    unit: Period, labels: list[str], observed: Floats | Ints, expected: Floats, in_cluster: Flags
) -> Curve:
    return {
        "period": unit,
        "label": labels,
        "observed": known(observed.astype(np.float64)),
        "expected": known(expected),
        "upper_bound": [None] * len(labels),
        "in_cluster": in_cluster.tolist(),
    }


def _number(label: StepLabel, unit: Period) -> int:
    return calendar.period_labelled(str(label), unit)
