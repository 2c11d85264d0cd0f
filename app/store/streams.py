"""Streams and their settings."""

import secrets
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from sqlalchemy import Row, bindparam, case, exists, insert, select, update

from app.store import kept, maps
from app.store.changes import restart_monitors, retag
from app.store.errors import ConflictError, NotFoundError, StreamChangedError
from app.store.sql import moments, tables
from app.store.sql.database import Connection, now
from core.config import ConfigError
from core.geography.maps import Map
from core.streams import calendar
from core.streams.settings import StreamConfig

streams = tables.streams

HOLD, LONGEST_HOLD = 30 * moments.SECOND, 1800 * moments.SECOND
"""For which monitors wait for the next part of a load, and for all of it."""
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
    extent: tuple[int, int] | None
    """Bounds on the times of its observations."""
    kept_from: date | None
    """What came before has been deleted."""
    expires_before: date | None
    """What comes before is no longer taken."""
    announced_at: int | None
    """Set while the deletion up to that day waits for the monitors."""
    is_held: bool
    """Whether a load is under way, so that the data are not yet what their sender means."""

    @property
    def deleted_before(self) -> date | None:
        """Before this day, no observation can be counted on to be there."""
        return self.expires_before if self.announced_at is None else self.kept_from

    @property
    def remaining(self) -> StreamConfig:
        """The settings under which what is left is read: a deleted period is not one of zeros."""
        start, first = self.config.start, self.deleted_before
        return self._starting(max(start, first)) if start and first else self.config

    @property
    def reading(self) -> StreamConfig:
        """The settings under which rows are read: one that has expired is no mistake."""
        start, first = self.config.start, self.expires_before
        return self._starting(None) if start and first and start <= first else self.config

    def has_expired(self, time: int) -> bool:
        return self.expires_before is not None and time < calendar.midnight(self.expires_before)

    def _starting(self, day: date | None) -> StreamConfig:
        return self.config.model_copy(update={"start": day})


HAS_PENDING_PARTS = exists().where(tables.pending_parts.c.stream_id == streams.c.id)
_QUERY = select(
    streams, tables.maps.c.etag.label("map_etag"), HAS_PENDING_PARTS.label("pending")
).outerjoin(tables.maps)
_BY_NAME = _QUERY.where(streams.c.name == bindparam("name"))
_BY_ID = _QUERY.where(streams.c.id == bindparam("id"))
_LOCK = (
    select(*(column for column in streams.c if column is not streams.c.config))
    .where(streams.c.id == bindparam("id"))
    .with_for_update(key_share=True)  # FOR NO KEY UPDATE: rows that refer to it can still be added
)


def _stream(connection: Connection, row: Row[*tuple[Any, ...]]) -> Stream:
    map_ = maps.by_etag(connection, row.map_etag).map if row.map_etag else None
    config = StreamConfig.model_validate(row.config)
    is_held = bool(row.pending) or (row.held_until or 0) > now()
    return Stream(row.id, row.name, row.etag, config, map_, is_held=is_held, **_state(row))


def _state(row: Row[*tuple[Any, ...]]) -> dict[str, Any]:
    """What moves on with no change of settings."""
    return {
        "version": row.version,
        "extent": None if row.first_time is None else (row.first_time, row.last_time),
        "kept_from": row.kept_from and date.fromordinal(row.kept_from),
        "expires_before": row.expires_before and date.fromordinal(row.expires_before),
        "announced_at": row.announced_at,
    }


def get(connection: Connection, name: str) -> Stream:
    row = connection.execute(_BY_NAME, {"name": name}).first()
    if row is None:
        raise NotFoundError("stream", name)
    return _stream(connection, row)


def by_id(connection: Connection, stream_id: int) -> Stream:
    return _stream(connection, connection.execute(_BY_ID, {"id": stream_id}).one())


def page(
    connection: Connection, after: int, limit: int, only: list[str] | None = None
) -> list[Stream]:
    query = _QUERY if only is None else _QUERY.where(streams.c.name.in_(only))
    query = query.where(streams.c.id > after).order_by(streams.c.id).limit(limit)
    return [_stream(connection, row) for row in connection.execute(query).all()]


