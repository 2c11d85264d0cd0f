"""Mutes: a stream or a region whose outbreaks are stored as ever, but pushed to nobody."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Annotated, Any

from sqlalchemy import Row, delete, insert, select

from app.store.errors import ConflictError, NotFoundError
from app.store.sql import moments
from app.store.sql.database import Connection, now
from app.store.sql.triage_tables import mutes
from app.store.streams import Stream
from core.config import ConfigError
from core.geography.maps import Map
from core.results.clusters import Place
from core.results.likeness import regions_under
from core.results.records import Day, Moment, TypedDict, about

LONGEST_DAYS = 366
MOST = 1000


class Mute(TypedDict):
    """Outbreaks that are kept off the to-do list, and are not pushed, until a date."""

    id: str
    stream: str
    region: Annotated[str | None, about("Null for the whole stream.")]
    name: Annotated[str | None, about("Of the region.")]
    until: Annotated[Day, about("Its last day, in the stream's zone.")]
    reason: str | None
    by: str
    created_at: Moment


@dataclass(frozen=True, slots=True)
class Muted:
    """The regions that are muted. None stands for the whole stream."""

    regions: set[str | None]
    map: Map | None

    def covers(self, place: Place) -> bool:
        """Not once it reaches a region that is not muted."""
        if not self.regions or None in self.regions:
            return bool(self.regions)
        under = regions_under(place, self.map)
        return bool(under) and under <= self.regions


def _view(row: Row[Any], stream: Stream) -> Mute:
    map_ = stream.map
    return {
        "id": row.public_id,
        "stream": stream.name,
        "region": row.region,
        "name": map_.names[map_.index[row.region]] if row.region and map_ and map_.names else None,
        "until": date.fromordinal(row.until).isoformat(),
        "reason": row.reason,
        "by": row.author,
        "created_at": moments.text(row.created_at),
    }


def of_stream(connection: Connection, stream: Stream) -> list[Mute]:
    query = select(mutes).where(mutes.c.stream_id == stream.id, mutes.c.ends_at > now())
    return [_view(row, stream) for row in connection.execute(query.order_by(mutes.c.id))]


def in_force(connection: Connection, stream: Stream) -> Muted:
    return Muted({mute["region"] for mute in of_stream(connection, stream)}, stream.map)


def add(
    connection: Connection,
    stream: Stream,
    region: str | None,
    until: date,
    reason: str | None,
    author: str,
) -> Mute:
    today = moments.day_in(stream.config, now())
    if not today <= until <= today + timedelta(LONGEST_DAYS):
        raise ConfigError("until", f"must be from today ({today}) to a year ahead")
    if region is not None and not (stream.map and region in stream.map.index):
        raise ConfigError("region", "is not on the stream's map")
    if len(of_stream(connection, stream)) >= MOST:
        raise ConflictError(f"a stream has at most {MOST:,} mutes")
    columns = {
        "public_id": f"mut_{secrets.token_hex(10)}",
        "stream_id": stream.id,
        "region": region,
        "until": until.toordinal(),
        "reason": reason,
        "author": author,
        "created_at": now(),
        "ends_at": moments.start_of_day(stream.config, until + timedelta(1)),
    }
    return _view(connection.execute(insert(mutes).returning(mutes), columns).one(), stream)


def remove(connection: Connection, stream: Stream, public_id: str) -> None:
    ours = (mutes.c.stream_id == stream.id) & (mutes.c.public_id == public_id)
    if not connection.execute(delete(mutes).where(ours)).rowcount:
        raise NotFoundError("mute", public_id)


def lapsed(connection: Connection) -> Sequence[int]:
    """The streams with a mute that has ended."""
    query = select(mutes.c.stream_id).where(mutes.c.ends_at <= now())
    return connection.scalars(query.distinct()).all()


def remove_lapsed(connection: Connection, stream: Stream) -> None:
    ours = (mutes.c.stream_id == stream.id) & (mutes.c.ends_at <= now())
    connection.execute(delete(mutes).where(ours))
