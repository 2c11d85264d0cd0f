"""Maps."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date
from itertools import islice
from typing import Any

from fastapi import APIRouter, Response
from pydantic import BaseModel, Field

from app.api.context import Name, Service
from app.api.files import downloads, geojson
from app.api.files.uploads import DryRun, How, ReadingOptions, Upload, file_body
from app.api.middleware.access import Audited, Auditor, allow
from app.api.middleware.problems import declared
from app.api.schemas.paging import Page, Paging
from app.intake.formats.detection import read_table
from app.intake.problems import some
from app.intake.rows.batch import Batch
from app.intake.rows.export import SAMPLE_ROWS
from app.intake.rows.maps import adjacency_batch, census_batch, read_map, with_outlines
from app.intake.rows.places import AXES
from app.intake.rows.records import (
    AdjacencyRow,
    MapBody,
    PopulationRow,
    RegionRow,
)
from app.store import maps
from app.store.errors import ConflictError
from app.store.maps import StoredMap
from core.geography.geometry import Coordinates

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


class MapPreview(MapReceipt):
    read_as: How | None = Field(None, description="In a dry run.")
    sample: list[RegionRow] | None = Field(None, description="In a dry run: the first regions.")


class Map(MapSummary):
    regions: list[RegionRow]
    adjacency: list[tuple[str, str]]


def _summary(stored: StoredMap) -> dict[str, Any]:
    return {"name": stored.name, "coordinates": stored.coordinates, "size": len(stored.regions)}


def _receipt(stored: StoredMap, warnings: list[str]) -> dict[str, Any]:
    sizes = {"adjacent_pairs": len(stored.adjacency), "population_rows": len(stored.census)}
    return _summary(stored) | sizes | {"warnings": warnings}


def _regions(stored: StoredMap) -> Iterator[dict[str, Any]]:
    east, north = AXES[stored.coordinates]
    for r in stored.regions:
        place = {} if r.x is None else {east: r.x, north: r.y}
        days = (day and date.fromordinal(day).isoformat() for day in (r.begins, r.ends))
        life = zip(("begins", "ends", "succeeds"), (*days, list(r.succeeds)), strict=True)
        given = {name: value for name, value in life if value}
        yield {"id": r.id, "name": r.name, **place, "population": r.population, **given}


def _amend(
    audited: Auditor, name: str, part: str, read: Callable[[StoredMap], Batch[Any]], dry_run: bool
) -> dict[str, Any]:
    """The body is read before the transaction, so that a large one keeps no writer waiting."""
    with audited.database.read() as connection:
        seen = maps.get(connection, name)
    batch = read(seen)
    rows: Any = list(batch.whole())
    if dry_run:
        return _receipt(replace(seen, **{part: rows}), batch.warnings) | {"read_as": batch.how}
    with audited.change(rows=len(rows)) as (connection, _):
        map_id, old = maps.locate(connection, name, lock=True)
        if old.regions != seen.regions:
            raise ConflictError(f"map {name} has just changed; send again")
        new = replace(old, **{part: rows})
        maps.save(connection, map_id, old, new)
    return _receipt(new, batch.warnings)


@router.put(
    "/{map}",
    response_model=MapPreview,
    response_model_exclude_unset=True,
    responses={201: {"model": MapReceipt}, **declared(409)},
    openapi_extra=file_body(MapBody | list[RegionRow], EXAMPLE, EXAMPLE_CSV),
)
def put_map(
    map: Name,
    file: Upload,
    options: ReadingOptions,
    audited: Audited,
    response: Response,
    coordinates: Coordinates | None = None,
    dry_run: DryRun = False,
) -> Any:
    """Create or replace a map. One that streams use can gain regions, but not lose or move any.

    GeoJSON, TopoJSON, a GeoPackage or a zipped shapefile gives the regions outlines, and their
    centroids and adjacency are derived. `begins`, `ends` and `succeeds` say how the map changes.
    A table with both `lat`, `lon` and `x`, `y` is geographic unless `coordinates` says otherwise.
    """
    found = read_map(file.data, coordinates, options.reading(file))
    stored = StoredMap(map, found.coordinates, found.regions, found.adjacency or [], [])
    with audited.database.read() as connection:
        if gains := maps.undated_gains(connection, stored):
            found.warnings.append(
                f"new regions with no `begins` ({some(gains)}) count as having had no cases so "
                "far, so their first may alarm; give `begins`, and whom each `succeeds`"
            )
    if dry_run:
        with audited.database.read(long=True) as connection:
            stored = maps.preview(connection, stored, keep_adjacency=found.adjacency is None)
        sample = list(islice(_regions(stored), SAMPLE_ROWS))
        return _receipt(stored, found.warnings) | {"read_as": found.how, "sample": sample}
    with audited.change(regions=len(found.regions)) as (connection, _):
        stored, created = maps.put(connection, stored, keep_adjacency=found.adjacency is None)
    response.status_code = 201 if created else 200
    return _receipt(stored, found.warnings)


@router.put(
    "/{map}/adjacency",
    response_model=MapPreview,
    response_model_exclude_unset=True,
    responses=declared(404, 409),
    openapi_extra=file_body(
        list[AdjacencyRow], [{"a": "north", "b": "centre"}], "a,b\nnorth,centre\n"
    ),
)
def put_adjacency(
    map: Name, file: Upload, options: ReadingOptions, audited: Audited, dry_run: DryRun = False
) -> Any:
    """Replace the pairs of regions that share a border."""
    return _amend(
        audited,
        map,
        "adjacency",
        lambda seen: adjacency_batch(file.data, seen.map, options.reading(file)),
        dry_run,
    )


@router.put(
    "/{map}/population",
    response_model=MapPreview,
    response_model_exclude_unset=True,
    responses=declared(404, 409),
    openapi_extra=file_body(
        list[PopulationRow],
        [{"region": "north", "period": "2025", "population": 36000}],
        "region,period,population\nnorth,2025,36000\n",
    ),
)
def put_population(
    map: Name, file: Upload, options: ReadingOptions, audited: Audited, dry_run: DryRun = False
) -> Any:
    """Replace the population table. Figures are linear between their dates, and flat outside."""
    table = read_table(file.data, options.reading(file), "population")
    return _amend(audited, map, "census", lambda seen: census_batch(table, seen.map), dry_run)


@router.put(
    "/{map}/outlines",
    response_model=MapPreview,
    response_model_exclude_unset=True,
    responses=declared(404, 409),
    openapi_extra={"requestBody": {"required": True, "content": geojson.CONTENT}},
)
def put_outlines(
    map: Name, file: Upload, options: ReadingOptions, audited: Audited, dry_run: DryRun = False
) -> Any:
    """Give the regions outlines from a map file. Places and adjacency stay as they are."""
    reading = options.reading(file)
    return _amend(
        audited,
        map,
        "regions",
        lambda seen: with_outlines(file.data, seen.regions, seen.map, reading),
        dry_run,
    )


@router.get(
    "/{map}/outlines",
    response_class=Response,
    responses={200: {"content": geojson.CONTENT}, **declared(404)},
)
@allow("read")
def get_outlines(map: Name, service: Service) -> Response:
    """A feature for each region: its outline, else its point, else no geometry."""
    with service.database.read() as connection:
        stored = maps.get(connection, map)
    features = (
        geojson.feature(geojson.of_region(stored.map, region["id"]), region, region["id"])
        for region in _regions(stored)
    )
    return downloads.as_geojson(map, features)


@router.get("", response_model=Page[MapSummary])
@allow("read")
def list_maps(service: Service, paging: Paging) -> Any:
    with service.database.read() as connection:
        return paging.of_numbered(maps.page(connection, paging.after, paging.fetch))


@router.get(
    "/{map}", response_model=Map, response_model_exclude_unset=True, responses=declared(404)
)
@allow("read")
def get_map(map: Name, service: Service) -> Any:
    with service.database.read() as connection:
        stored = maps.get(connection, map)
    return _summary(stored) | {"regions": list(_regions(stored)), "adjacency": stored.adjacency}


@router.delete("/{map}", status_code=204, responses=declared(404, 409))
def delete_map(map: Name, audited: Audited) -> None:
    """Only a map that no stream uses."""
    with audited.change() as (connection, _):
        maps.remove(connection, map)
