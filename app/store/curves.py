"""A stream's cases over time and by region, as the dashboard draws them."""

import threading
from collections.abc import Collection, Hashable
from dataclasses import astuple
from datetime import date
from typing import Annotated

import numpy as np
from cachetools import LRUCache, cached

from app import limits
from app.store import monitors, timeline
from app.store.errors import ConflictError
from app.store.monitors import Monitor
from app.store.observations import totals
from app.store.observations.feed import StoredFeed
from app.store.observations.totals import ALL, Selection
from app.store.results import StoredResults
from app.store.sql import moments
from app.store.sql.database import Connection, now
from app.store.streams import Stream
from core.charts import curve
from core.charts.cells import RegionTotals, known
from core.charts.curve import YEAR, StreamCurve
from core.charts.results import Results, StratumResults
from core.config import ConfigError
from core.delays.recent_reports import RecentReports
from core.numerics.arrays import Floats
from core.plans.monitor_config import MonitorConfig
from core.results.records import TypedDict, about
from core.streams import calendar
from core.streams.feed import periods_of

RECENT_PERIODS = 28


class Recent(TypedDict):
    """A stream's cases in its last 28 periods."""

    label: list[str]
    observed: list[float | None]
    is_open: Annotated[bool, about("Whether the last of them is still under way.")]


def _periods(connection: Connection, stream: Stream) -> range:
    """From its first to its latest."""
    return periods_of(StoredFeed(connection, stream), stream.remaining, _today(stream))


def _today(stream: Stream) -> date:
    return moments.day_in(stream.config, now())


def _standing(_: Connection, stream: Stream) -> Hashable:
    """It changes with anything that a curve rests on."""
    return stream.etag, stream.version, stream.kept_from, _today(stream)


def _cases(
    connection: Connection, stream: Stream, span: range, selection: Selection
) -> curve.Cases:
    if not span:
        return {}
    return dict(totals.grouped(connection, stream, span.start, span[-1], selection, "stratum"))


def _observed(stream: Stream, cases: curve.Cases, span: range, periods: range) -> Floats:
    is_zero = stream.config.kind == "events" or stream.config.absent == "zero"
    return curve.observed(cases, span, periods, 0.0 if is_zero else np.nan)


@cached(LRUCache(10_000), _standing, threading.Lock())
def recent(connection: Connection, stream: Stream) -> Recent:
    periods = _periods(connection, stream)
    span = periods[-RECENT_PERIODS:]
    return {
        "label": [calendar.label(period, stream.config.unit) for period in span],
        "observed": known(_observed(stream, _cases(connection, stream, span, ALL), span, periods)),
        "is_open": stream.config.clock == "wall",
    }


@cached(LRUCache(2_000_000, getsizeof=lambda found: len(found) + 100), _standing, threading.Lock())
def _reports(connection: Connection, stream: Stream) -> RecentReports:
    feed, periods = StoredFeed(connection, stream), _periods(connection, stream)
    return RecentReports(feed, stream.remaining, periods, _today(stream))


def of_stream(
    connection: Connection,
    stream: Stream,
    selection: Selection,
    length: int,
    until: int | None,
    monitor_name: str | None,
) -> StreamCurve:
    unit, map_, region = stream.config.unit, stream.map, selection.region
    if region is not None and not (map_ and region in map_.index):
        raise ConfigError("region", "is not on the stream's map")
    periods = _periods(connection, stream)
    span = range(periods.start, min(periods.stop, (until or periods.stop) + 1))[-length:]
    before = range(span.start - YEAR[unit], span.stop - YEAR[unit])
    whole = Selection(region)
    everything = _cases(connection, stream, span, whole)
    cases = everything if selection == whole else _cases(connection, stream, span, selection)
    observed = _observed(stream, cases, span, periods)
    expected, bounds = np.full((2, len(span)), np.nan)
    watched = whole
    if monitor := _baseline(connection, stream, monitor_name, selection.stratum):
        position = map_.index[region] if map_ and region else None
        results: Results = StoredResults(connection, monitor.id)
        if selection.stratum and selection.stratum in _strata(results):
            results = StratumResults(results, selection.stratum)
            watched = Selection(region, selection.stratum)
        zone = range(len(map_ or ())) if position is None else [position]
        own, bounds = curve.of_zone(results, span, unit, zone)
        expected = np.where(np.isnan(own), curve.expected(results, span, unit, position), own)
    if selection != watched:
        its = everything if watched == whole else _cases(connection, stream, span, watched)
        bounds[:] = np.nan
        expected *= np.nansum(observed) / (np.nansum(_observed(stream, its, span, periods)) or 1)
    reports = _reports(connection, stream)
    late = [] if reports.lack else reports.corrected(span, curve.LEVELS, *astuple(selection))
    is_open = np.array([stream.config.clock == "wall" and p == periods[-1] for p in span], np.bool_)
    expected[is_open & ~(observed > 0)] = np.nan
    last_year = _observed(stream, _cases(connection, stream, before, selection), before, periods)
    return {
        "period": unit,
        "label": [calendar.label(period, unit) for period in span],
        "observed": known(observed),
        "expected": known(expected),
        "upper_bound": known(bounds),
        "nowcast": curve.nowcast(observed, span, late),
        "last_year": known(last_year),
        "provisional": is_open.tolist(),
        "monitor": monitor.name if monitor else None,
        "strata": sorted({s for sums in everything.values() for s, n in sums.items() if s and n}),
    }


def _strata(results: Results) -> Collection[str]:
    """Those that a monitor watches alone."""
    return [name for item in results.items(len(results) - 1, 1) for name in item.get("strata", ())]


def _baseline(
    connection: Connection, stream: Stream, name: str | None, stratum: str | None
) -> Monitor | None:
    """The one named. Else the oldest whose expectations do not merely share out the total."""
    named = [monitors.get(connection, stream, name)] if name else None
    found = named or monitors.page(connection, stream, 0, limits.MONITORS)
    usable = [m for m in found if _expects(m, stratum) and timeline.length(connection, m.id)]
    return min(usable, key=_preference, default=None)


def _expects(monitor: Monitor, stratum: str | None) -> bool:
    """One with a list of strata expects nothing of the others, or of all."""
    config = MonitorConfig.model_validate(monitor.config)
    return config.has_expectations and (
        not isinstance(config.strata, list) or stratum in config.strata
    )


def _preference(monitor: Monitor) -> tuple[bool, bool]:
    """One with no baseline may take years to warm up, and expects nothing until then."""
    baseline = monitor.config["baseline"]
    if baseline is None:
        return monitor.status == "warming_up", False
    return False, baseline["kind"] == "share"


def by_region(connection: Connection, stream: Stream, back: int, length: int) -> RegionTotals:
    """With no monitor: each region is expected to have its share of the year up to then."""
    periods, map_, unit = _periods(connection, stream), stream.map, stream.config.unit
    if map_ is None or not periods:
        raise ConflictError(f"stream {stream.name} has no map, or no observations")
    past = periods[: max(1, len(periods) - back)][-max(YEAR[unit], 10 * length) :]
    span = past[-length:]
    observed, usual = np.zeros((2, len(map_)))
    for period, sums in totals.grouped(connection, stream, past[0], past[-1], ALL, "region"):
        for region, cases in sums.items():
            if region is not None:
                usual[map_.index[region]] += cases or 0
                observed[map_.index[region]] += (cases or 0) * (period in span)
    return {
        "start": calendar.label(span[0], unit),
        "end": calendar.label(span[-1], unit),
        "steps": len(periods),
        "observed": known(observed),
        "expected": known(usual * observed.sum() / (usual.sum() or 1)),
    }
