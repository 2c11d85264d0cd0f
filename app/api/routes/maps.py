"""Maps."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date
from itertools import islice
from typing import Annotated, Any, NotRequired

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
from app.intake.rows.networks import meta_batch, neighbours_batch, network_batch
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
from core.results.records import TypedDict, about

router = APIRouter(prefix="/maps", tags=["maps"])

NAMING = ("regions", "neighbours", "meta_locations")
"""The parts of a map that other parts are checked against."""
EXAMPLE = {
    "regions": [
        {"id": "north", "name": "North", "lat": 40.72, "lon": -73.83, "population": 36000},
        {"id": "centre", "name": "Centre", "lat": 40.70, "lon": -73.83, "population": 52000},
        {"id": "south", "name": "South", "lat": 40.67, "lon": -73.82, "population": 28000},
    ],
    "adjacency": [["north", "centre"], ["centre", "south"]],
}
EXAMPLE_CSV = "id,lat,lon\nnorth,40.72,-73.83\ncentre,40.70,-73.83\nsouth,40.67,-73.82\n"


class EdgeRow(TypedDict):
    """A way between two regions, in both directions."""

    a: str
    b: str
    distance: NotRequired[Annotated[float | None, about("Else that of the straight line.")]]


class MapSummary(BaseModel):
    name: str
    coordinates: Coordinates
    size: int


class MapReceipt(MapSummary):
    adjacent_pairs: int
    population_rows: int
    network_edges: int | None = Field(None, description="If it has any, as for the next two.")
    neighbour_lists: int | None = None
    meta_locations: int | None = None
    warnings: list[str]


class MapPreview(MapReceipt):
    read_as: How | None = Field(None, description="In a dry run.")
    sample: list[RegionRow] | None = Field(None, description="In a dry run: the first regions.")


class Map(MapSummary):
    regions: list[RegionRow]
    adjacency: list[tuple[str, str]]
    network: list[EdgeRow] | None = Field(None, description="If it has one, as for the next two.")
    neighbours: list[list[str]] | None = None
    meta_locations: list[list[str]] | None = None


def _summary(stored: StoredMap) -> dict[str, Any]:
    return {"name": stored.name, "coordinates": stored.coordinates, "size": len(stored.regions)}


def _receipt(stored: StoredMap, warnings: list[str]) -> dict[str, Any]:
    sizes = {"adjacent_pairs": len(stored.adjacency), "population_rows": len(stored.census)}
    optional = {
        "network_edges": len(stored.network),
        "neighbour_lists": len(stored.neighbours),
        "meta_locations": len(stored.meta_locations),
    }
    return _summary(stored) | sizes | _given(optional) | {"warnings": warnings}


def _given(parts: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in parts.items() if value}


def _regions(stored: StoredMap) -> Iterator[dict[str, Any]]:
    east, north = AXES[stored.coordinates]
    for r in stored.regions:
        place = {} if r.x is None else {east: r.x, north: r.y}
        days = (day and date.fromordinal(day).isoformat() for day in (r.begins, r.ends))
        life = zip(("begins", "ends", "succeeds"), (*days, list(r.succeeds)), strict=True)
        given = _given(dict(life))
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
        if any(getattr(old, other) != getattr(seen, other) for other in NAMING):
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
    "/{map}/network",
    response_model=MapPreview,
    response_model_exclude_unset=True,
    responses=declared(404, 409),
    openapi_extra=file_body(
        list[EdgeRow],
        [{"a": "north", "b": "centre", "distance": 3.5}],
        "a,b,distance\nnorth,centre,3.5\n",
    ),
)
def put_network(
    map: Name, file: Upload, options: ReadingOptions, audited: Audited, dry_run: DryRun = False
) -> Any:
    """Replace the edges along which zones of the shape `network` grow."""
    reading = options.reading(file)
    return _amend(
        audited, map, "network", lambda seen: network_batch(file.data, seen.map, reading), dry_run
    )


@router.put(
    "/{map}/neighbours",
    response_model=MapPreview,
    response_model_exclude_unset=True,
    responses=declared(404, 409),
    openapi_extra=file_body(
        list[list[str]], [["north", "centre"], ["south", "centre"]], "north,centre\nsouth,centre\n"
    ),
)
def put_neighbours(
    map: Name, file: Upload, options: ReadingOptions, audited: Audited, dry_run: DryRun = False
) -> Any:
    """Replace the lists whose beginnings are the zones of the shape `neighbours`.

    A list has regions and meta locations, nearest first.
    """
    reading = options.reading(file)
    return _amend(
        audited,
        map,
        "neighbours",
        lambda seen: neighbours_batch(file.data, seen.map, reading),
        dry_run,
    )


@router.put(
    "/{map}/meta-locations",
    response_model=MapPreview,
    response_model_exclude_unset=True,
    responses=declared(404, 409),
    openapi_extra=file_body(list[list[str]], [["ends", "north", "south"]], "ends,north,south\n"),
)
def put_meta_locations(
    map: Name, file: Upload, options: ReadingOptions, audited: Audited, dry_run: DryRun = False
) -> Any:
    """Replace the names for regions that enter a neighbour list together.

    Each list is a name, and then the regions or other meta locations that it stands for.
    """
    reading = options.reading(file)
    return _amend(
        audited,
        map,
        "meta_locations",
        lambda seen: meta_batch(file.data, seen.map, reading),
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
    parts = {"regions": list(_regions(stored)), "adjacency": stored.adjacency}
    optional = {
        "network": [edge._asdict() for edge in stored.network],
        "neighbours": stored.neighbours,
        "meta_locations": stored.meta_locations,
    }
    return _summary(stored) | parts | _given(optional)


@router.delete("/{map}", status_code=204, responses=declared(404, 409))
def delete_map(map: Name, audited: Audited) -> None:
    """Only a map that no stream uses."""
    with audited.change() as (connection, _):
        maps.remove(connection, map)
