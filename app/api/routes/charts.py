"""Aggregates that are ready to draw."""

from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from app.api.context import Id, Name, Service
from app.api.middleware.access import Caller, allow, require_stream
from app.api.middleware.problems import declared
from app.store import alarms, monitors, streams
from app.store.errors import ConflictError
from app.store.results import StoredResults, cases_before
from core.charts import alarm as alarm_charts
from core.charts import cells, series, squares
from core.streams.calendar import BEFORE_ALL, Period

router = APIRouter(tags=["charts"], responses=declared(404))


class Series(BaseModel):
    """At most 600 steps. Of more, each run of them is shown by its highest."""

    label: list[str] = Field(description="A period, or the day of an event.")
    statistic: list[float | None]
    threshold: list[float | None]
    exceeded: list[bool]


class Curve(BaseModel):
    period: Period
    label: list[str]
    observed: list[float | None]
    expected: list[float | None] = Field(
        description="The baseline's. For a circle, its share of all cases or of their forecast."
    )
    in_cluster: list[bool]


class Cells(BaseModel):
    start: str
    end: str
    steps: int = Field(description="How many the monitor has taken.")
    observed: list[float | None] = Field(description="In the order of the map's regions.")
    expected: list[float | None]


class AlarmCharts(BaseModel):
    curve: Curve
    series: Series
    cells: Cells | None = Field(description="Of an area monitor, over the cluster's periods.")


class Squares(BaseModel):
    side: float | None = Field(description="In km, or in map units.")
    period: Period
    squares: list[list[float]] = Field(description="The west, south, east and north edge of each.")
    periods: list[str]
    counts: list[list[int]] = Field(description="By period, then by square.")


@router.get("/alarms/{id}/charts", response_model=AlarmCharts)
@allow("read")
def get_alarm_charts(id: Id, service: Service, caller: Caller) -> Any:
    """The epidemic curve of the cluster in its summary, and the statistic around that time."""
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
    "/streams/{stream}/monitors/{monitor}/cells", response_model=Cells, responses=declared(409)
)
@allow("read")
def get_cells(
    stream: Name,
    monitor: Name,
    service: Service,
    back: Annotated[int, Query(ge=0, le=10**6, description="Periods before the latest.")] = 0,
    periods: Annotated[int, Query(ge=1, le=31, description="How many to add up.")] = 1,
) -> Any:
    """Each region's observed and expected cases, by an area monitor's baseline."""
    with service.database.read() as connection:
        found = monitors.get(connection, streams.get(connection, stream), monitor)
        summed = cells.summed(StoredResults(connection, found.id), back, periods)
    if summed is None:
        raise ConflictError("only an area monitor that has taken a step has cells")
    return summed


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
