"""Monitors and their timelines."""

from dataclasses import replace
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Body, Query, Response
from pydantic import BaseModel, Field

from app.api.context import Name, Service, hold
from app.api.files import downloads, exports
from app.api.middleware.access import Audited, Caller, allow
from app.api.middleware.problems import declared
from app.api.schemas.paging import Page, Paging
from app.store import monitors, removal, streams, timeline
from app.store.errors import ConflictError
from app.store.monitors import Status
from app.store.queue import Task
from app.store.sql.database import Connection
from app.store.triage import decisions
from app.store.triage.decisions import Verdicts
from core.plans.monitor_config import MonitorConfig
from core.plans.registry import check_fit
from core.results import surface_grid
from core.results.records import about
from core.results.status import CalibrationSummary, TrackRecordSummary
from core.results.steps import Step, to_the_day

router = APIRouter(prefix="/streams/{stream}/monitors", tags=["monitors"], responses=declared(404))

EXAMPLES: dict[str, Any] = {
    "recommended": {"value": {}},
    "recommended, with a budget of its own": {"value": {"threshold": {"alarms_per_year": 4}}},
    "the probability of an outbreak": {"value": {"detector": {"kind": "posterior"}}},
    "adaptive likelihood ratio, as in its paper": {
        "value": {
            "detector": {"kind": "alr", "rule": "mix", "window": 14},
            "zones": {"shape": "circle", "max_regions": 2},
            "baseline": {"kind": "share"},
            "threshold": {"false_alarm_every": 365},
        }
    },
    "Farrington flexible, for each region": {"value": {"detector": {"kind": "farrington"}}},
    "EARS C2, for the whole map": {
        "value": {"detector": {"kind": "ears", "method": "C2"}, "zones": {"shape": "whole"}}
    },
    "two cases in three periods": {
        "value": {"detector": {"kind": "count", "cases": 2, "window": 3}}
    },
    "Knox CUSUM, for events": {
        "value": {
            "detector": {"kind": "knox_cusum", "radius": 1.5, "lag": 14},
            "threshold": {"published": 0.1},
        }
    },
}


class Monitor(BaseModel):
    name: str
    stream: str
    status: Status
    reason: str | None
    version: int = Field(description="Of the stream, as far as processed.")
    step: str | int | None = Field(None, description="The latest.")
    statistic: float | None = None
    threshold: float | None = None
    probability: float | None = Field(
        None, description="Of `posterior`: that an outbreak is under way anywhere on the map."
    )
    open_alarms: int = 0
    ready_at: str | int | None = Field(None, description="In warm-up: the first step that counts.")
    learnt: dict[str, float | None] = Field({}, description="Dispersion, radius, lag, bandwidth.")
    calibration: CalibrationSummary | None = Field(
        None, description="Null unless the threshold was simulated."
    )
    record: TrackRecordSummary | None = Field(
        None, description="The stream's own past under this monitor."
    )
    verdicts: Verdicts
    warnings: list[str] = []
    config: MonitorConfig
    updated_at: datetime


class LatestSurface(surface_grid.SurfaceGrid):
    """A monitor's surface after its latest step."""

    step: Annotated[int, about("The event after which the surface stands so.")]
    threshold: float


def views(
    connection: Connection, stream: streams.Stream, found: list[monitors.Monitor]
) -> list[dict[str, Any]]:
    verdicts = decisions.by_monitor(connection, stream.id)
    return [monitor.view(stream.name) | {"verdicts": verdicts[monitor.id]} for monitor in found]


@router.put(
    "/{monitor}", response_model=Monitor, responses={201: {"model": Monitor}, **declared(409)}
)
@allow()
def put_monitor(
    stream: Name,
    monitor: Name,
    service: Service,
    audited: Audited,
    response: Response,
    config: Annotated[MonitorConfig | None, Body(openapi_examples=EXAMPLES)] = None,
) -> Any:
    """Create or change a monitor. It catches up on the stream's history."""
    with service.database.read() as connection:
        stored = streams.get(connection, stream)
    config = (config or MonitorConfig()).filled(stored.config, stored.map)
    is_large = check_fit(config, stored.config, stored.map)
    with audited.change(**config.model_dump(mode="json")) as (connection, _):
        found, created = monitors.put(connection, stored, monitor, config, is_large)
        [shown] = views(connection, stored, [found])
    service.waker.changed(stored.id)
    response.status_code = 201 if created else 200
    return shown


