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
from core.charts.cells import RegionTotals, known, total
from core.charts.curve import YEAR, StreamCurve
from core.charts.results import Results, StratumResults
from core.config import ConfigError
from core.delays.recent_reports import RecentReports
from core.numerics.arrays import Floats
from core.plans.monitor_config import MonitorConfig
from core.results.records import TypedDict, about
from core.streams import calendar
from core.streams.calendar import Period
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
    everything = _cases(connection, stream, span, Selection(region))
    is_whole = selection == Selection(region)
    cases = everything if is_whole else _cases(connection, stream, span, selection)
    observed = _observed(stream, cases, span, periods)
    expected, bounds = np.full((2, len(span)), np.nan)
    if monitor := _baseline(connection, stream, monitor_name, selection.stratum):
        results = StoredResults(connection, monitor.id)
        expected, bounds = _lines(connection, stream, results, selection, span, periods)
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


def _lines(
    connection: Connection,
    stream: Stream,
    results: Results,
    selection: Selection,
    span: range,
    periods: range,
) -> tuple[Floats, Floats]:
    """The expected cases and the upper bounds."""
    unit, map_, region = stream.config.unit, stream.map, selection.region
    regions = [map_.index[region]] if map_ and region else range(len(map_ or ()))
    watched = Selection(region)
    if selection.stratum and selection.stratum in _strata(results):
        results = StratumResults(results, selection.stratum)
        watched = Selection(region, selection.stratum)
    if selection == watched:
        return curve.lines(results, span, unit, regions)
    longer = range(span.start - _memory(unit), span.stop)
    expected, _ = curve.lines(results, longer, unit, regions)
    part, whole = (
        _observed(stream, _cases(connection, stream, longer, its), longer, periods)
        for its in (selection, watched)
    )
    expected *= curve.usual_share(part, whole, expected, _memory(unit))
    return expected[_memory(unit) :], np.full(len(span), np.nan)


def _memory(unit: Period) -> int:
    """The periods that show what is usual."""
    return max(YEAR[unit], 10)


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
    """With no monitor: in each period, a region is expected to have its mean of the year before."""
    periods, map_, unit = _periods(connection, stream), stream.map, stream.config.unit
    if map_ is None or not periods:
        raise ConflictError(f"stream {stream.name} has no map, or no observations")
    past = periods[: max(1, len(periods) - back)][-_memory(unit) - length :]
    span, counts = past[-length:], np.zeros((len(past), len(map_)))
    for period, sums in totals.grouped(connection, stream, past[0], past[-1], ALL, "region"):
        for region, cases in sums.items():
            if region is not None:
                counts[period - past.start, map_.index[region]] = cases or 0
    known_periods = curve.trailing(np.ones((len(past), 1)), _memory(unit))
    means = curve.trailing(counts, _memory(unit)) / known_periods
    forecasts = np.vstack([np.full(len(map_), np.nan), means[:-1]])
    return {
        "start": calendar.label(span[0], unit),
        "end": calendar.label(span[-1], unit),
        "steps": len(periods),
        "observed": known(counts[-length:].sum(axis=0)),
        "expected": known(total(forecasts[-length:], axis=0)),
    }
