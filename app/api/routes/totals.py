"""A stream's counts by region and period."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import islice
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query
from pydantic import BaseModel, Field

from app import limits
from app.api.context import PRINTABLE, Name, Service
from app.api.files import downloads, geojson
from app.api.middleware.access import allow
from app.api.middleware.problems import declared
from app.api.schemas.paging import Page, Paging
from app.intake.rows.times import period_named
from app.store import streams
from app.store.errors import ConflictError
from app.store.observations import totals
from app.store.observations.totals import Selection, Total
from app.store.streams import Stream
from core.geography.maps import Map
from core.streams import calendar

router = APIRouter(prefix="/streams/{stream}/counts", tags=["observations"])

Bound = Annotated[str | None, Query(description="A period's label, or a date in it. Inclusive.")]

_PER_PERIOD = 10 * limits.REGIONS
"""A cursor is a period times this, plus a position on the map."""


Text = Annotated[str | None, Query(pattern=r"^[^\x00]*$", max_length=1000, description="Else all.")]


async def _selection(
    region: Annotated[str | None, Query(pattern=PRINTABLE)] = None,
    stratum: Text = None,
    source: Text = None,
) -> Selection:
    return Selection(region, stratum, source)


Selected = Annotated[Selection, Depends(_selection)]


class Cell(BaseModel):
    region: str | None = Field(description="Null for single cases that lie in no region.")
    name: str | None
    period: str
    count: int | None = Field(description="Null where the cell is missing.")


@router.get("", response_model=Page[Cell], responses=downloads.RESPONSES | declared(404, 409))
@allow("read")
def list_counts(
    stream: Name,
    service: Service,
    paging: Paging,
    selection: Selected,
    since: Bound = None,
    until: Bound = None,
    format: downloads.Format = "json",
) -> Any:
    """The cells that have rows, summed over sources and strata unless one is named. Single
    cases are counted.

    As GeoJSON, each region has its total over these periods.
    """
    with service.database.read(long=True) as connection:
        stored = streams.get(connection, stream)
        first = period_named(since, stored.config, "since") if since else 0
        last = period_named(until, stored.config, "until") if until else None
        if format == "json":
            first = max(first, paging.after // _PER_PERIOD)
        with closing(totals.between(connection, stored, first, last, selection)) as periods:
            cells = (cell for period in periods for cell in period)
            if format == "json":
                following = (pair for pair in _numbered(cells, stored) if pair[0] > paging.after)
                return paging.of_numbered(list(islice(following, paging.fetch)))
            if format == "csv":
                rows = (row for _, row in _numbered(cells, stored))
                return downloads.as_csv(f"{stream}-counts", tuple(Cell.model_fields), rows)
            if stored.map is None:
                raise ConflictError(f"stream {stream} has no map")
            unreported = 0 if stored.config.absent == "zero" else None
            features = _features(cells, stored.map, unreported)
            wanted = (feature for feature in features if selection.region in (None, feature["id"]))
            return downloads.as_geojson(f"{stream}-counts", wanted)


def _numbered(cells: Iterable[Total], stream: Stream) -> Iterator[tuple[int, dict[str, Any]]]:
    map_ = stream.map
    for period, region, cases in cells:
        position = map_.index[region] if map_ and region else _PER_PERIOD - 1
        name = map_.names[position] if map_ and map_.names and region else None
        label = calendar.label(period, stream.config.unit)
        row = {"region": region, "name": name, "period": label, "count": cases}
        yield period * _PER_PERIOD + position, row


def _features(
    cells: Iterable[Total], map_: Map, unreported: int | None
) -> Iterator[dict[str, Any]]:
    sums: dict[str | None, int | None] = {}
    for _, region, cases in cells:
        sums[region] = sums.get(region) if cases is None else (sums.get(region) or 0) + cases
    for position, region in enumerate(map_.ids):
        name = map_.names[position] if map_.names else None
        properties = {"region": region, "name": name, "count": sums.get(region, unreported)}
        yield geojson.feature(geojson.of_region(map_, region), properties, region)