@router.get("", response_model=Page[Monitor])
@allow("read")
def list_monitors(stream: Name, service: Service, paging: Paging) -> Any:
    with service.database.read() as connection:
        stored = streams.get(connection, stream)
        found = monitors.page(connection, stored, paging.after, paging.fetch)
        shown = views(connection, stored, found)
    return paging.of_numbered([(m.id, view) for m, view in zip(found, shown, strict=True)])


@router.get("/{monitor}", response_model=Monitor)
@allow("read")
async def get_monitor(
    stream: Name,
    monitor: Name,
    service: Service,
    wait: Annotated[
        int | None, Query(ge=0, description="Hold for up to 30 s until this version is processed.")
    ] = None,
) -> Any:
    def read() -> tuple[bool, dict[str, Any]]:
        with service.database.read() as connection:
            stored = streams.get(connection, stream)
            found = monitors.get(connection, stored, monitor)
            return wait is None or found.has_processed(wait), views(connection, stored, [found])[0]

    return (await hold(read, lambda found: found[0]))[1]


@router.delete("/{monitor}", status_code=204)
@allow()
def delete_monitor(stream: Name, monitor: Name, service: Service, audited: Audited) -> None:
    """With its timeline and its alarms. Those that are open are pushed as retracted."""
    with audited.change() as (connection, _):
        stored = streams.get(connection, stream)
        found = monitors.get(connection, stored, monitor)
        webhooks = removal.remove_monitor(connection, stored, found)
    for webhook in webhooks:
        service.waker.ask(Task("deliver", webhook))
    service.cache.drop([found.id])


@router.get(
    "/{monitor}/timeline",
    response_model=Page[Step],
    responses=downloads.RESPONSES,
)
@allow("read")
def get_timeline(
    stream: Name,
    monitor: Name,
    service: Service,
    caller: Caller,
    paging: Paging,
    format: downloads.Format = "json",
) -> Any:
    """One item for each step, oldest first. Only admin keys are shown the hour of a case."""
    shown = (lambda step: step) if caller.role == "admin" else to_the_day
    with service.database.read(long=format != "json") as connection:
        stored = streams.get(connection, stream)
        found = monitors.get(connection, stored, monitor)
        if format != "json":
            return exports.of_timeline(connection, stored, found.id, monitor, format, shown)
        paging = replace(paging, after=max(paging.after, timeline.first(connection, found.id)))
        steps = timeline.read(connection, found.id, paging.after, paging.fetch)
    return paging.of_next([*map(shown, steps)])


@router.get("/{monitor}/surface", response_model=LatestSurface, responses=declared(409))
@allow("read")
def get_surface(
    stream: Name,
    monitor: Name,
    service: Service,
    size: Annotated[int, Query(ge=2, le=200, description="Nodes along the longer side.")] = 64,
) -> Any:
    """A `surface` monitor's latest surface, as a grid.

    Events are first moved onto a lattice of about half a bandwidth, so it shows nobody's address.
    """
    with service.database.read() as connection:
        found = monitors.get(connection, streams.get(connection, stream), monitor)
    detector = MonitorConfig.model_validate(found.config).detector
    if not (detector and detector.has_surface):
        raise ConflictError("only a monitor whose detector is `surface` has a surface")
    if not (stored := found.details.get("surface")):
        raise ConflictError(f"there is no surface yet: {found.reason or 'the monitor is starting'}")
    step, threshold = found.details["step"], found.details["threshold"]
    return LatestSurface(**surface_grid.grid(stored, size), step=step, threshold=threshold)
