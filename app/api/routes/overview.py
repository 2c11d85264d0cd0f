"""Every stream's health, in one request."""

from typing import Any

from fastapi import APIRouter
from pydantic import Field

from app import limits
from app.api.context import Service
from app.api.middleware.access import Caller, allow
from app.api.routes.monitors import Monitor
from app.api.routes.streams import Stream, view
from app.api.schemas.paging import Page, Paging
from app.store import metrics, monitors, streams
from app.store.observations import sources
from app.store.observations.sources import Source

router = APIRouter(tags=["streams"])


class MonitorHealth(Monitor):
    lag_seconds: float = Field(description="How long its oldest unfinished work has waited.")


class StreamHealth(Stream):
    monitors: list[MonitorHealth]
    silent_sources: list[Source]


@router.get("/overview", response_model=Page[StreamHealth])
@allow("read")
def get_overview(service: Service, caller: Caller, paging: Paging) -> Any:
    """Each stream with its monitors, how far they are behind, and its silent sources."""
    with service.database.read() as connection:
        lags = {(m.stream, m.name): metrics.lag_seconds(m) for m in metrics.of_monitors(connection)}
        found = []
        for stream in streams.page(connection, paging.after, paging.fetch, caller.streams):
            health = {
                "monitors": [
                    monitor.view(stream.name) | {"lag_seconds": lags[stream.name, monitor.name]}
                    for monitor in monitors.page(connection, stream, 0, limits.MONITORS)
                ],
                "silent_sources": [s for s in sources.of_stream(connection, stream) if s["silent"]],
            }
            found.append((stream.id, view(stream) | health))
    return paging.of_numbered(found)