def named_like(connection: Connection, name: str) -> dict[str, Stream]:
    """By name: this one, and all that may have been split from it."""
    query = _QUERY.where(streams.c.name.startswith(name[:50], autoescape=True))
    rows = sorted(connection.execute(query), key=lambda row: row.name)
    return {row.name: _stream(connection, row) for row in rows}


def with_case_definition(connection: Connection, only: list[str] | None) -> list[Stream]:
    """In the order in which they must be locked."""
    query = _QUERY if only is None else _QUERY.where(streams.c.name.in_(only))
    rows = connection.execute(query.order_by(streams.c.id)).all()
    return [_stream(connection, row) for row in rows if row.config.get("case_definition")]


def lock(connection: Connection, stream: Stream) -> Stream:
    """Become the stream's only writer, if its settings are still as read. Returns it as it is."""
    row = connection.execute(_LOCK, {"id": stream.id}).first()
    if row is None:
        raise NotFoundError("stream", stream.name)
    if row.etag != stream.etag:
        raise StreamChangedError(f"stream {stream.name} or its map has just changed; send again")
    return replace(stream, **_state(row))


def lock_by_id(connection: Connection, stream_id: int) -> Stream | None:
    """Become the stream's only writer, whatever its settings. None if it has been deleted."""
    found = connection.execute(_LOCK, {"id": stream_id}).first()
    return by_id(connection, stream_id) if found else None


def hold(connection: Connection, stream_id: int, holding: bool) -> None:
    """Keep its monitors waiting a little longer, or let them go on. The caller holds its lock."""
    row, moment = streams.c, now()
    since = case((row.held_until > moment - HOLD, row.held_since), else_=moment)
    longest = since + LONGEST_HOLD
    until = case((longest < moment + HOLD, longest), else_=moment + HOLD)
    columns = {"held_since": since, "held_until": until if holding else None}
    connection.execute(update(streams).where(row.id == stream_id).values(columns))


def refuse_long_span(config: StreamConfig, extent: tuple[int, int] | None) -> None:
    """Area monitors take a step for every period, with observations or without."""
    ends = [config.period_at(time) for time in extent or ()]
    if config.start:
        ends.append(calendar.period_of(config.start, config.unit))
    if config.clock == "wall":
        ends.append(calendar.period_of(moments.day_in(config, now()), config.unit))
    if config.map and ends and max(ends) - min(ends) >= calendar.MOST_PERIODS:
        first, last = (calendar.label(end, config.unit) for end in (min(ends), max(ends)))
        raise ConfigError(
            "period",
            f"the stream would run from {first} to {last}, over the limit of "
            f"{calendar.MOST_PERIODS:,} periods; check the dates, or use the `data` clock for old "
            "records",
        )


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
    try:
        old = lock(connection, get(connection, name))
    except NotFoundError:
        refuse_long_span(config, None)
        new = {"name": name, "etag": secrets.token_hex(12), "version": 0, "created_at": now()}
        connection.execute(insert(streams).values(_columns(config, map_id) | new))
        return get(connection, name), True
    if config.model_dump() != old.config.model_dump():
        changed = [key for key in FIXED if getattr(config, key) != getattr(old.config, key)]
        if changed and _in_use(connection, old):
            raise ConflictError(
                f"stream {name} has observations or monitors, so its `{changed[0]}` cannot "
                "change; make a new stream"
            )
        refuse_long_span(config, old.extent)
        change = update(streams).where(streams.c.id == old.id)
        connection.execute(change.values(_columns(config, map_id)))
        kept.forget(connection, old.id, {*old.config.keep} - {*config.keep})
        same_results = config.for_monitors() == old.config.for_monitors()
        (retag if same_results else restart_monitors)(connection, old.id)
    return get(connection, name), False


def _columns(config: StreamConfig, map_id: int | None) -> dict[str, Any]:
    return {"config": config.model_dump(mode="json"), "map_id": map_id, "expire_at": now()}


def _in_use(connection: Connection, stream: Stream) -> bool:
    return any(
        connection.scalar(select(exists().where(table.c.stream_id == stream.id)))
        for table in (tables.counts, tables.events, tables.pending_parts, tables.monitors)
    )
