"""An alarm's epidemic curve, and the statistic around it."""

from collections.abc import Callable
from datetime import date
from typing import Any

import numpy as np

from core import calendar, geometry
from core.calendar import DAY, Period
from core.charts import series
from core.charts.cells import known, summed, total
from core.charts.results import Cases, Results
from core.charts.squares import periods_of, unit_for
from core.episodes import Cluster
from core.maps import Map
from core.streams import StreamConfig

BEFORE, AFTER = 35, 14
"""Periods, or for points days, shown around the alarm."""
MOST_PERIODS = 400
EVENTS_AROUND = 300


def charts(
    alarm: dict[str, Any],
    results: Results,
    stream: StreamConfig,
    map_: Map | None,
    cases_before: Callable[[int], Cases],
) -> dict[str, Any]:
    """Of the cluster that the alarm's summary speaks of."""
    cluster = alarm["cluster" if alarm["state"] == "open" else "peak"]
    if "regions" in cluster and map_ is not None:
        return _of_regions(alarm, cluster, results, stream.unit, map_)
    last = alarm["last_step"] + EVENTS_AROUND
    first = max(0, alarm["first_step"] - EVENTS_AROUND, last - series.MOST_STEPS)
    until = calendar.midnight(date.fromisoformat(alarm["cluster"]["end"])) + (AFTER + 1) * DAY
    return {
        "curve": _of_circle(cluster, cases_before(until), stream.coordinates or "geographic"),
        "series": series.columns(results.items(first, last - first)),
        "cells": None,
    }


def _of_regions(
    alarm: dict[str, Any], cluster: Cluster, results: Results, unit: Period, map_: Map
) -> dict[str, Any]:
    steps: list[tuple[Any, Any]] = []
    within = None
    if len(results):
        origin = _number(results.items(0, 1)[0]["step"], unit)
        start = min(_number(label, unit) for label in (alarm["first_step"], cluster["start"]))
        end = min(_number(alarm["last_step"], unit) + AFTER + 1 - origin, len(results))
        first = max(0, start - BEFORE - origin, end - MOST_PERIODS)
        regions = [map_.index[region] for region in cluster["regions"]]
        steps = [
            (item, total(table[:, regions], axis=1))
            for item, table in results.cells(first, max(0, end - first))
            if table.shape[1] == len(map_)  # else the map has grown, and the monitor is behind
        ]
        began, ended = (_number(cluster[key], unit) - origin for key in ("start", "end"))
        if steps and 0 <= ended < len(results):
            within = summed(results, len(results) - 1 - ended, ended - began + 1)
    observed, expected = np.array([sums for _, sums in steps]).reshape(-1, 2).T
    labels = [item["step"] for item, _ in steps]
    return {
        "curve": _curve(unit, labels, known(observed), known(expected), cluster),
        "series": series.columns([item for item, _ in steps]),
        "cells": within,
    }


def _of_circle(cluster: Cluster, cases: Cases, coordinates: geometry.Coordinates) -> dict[str, Any]:
    """Expected is each period's total times the circle's share of the cases before the cluster."""
    start = calendar.midnight(date.fromisoformat(cluster["start"]))
    if not len(cases.times):
        return _curve("day", [], [], [], cluster)
    last = int(cases.times.max())
    first = min(max(int(cases.times.min()), start - max(2 * (last - start), BEFORE * DAY)), last)
    centre = geometry.embed_centre(cluster["centre"])
    distances = np.linalg.norm(geometry.embed(cases.places, coordinates) - centre, axis=1)
    inside = distances <= geometry.chord(cluster["radius"], coordinates)
    earlier = inside[cases.times < start]
    share = (earlier.sum() + 0.5) / (len(earlier) + 1) if len(earlier) else np.nan

    unit = unit_for(first, last + (last - first) // 2)  # coarser, since these are few cases
    lowest, highest = periods_of(np.array([first, last]), unit).tolist()
    periods = periods_of(cases.times, unit) - lowest
    shown, length = periods >= 0, highest - lowest + 1
    observed = np.bincount(periods[shown & inside], minlength=length).astype(np.float64)
    expected = np.bincount(periods[shown], minlength=length).astype(np.float64) * float(share)
    labels = [calendar.label(lowest + offset, unit) for offset in range(length)]
    days = (date.fromisoformat(cluster[key]) for key in ("start", "end"))
    ends = [calendar.label(calendar.period_of(day, unit), unit) for day in days]
    return _curve(
        unit, labels, known(observed), known(expected), {"start": ends[0], "end": ends[1]}
    )


def _curve(
    unit: Period, labels: list[str], observed: list[Any], expected: list[Any], cluster: Cluster
) -> dict[str, Any]:
    return {
        "period": unit,
        "label": labels,
        "observed": observed,
        "expected": expected,
        "in_cluster": [cluster["start"] <= label <= cluster["end"] for label in labels],
    }


def _number(label: str, unit: Period) -> int:
    number = calendar.read_label(label, unit)
    return date.fromisoformat(label).toordinal() if number is None else number
