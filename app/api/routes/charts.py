"""Aggregates that are ready to draw."""

from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Query

from app.api.context import Id, Name, Service
from app.api.files import exports
from app.api.files.downloads import TABLE_RESPONSES, TableFormat
from app.api.middleware.access import Caller, allow, require_stream
from app.api.middleware.problems import declared
from app.api.routes.totals import Bound, Selected
from app.intake.rows.times import period_named
from app.store import alarms, changes, curves, monitors, streams
from app.store.errors import ConflictError
from app.store.results import StoredResults, cases_before
from core.charts import alarm as alarm_charts
from core.charts import cells, series, squares
from core.charts.alarm import AlarmCharts
from core.charts.cells import RegionTotals
from core.charts.curve import StreamCurve
from core.charts.series import Series
from core.charts.squares import Squares
from core.streams.calendar import BEFORE_ALL
from core.streams.settings import NAME

router = APIRouter(tags=["charts"], responses=declared(404))

Back = Annotated[int, Query(ge=0, le=10**6, description="Periods before the latest.")]
Periods = Annotated[int, Query(ge=1, le=31, description="How many to add up.")]


@router.get("/alarms/{id}/charts", response_model=AlarmCharts)
@allow("read")
def get_alarm_charts(id: Id, service: Service, caller: Caller) -> Any:
    """The epidemic curve and the regions of its `overall`, and the statistic around that time."""
    with service.database.read(long=True) as connection:
        alarm = alarms.get(connection, id)
        require_stream(caller, alarm["stream"])
        stream = streams.get(connection, alarm["stream"])
        results = StoredResults(connection, monitors.get(connection, stream, alarm["monitor"]).id)
        cases = partial(cases_before, connection, stream)
        return alarm_charts.charts(alarm, results, stream.config, stream.map, cases)


@router.get("/streams/{stream}/monitors/{monitor}/series", response_model=Series)
@allow("read")
def get_series(stream: Name, monitor: Name, service: Service) -> Any:
    """The statistic and the threshold, over the last 30,000 steps."""
    with service.database.read() as connection:
        found = monitors.get(connection, streams.get(connection, stream), monitor)
        return series.latest(StoredResults(connection, found.id))


@router.get(
    "/streams/{stream}/monitors/{monitor}/cells",
    response_model=RegionTotals,
    responses=TABLE_RESPONSES | declared(409),
)
@allow("read")
def get_cells(
    stream: Name,
    monitor: Name,
    service: Service,
    back: Back = 0,
    periods: Periods = 1,
    format: TableFormat = "json",
) -> Any:
    """Each region's cases, and what an area monitor forecast without the outbreaks it found."""
    with service.database.read() as connection:
        stored = streams.get(connection, stream)
        found = monitors.get(connection, stored, monitor)
        summed = cells.summed(StoredResults(connection, found.id), back, periods)
        if summed is None:
            raise ConflictError("only an area monitor that has taken a step has cells")
        if format == "json":
            return summed
        changed = changes.since(connection, stored.id, found.computed_version)
    regions = stored.map.ids if stored.map else ()
    if changed.rewind_to == BEFORE_ALL or len(regions) != len(summed["observed"]):
        raise ConflictError("these cells were not computed on the stream's present map")
    return exports.of_cells(f"{stream}-{monitor}", regions, summed)


@router.get("/streams/{stream}/curve", response_model=StreamCurve, responses=TABLE_RESPONSES)
@allow("read")
def get_curve(
    stream: Name,
    service: Service,
    selection: Selected,
    periods: Annotated[int, Query(ge=1, le=2000, description="The most to give.")] = 104,
    until: Bound = None,
    monitor: Annotated[
        str | None, Query(pattern=NAME, description="For `expected` and `upper_bound`.")
    ] = None,
    format: TableFormat = "json",
) -> Any:
    """Cases over time, against the expected, any upper bound, and last year."""
    with service.database.read(long=True) as connection:
        stored = streams.get(connection, stream)
        last = period_named(until, stored.config, "until") if until else None
        curve = curves.of_stream(connection, stored, selection, periods, last, monitor)
    return exports.of_curve(stream, curve) if format == "csv" else curve


@router.get(
    "/streams/{stream}/cells",
    response_model=RegionTotals,
    responses=TABLE_RESPONSES | declared(409),
)
@allow("read")
def get_stream_cells(
    stream: Name,
    service: Service,
    back: Back = 0,
    periods: Periods = 1,
    format: TableFormat = "json",
) -> Any:
    """Each region's cases, against its mean of the year before. It needs no monitor."""
    with service.database.read(long=True) as connection:
        stored = streams.get(connection, stream)
        summed = curves.by_region(connection, stored, back, periods)
    assert stored.map
    return exports.of_cells(stream, stored.map.ids, summed) if format == "csv" else summed


@router.get("/streams/{stream}/squares", response_model=Squares, responses=declared(409))
@allow("read")
def get_squares(stream: Name, service: Service) -> Any:
    """The newest 100,000 cases, counted by square and period.

    Squares are at least 500 m wide, and those with fewer than 5 cases in all are left out.
    """
    with service.database.read() as connection:
        stored = streams.get(connection, stream)
        if stored.config.kind != "events":
            raise ConflictError(f"{stream} is a stream of counts")
        cases = cases_before(connection, stored, -BEFORE_ALL)
    return squares.count(cases, stored.config.coordinates or "geographic")
