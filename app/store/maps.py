"""Maps, with their adjacency, network, neighbour lists and population table."""

import secrets
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from cachetools import LRUCache
from sqlalchemy import delete, insert, select, update

from app.store import lifetimes
from app.store.changes import restart_monitors
from app.store.errors import ConflictError, NotFoundError
from app.store.sql import tables
from app.store.sql.database import Connection
from core.geography import neighbour_lists
from core.geography.geometry import Coordinates
from core.geography.maps import Census, Edge, Map, Names, Region

maps, streams = tables.maps, tables.streams


@dataclass(frozen=True)
class StoredMap:
    name: str
    coordinates: Coordinates
    regions: Sequence[Region]
    adjacency: Sequence[tuple[str, str]] = ()
    census: Sequence[Census] = ()
    network: Sequence[Edge] = field(default_factory=list)
    neighbours: Sequence[Names] = field(default_factory=list)
    meta_locations: Sequence[Names] = field(default_factory=list)

    @cached_property
    def map(self) -> Map:
        return replace(
            Map.of(self.regions, self.coordinates, self.census, self.adjacency),
            network=tuple(self.network),
            neighbours=tuple(self.neighbours),
            meta_locations=tuple(self.meta_locations),
        )


CACHED_REGIONS, LEAST_WEIGHT = 160_000, 500
"""A process keeps the maps that it has last used: 16 large ones, or 320 small ones."""
_cache: LRUCache[str, StoredMap] = LRUCache(
    CACHED_REGIONS, lambda one: min(LEAST_WEIGHT + len(one.regions), CACHED_REGIONS // 16)
)
_cache_lock = threading.Lock()


def by_etag(connection: Connection, etag: str) -> StoredMap:
    with _cache_lock:
        found = _cache.get(etag)
    if found is None:
        row = connection.execute(select(maps).where(maps.c.etag == etag)).first()
        if row is None:  # outside `Database.read`, a change can commit between two queries
            raise ConflictError("the map has just changed; send again")
        found = StoredMap(
            row.name,
            row.coordinates,
            [Region.of_row(region) for region in row.regions],
            [(a, b) for a, b in row.adjacency],
            [Census(*figure) for figure in row.census],
            [Edge(*edge) for edge in row.network or ()],
            [tuple(names) for names in row.neighbours or ()],
            [tuple(names) for names in row.meta_locations or ()],
        )
        with _cache_lock:
            _cache[etag] = found
    return found


def locate(connection: Connection, name: str, *, lock: bool = False) -> tuple[int, StoredMap]:
    query = select(maps.c.id, maps.c.etag).where(maps.c.name == name)
    # FOR NO KEY UPDATE: PostgreSQL checks a stream's map again when a post updates its row twice.
    row = connection.execute(query.with_for_update(key_share=True) if lock else query).first()
    if row is None:
        raise NotFoundError("map", name)
    return row.id, by_etag(connection, row.etag)


def get(connection: Connection, name: str) -> StoredMap:
    return locate(connection, name)[1]


def page(connection: Connection, after: int, limit: int) -> list[tuple[int, dict[str, object]]]:
    query = select(maps.c.id, maps.c.name, maps.c.coordinates, maps.c.size)
    rows = connection.execute(query.where(maps.c.id > after).order_by(maps.c.id).limit(limit))
    return [(r.id, {"name": r.name, "coordinates": r.coordinates, "size": r.size}) for r in rows]


def put(connection: Connection, new: StoredMap, *, keep_adjacency: bool) -> tuple[StoredMap, bool]:
    """Create or replace a map's regions. Returns the map, and whether it is new."""
    try:
        map_id, old = locate(connection, new.name, lock=True)
    except NotFoundError:
        connection.execute(insert(maps).values(name=new.name, **_columns(new)))
        return new, True
    new = _merged(connection, map_id, old, new, keep_adjacency)
    save(connection, map_id, old, new)
    return new, False


def preview(connection: Connection, new: StoredMap, *, keep_adjacency: bool) -> StoredMap:
    """What `put` would store, by reading alone."""
    try:
        return _merged(connection, *locate(connection, new.name), new, keep_adjacency)
    except NotFoundError:
        return new


def _merged(
    connection: Connection, map_id: int, old: StoredMap, new: StoredMap, keep_adjacency: bool
) -> StoredMap:
    if users := _users(connection, map_id):
        _refuse_loss(old, new, users)
        lifetimes.refuse_stranded_cases(connection, old.map, new.map, users)
    kept = new.map.index
    new = replace(new, census=[figure for figure in old.census if figure.region in kept])
    if users:
        new = replace(new, regions=_with_what_is_left_out(new.regions, old.regions))
    if not new.map.outlines:  # a table of regions leaves those that it does not move their outlines
        drawn = {region[:3]: region.outline for region in old.regions}
        new = replace(new, regions=[r._replace(outline=drawn.get(r[:3])) for r in new.regions])
    placed = new.map.placed_part.index
    if keep_adjacency:
        new = replace(new, adjacency=[(a, b) for a, b in old.adjacency if {a, b} <= placed.keys()])
    network = [
        edge
        for edge in old.network
        if {edge.a, edge.b} <= (placed if edge.distance is None else kept).keys()
    ]
    return _with_lists(replace(new, network=network), old)


def _with_what_is_left_out(new: Sequence[Region], old: Sequence[Region]) -> Sequence[Region]:
    """A table with no names, no populations or no dates at all leaves those that there are."""
    groups = ("name",), ("population",), ("begins", "ends", "succeeds")
    lacking = [
        field
        for fields in groups
        if all(getattr(region, field) in (None, ()) for region in new for field in fields)
        for field in fields
    ]
    known = {region.id: {field: getattr(region, field) for field in lacking} for region in old}
    return [region._replace(**known.get(region.id, {})) for region in new]


def _with_lists(new: StoredMap, old: StoredMap) -> StoredMap:
    """The old neighbour lists and meta locations, without the regions that are gone."""
    regions = {region.id for region in new.regions}
    meta = neighbour_lists.members_of(old.meta_locations)
    if clashes := regions & meta.keys():
        raise ConflictError(f"map {old.name} has a meta location {min(clashes)}; rename one")
    known = regions | {name for name, members in meta.items() if regions.intersection(members)}

    def kept(lists: Sequence[Names]) -> list[Names]:
        return [tuple(filter(known.__contains__, names)) for names in lists if names[0] in known]

    return replace(new, neighbours=kept(old.neighbours), meta_locations=kept(old.meta_locations))


def save(connection: Connection, map_id: int, old: StoredMap, new: StoredMap) -> None:
    if new == old:
        return
    connection.execute(update(maps).where(maps.c.id == map_id).values(_columns(new)))
    if new.map.digests != old.map.digests:
        for stream_id in _users(connection, map_id).values():
            restart_monitors(connection, stream_id)


def undated_gains(connection: Connection, new: StoredMap) -> list[str]:
    """The regions that a map with observations would gain, and that have no first day."""
    try:
        map_id, old = locate(connection, new.name)
    except NotFoundError:
        return []
    gains = [r.id for r in new.regions if r.id not in old.map.index and not r.begins]
    return gains if gains and lifetimes.has_observations(connection, map_id) else []


def remove(connection: Connection, name: str) -> None:
    map_id, _ = locate(connection, name, lock=True)
    if users := _users(connection, map_id):
        raise ConflictError(f"map {name} is in use by {', '.join(users)}")
    connection.execute(delete(maps).where(maps.c.id == map_id))


def _columns(stored: StoredMap) -> dict[str, object]:
    return {
        "etag": secrets.token_hex(12),
        "coordinates": stored.coordinates,
        "size": len(stored.regions),
        "regions": [region.as_row() for region in stored.regions],
        "adjacency": stored.adjacency,
        "census": [tuple(figure) for figure in stored.census],
        "network": [tuple(edge) for edge in stored.network],
        "neighbours": stored.neighbours,
        "meta_locations": stored.meta_locations,
    }


def _users(connection: Connection, map_id: int) -> dict[str, int]:
    query = select(streams.c.name, streams.c.id).where(streams.c.map_id == map_id)
    return {row.name: row.id for row in connection.execute(query.order_by(streams.c.id))}


def _refuse_loss(old: StoredMap, new: StoredMap, users: dict[str, int]) -> None:
    in_use = f"map {old.name} is in use by {', '.join(users)}, so it cannot"
    if new.coordinates != old.coordinates:
        raise ConflictError(f"{in_use} change from {old.coordinates} to {new.coordinates}")
    places = {region.id: (region.x, region.y) for region in new.regions}
    for region in old.regions:
        if region.id not in places:
            raise ConflictError(f"{in_use} lose region {region.id}; give it `ends` instead")
        place = region.x, region.y
        # A region may find a place, and one at 0, 0 never had any.
        is_free = region.x is None or (place == (0, 0) and None in places[region.id])
        if places[region.id] != place and not is_free:
            raise ConflictError(f"{in_use} move region {region.id}")
