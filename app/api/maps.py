"""Maps."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from fastapi import APIRouter, Response
from pydantic import BaseModel

from app.api.access import Audited, Auditor, allow
from app.api.context import Name, Page, Paging, RawBody, Service, file_body
from app.api.problems import declared
from app.intake.maps import read_adjacency, read_census, read_map
from app.intake.places import AXES
from app.store import maps
from app.store.errors import ConflictError
from app.store.maps import StoredMap
from core.geometry import Coordinates
from core.maps import Map as CoreMap

router = APIRouter(prefix="/maps", tags=["maps"])

EXAMPLE = {
    "regions": [
        {"id": "north", "name": "North", "lat": 40.72, "lon": -73.83, "population": 36000},
        {"id": "centre", "name": "Centre", "lat": 40.70, "lon": -73.83, "population": 52000},
        {"id": "south", "name": "South", "lat": 40.67, "lon": -73.82, "population": 28000},
    ],
    "adjacency": [["north", "centre"], ["centre", "south"]],
}
EXAMPLE_CSV = "id,lat,lon\nnorth,40.72,-73.83\ncentre,40.70,-73.83\nsouth,40.67,-73.82\n"


class MapSummary(BaseModel):
    name: str
    coordinates: Coordinates
    size: int


class MapReceipt(MapSummary):
    adjacent_pairs: int
    population_rows: int
    warnings: list[str]


class Region(BaseModel):
    id: str
    name: str | None
    lat: float | None = None
    lon: float | None = None
    x: float | None = None
    y: float | None = None
    population: float | None


class Map(MapSummary):
    regions: list[Region]
    adjacency: list[tuple[str, str]]


def _summary(stored: StoredMap) -> dict[str, Any]:
    return {"name": stored.name, "coordinates": stored.coordinates, "size": len(stored.regions)}


def _receipt(stored: StoredMap, warnings: list[str]) -> dict[str, Any]:
    sizes = {"adjacent_pairs": len(stored.adjacency), "population_rows": len(stored.census)}
    return _summary(stored) | sizes | {"warnings": warnings}


def _amend(
    audited: Auditor, name: str, part: str, read: Callable[[bytes, CoreMap], Any], body: bytes
) -> StoredMap:
    """The body is read before the transaction, so that a large one keeps no writer waiting."""
    with audited.database.read() as connection:
        seen = maps.get(connection, name)
    rows = read(body, seen.map)
    with audited.change(rows=len(rows)) as (connection, _):
        map_id, old = maps.locate(connection, name, lock=True)
        if old.regions != seen.regions:
            raise ConflictError(f"map {name} has just changed; send again")
        new = replace(old, **{part: rows})
        maps.save(connection, map_id, old, new)
    return new


@router.put(
    "/{map}",
    response_model=MapReceipt,
    responses={201: {"model": MapReceipt}, **declared(409)},
    openapi_extra=file_body(EXAMPLE, EXAMPLE_CSV),
)
def put_map(
    map: Name,
    body: RawBody,
    audited: Audited,
    response: Response,
    coordinates: Coordinates | None = None,
) -> Any:
    """Create or replace a map. One that streams use can gain regions, but not lose or move any.

    A table with both `lat`, `lon` and `x`, `y` is geographic unless `coordinates` says otherwise.
    """
    found = read_map(body, coordinates)
    stored = StoredMap(map, found.coordinates, found.regions, found.adjacency or [], [])
    with audited.change(regions=len(found.regions)) as (connection, _):
        stored, created = maps.put(connection, stored, keep_adjacency=found.adjacency is None)
    response.status_code = 201 if created else 200
    return _receipt(stored, found.warnings)


@router.put(
    "/{map}/adjacency",
    response_model=MapReceipt,
    responses=declared(404, 409),
    openapi_extra=file_body([{"a": "north", "b": "centre"}], "a,b\nnorth,centre\n"),
)
def put_adjacency(map: Name, body: RawBody, audited: Audited) -> Any:
    """Replace the pairs of regions that share a border."""
    return _receipt(_amend(audited, map, "adjacency", read_adjacency, body), [])


@router.put(
    "/{map}/population",
    response_model=MapReceipt,
    responses=declared(404, 409),
    openapi_extra=file_body(
        [{"region": "north", "period": "2025", "population": 36000}],
        "region,period,population\nnorth,2025,36000\n",
    ),
)
def put_population(map: Name, body: RawBody, audited: Audited) -> Any:
    """Replace the population table. Figures are linear between their dates, and flat outside."""
    return _receipt(_amend(audited, map, "census", read_census, body), [])


@router.get("", response_model=Page[MapSummary])
@allow("read")
def list_maps(service: Service, window: Paging) -> Any:
    with service.database.read() as connection:
        return window.of_numbered(maps.page(connection, window.after, window.fetch))


@router.get(
    "/{map}", response_model=Map, response_model_exclude_unset=True, responses=declared(404)
)
@allow("read")
def get_map(map: Name, service: Service) -> Any:
    with service.database.read() as connection:
        stored = maps.get(connection, map)
    east, north = AXES[stored.coordinates]
    regions = [
        {"id": r.id, "name": r.name, east: r.x, north: r.y, "population": r.population}
        for r in stored.regions
    ]
    return _summary(stored) | {"regions": regions, "adjacency": stored.adjacency}


@router.delete("/{map}", status_code=204, responses=declared(404, 409))
def delete_map(map: Name, audited: Audited) -> None:
    """Only a map that no stream uses."""
    with audited.change() as (connection, _):
        maps.remove(connection, map)
