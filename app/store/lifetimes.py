"""Checking a map's dates against the observations that its streams hold."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

from sqlalchemy import exists, func, or_, select

from app.store.errors import ConflictError
from app.store.sql.database import Connection
from app.store.sql.tables import counts, events, streams
from core.geography.maps import Map
from core.streams import calendar
from core.streams.settings import StreamConfig


def has_observations(connection: Connection, map_id: int) -> bool:
    held = (exists().where(table.c.stream_id == streams.c.id) for table in (counts, events))
    query = select(streams.c.id).where(streams.c.map_id == map_id, or_(*held)).limit(1)
    return connection.execute(query).first() is not None


def refuse_stranded_cases(
    connection: Connection, old: Map, new: Map, users: Mapping[str, int]
) -> None:
    """Cases outside their region's dates would count nowhere. `new` has all of `old`'s regions."""
    days = new.days[:, [new.index[region] for region in old.ids]]
    if not ((days[0] > old.days[0]) | (days[1] < old.days[1])).any():
        return
    for name, stream_id in users.items():
        for region, first, last in _spans(connection, stream_id):
            begins, ends = new.days[:, new.index[region]].tolist()
            for wrong, verb, day in (first < begins, "begin", first), (last > ends, "end", last):
                if wrong:
                    side = "after" if verb == "begin" else "before"
                    raise ConflictError(
                        f"region {region} cannot {verb} {side} {date.fromordinal(day)}, since "
                        f"stream {name} has cases in it then; correct the date or those rows"
                    )


def _spans(connection: Connection, stream_id: int) -> Iterator[tuple[str, int, int]]:
    """For each region with cases: the last day on which it may begin, and the first to end on."""
    stored = connection.execute(select(streams.c.config).where(streams.c.id == stream_id))
    config = StreamConfig.model_validate(stored.scalar_one())
    table: Any = counts if config.kind == "counts" else events
    when = table.c.period if table is counts else table.c.time
    held = table.c.cases > 0 if table is counts else ~table.c.retracted
    query = select(table.c.region, func.min(when), func.max(when)).group_by(table.c.region)
    query = query.where(table.c.stream_id == stream_id, table.c.region.is_not(None), held)
    for region, first, last in connection.execute(query).all():
        if table is counts:
            unit = config.unit
            yield region, calendar.days_of(first, unit)[1], calendar.days_of(last, unit)[0]
        else:
            yield region, calendar.day_of(first).toordinal(), calendar.day_of(last).toordinal()
