"""How each region of a stream stands."""

import math
from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from app import limits
from app.api.context import Name, Service
from app.api.middleware.access import allow
from app.api.middleware.problems import declared
from app.api.schemas.paging import Page, Paging
from app.store import alarms, monitors, streams
from app.store.errors import ConflictError
from app.store.observations.feed import StoredFeed
from app.store.results import StoredResults
from app.store.sql.database import Connection
from app.store.streams import Stream
from core.streams import calendar
from core.streams.feed import cells_over
from core.streams.settings import NAME

router = APIRouter(prefix="/streams/{stream}/regions", tags=["streams"])


class RegionState(BaseModel):
    region: str
    name: str | None
    period: str | None = Field(description="The latest; null while the stream is empty.")
    observed: int | None = Field(description="Null where the cell is missing.")
    expected: float | None = Field(description="Null without an area monitor past its warm-up.")
    monitor: str | None = Field(description="Whose baseline gave `expected`.")
    open_alarms: list[str] = Field(description="Of all the stream's monitors.")


@router.get("", response_model=Page[RegionState], responses=declared(404, 409))
@allow("read")
def list_regions(
    stream: Name,
    service: Service,
    paging: Paging,
    monitor: Annotated[
        str | None, Query(pattern=NAME, description="Else the oldest area monitor.")
    ] = None,
) -> Any:
    """Each region's latest observed and expected count, and its open alarms."""
    with service.database.read() as connection:
        stored = streams.get(connection, stream)
        if stored.map is None:
            raise ConflictError(f"stream {stream} has no map")
        name, period, observed, expected = _latest(connection, stored, monitor)
        open_alarms = alarms.open_by_region(connection, stored)
    items = [
        {
            "region": region,
            "name": stored.map.names[position] if stored.map.names else None,
            "period": period,
            "observed": _known(observed, position),
            "expected": _known(expected, position),
            "monitor": name,
            "open_alarms": open_alarms.get(region, []),
        }
        for position, region in enumerate(stored.map.ids)
    ]
    return paging.of_next(items[paging.after :])


def _known(values: list[float], position: int) -> float | None:
    return values[position] if values and not math.isnan(values[position]) else None


def _latest(
    connection: Connection, stream: Stream, name: str | None
) -> tuple[str | None, str | None, list[float], list[float]]:
    assert stream.map is not None
    chosen = [monitors.get(connection, stream, name)] if name else None
    for monitor in chosen or monitors.page(connection, stream, 0, limits.MONITORS):
        # A monitor's results may be older than the map, until it has caught up.
        results = StoredResults(connection, monitor.id)
        found = next(results.cells(len(results) - 1, 1), None)
        if name is None and isinstance(monitor.config.get("strata"), list):
            continue  # it counts only some of the cases
        if found and found[1].shape[1] == len(stream.map) and monitor.version:
            return monitor.name, str(found[0]["step"]), found[1][0].tolist(), found[1][1].tolist()
    feed = StoredFeed(connection, stream)
    if (extent := feed.extent()) is None:
        return None, None, [], []
    period = stream.config.period_at(extent[1])
    [cells] = cells_over(feed, stream.config, stream.map, range(period, period + 1))
    return None, calendar.label(period, stream.config.unit), cells.known().tolist(), []
