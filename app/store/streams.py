"""Streams and their settings."""

import secrets
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Row, bindparam, delete, exists, insert, select, update

from app.store import maps, tables
from app.store.changes import restart_monitors
from app.store.database import Connection, now
from app.store.errors import ConflictError, NotFoundError
from core.config import ConfigError
from core.maps import Map
from core.streams import StreamConfig

streams = tables.streams

FIXED = ("kind", "map", "period", "coordinates", "timezone")
"""Settings that stored observations, and monitors' defaults, were read under."""


@dataclass(frozen=True, slots=True)
class Stream:
    id: int
    name: str
    etag: str
    config: StreamConfig
    map: Map | None
    version: int


_QUERY = select(streams, tables.maps.c.etag.label("map_etag")).outerjoin(tables.maps)
_BY_NAME = _QUERY.where(streams.c.name == bindparam("name"))
_BY_ID = _QUERY.where(streams.c.id == bindparam("id"))
_LOCK = (
    select(streams.c.etag, streams.c.version)
    .where(streams.c.id == bindparam("id"))
    .with_for_update(key_share=True)  # FOR NO KEY UPDATE: rows that refer to it can still be added
)


def _stream(connection: Connection, row: Row[Any]) -> Stream:
    map_ = maps.by_etag(connection, row.map_etag).map if row.map_etag else None
    config = StreamConfig.model_validate(row.config)
    return Stream(row.id, row.name, row.etag, config, map_, row.version)


def get(connection: Connection, name: str) -> Stream:
    row = connection.execute(_BY_NAME, {"name": name}).first()
    if row is None:
        raise NotFoundError("stream", name)
    return _stream(connection, row)


def by_id(connection: Connection, stream_id: int) -> Stream:
    return _stream(connection, connection.execute(_BY_ID, {"id": stream_id}).one())


def page(connection: Connection, after: int, limit: int) -> list[Stream]:
    query = _QUERY.where(streams.c.id > after).order_by(streams.c.id).limit(limit)
    return [_stream(connection, row) for row in connection.execute(query).all()]


def lock(connection: Connection, stream: Stream) -> int:
    """Become the stream's only writer, if it is still as it was read. Returns its version."""
    row = connection.execute(_LOCK, {"id": stream.id}).first()
    if row is None:
        raise NotFoundError("stream", stream.name)
    if row.etag != stream.etag:
        raise ConflictError(f"stream {stream.name} or its map has just changed; send again")
    return int(row.version)


def put(connection: Connection, name: str, config: StreamConfig) -> tuple[Stream, bool]:
    """Create or change a stream. Returns it, and whether it is new."""
    map_id, map_ = None, None
    if config.map is not None:
        try:
            map_id, stored = maps.locate(connection, config.map, lock=True)
        except NotFoundError as error:
            raise ConfigError("map", str(error)) from None
        map_ = stored.map
        if config.coordinates not in (None, map_.coordinates):
            raise ConfigError("coordinates", f"map {config.map} is {map_.coordinates}")
    config = config.filled(map_)
    columns = {"config": config.model_dump(mode="json"), "map_id": map_id}
    try:
        old = get(connection, name)
    except NotFoundError:
        new = {"name": name, "etag": secrets.token_hex(12), "version": 0, "created_at": now()}
        connection.execute(insert(streams).values(columns | new))
        return get(connection, name), True
    if config.model_dump() != old.config.model_dump():
        lock(connection, old)
        changed = [key for key in FIXED if getattr(config, key) != getattr(old.config, key)]
        if changed and _in_use(connection, old):
            raise ConflictError(
                f"stream {name} has observations or monitors, so its `{changed[0]}` cannot "
                "change; make a new stream"
            )
        connection.execute(update(streams).where(streams.c.id == old.id).values(columns))
        restart_monitors(connection, old.id)
    return get(connection, name), False


def _in_use(connection: Connection, stream: Stream) -> bool:
    return any(
        connection.scalar(select(exists().where(table.c.stream_id == stream.id)))
        for table in (tables.counts, tables.events, tables.monitors)
    )


def remove(connection: Connection, stream: Stream) -> None:
    """With its observations, monitors and alarms."""
    connection.execute(delete(streams).where(streams.c.id == stream.id))
