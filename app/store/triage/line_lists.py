"""The cases, or for counts the cells, that an alarm is made of."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NotRequired, cast

import numpy as np
import orjson
from sqlalchemy import ColumnElement, Row, Table, exists, select

from app.store.observations.overtaken import once_stood
from app.store.sql import moments, tables
from app.store.sql.database import Connection, now
from app.store.sql.inserts import upsert
from app.store.sql.triage_tables import alarm_looks
from app.store.streams import Stream
from core.results import scopes
from core.results.records import Moment, TypedDict, about
from core.results.scopes import Scope
from core.streams import calendar

MOST_NAMED = 1000
"""Of regions in a query."""


class Line(TypedDict):
    """A case, or one source's count for one cell."""

    id: Annotated[str, about("Of a case as it was sent, or a digest of a message's numbers.")]
    source: str
    stratum: str
    region: str | None
    region_name: str | None
    time: NotRequired[str]
    lat: NotRequired[float | None]
    lon: NotRequired[float | None]
    x: NotRequired[float | None]
    y: NotRequired[float | None]
    kept: NotRequired[Annotated[dict[str, str], about("The fields that the stream keeps.")]]
    period: NotRequired[str]
    count: NotRequired[int]
    added: NotRequired[Annotated[int, about("Of a count: its rise since the last look.")]]
    reported_at: Moment | None
    new: Annotated[bool, about("Added since this key's last look. False at its first.")]


class Subtotal(TypedDict):
    """The cases that have one value."""

    value: str
    cases: int


class Look(TypedDict):
    """What a key was shown."""

    at: Moment
    version: int
    scope: Scope


@dataclass(frozen=True, slots=True)
class Looks:
    """A key's last two."""

    latest: Look | None = None
    previous: Look | None = None

    def after(self, stream: Stream, scope: Scope, *, is_repeat: bool) -> "Looks":
        """A repeat, such as a download of what has just been shown, keeps the marks it had."""
        look = Look(at=moments.text(now()), version=stream.version, scope=scope)
        is_same = self.latest is not None and self.latest | {"at": look["at"]} == look
        return self if is_repeat and is_same else Looks(look, self.latest)


def looks(connection: Connection, alarm_id: int, key: str) -> Looks:
    column = alarm_looks.c
    query = select(column.latest, column.previous)
    row = connection.execute(query.where(column.alarm_id == alarm_id, column.key == key)).first()
    return Looks(*row) if row else Looks()


def note_looks(connection: Connection, alarm_id: int, key: str, seen: Looks) -> None:
    alarm = select(tables.alarms.c.id).where(tables.alarms.c.id == alarm_id)
    if connection.scalar(alarm.with_for_update(read=True, key_share=True)):
        values = {
            "alarm_id": alarm_id,
            "key": key,
            "latest": seen.latest,
            "previous": seen.previous,
        }
        connection.execute(upsert(connection, alarm_looks), values)


def lines(connection: Connection, stream: Stream, scope: Scope, last: Look | None) -> list[Line]:
    """The oldest first."""
    is_counts = stream.config.kind == "counts"
    current, earlier = (
        (tables.counts, tables.earlier_counts)
        if is_counts
        else (tables.events, tables.earlier_events)
    )
    rows = _within(connection, stream, current, scope)[: scope.get("most")]
    before: dict[tuple[Any, ...], int] | None = None
    if last:
        then = [
            row
            for table in (current, earlier)
            for row in _within(
                connection, stream, table, last["scope"], _as_of(table, earlier, last)
            )
        ]
        shown = sorted(then, key=_order)[: last["scope"].get("most")]
        before = {_key(row): row.cases if is_counts else 1 for row in shown}
    describe = _cell if is_counts else _case
    return [
        describe(row, stream, None if before is None else before.get(_key(row), 0)) for row in rows
    ]


def breakdown(found: Sequence[Line], by: Literal["stratum", "source"]) -> list[Subtotal]:
    """The largest first."""
    cases: Counter[str] = Counter()
    for line in found:
        cases[line[by]] += line.get("count", 1)
    return [{"value": value, "cases": count} for value, count in cases.most_common()]


def _as_of(table: Table, earlier: Table, look: Look) -> ColumnElement[bool]:
    """Whether a row held the value that stood at that look."""
    was_written = table.c.version <= look["version"]
    if table is not earlier:
        return was_written
    was_written &= once_stood(earlier)
    for other in (earlier.alias(), tables.metadata.tables[earlier.name.removeprefix("earlier_")]):
        key = (other.c[c.name] == c for c in earlier.primary_key if c.name != "version")
        is_between = other.c.version.between(table.c.version + 1, look["version"])
        was_written &= ~exists().where(*key, is_between)
    return was_written


def _within(
    connection: Connection, stream: Stream, table: Table, scope: Scope, *also: ColumnElement[bool]
) -> list[Row[Any]]:
    config, column = stream.config, table.c
    query = select(table).where(column.stream_id == stream.id, *also)
    if config.kind == "counts":
        ends = config.period_at(scope["since"]), config.period_at(scope["before"] - 1)
        query = query.where(column.period.between(*ends), column.cases > 0)
    else:
        is_placed = (column.region if "regions" in scope else column.x).is_not(None)
        if scope.get("regions") == []:
            is_placed = column.region.is_(None)
        query = query.where(column.time.between(scope["since"], scope["before"] - 1), is_placed)
    if 0 < len(scope.get("regions", ())) <= MOST_NAMED:
        query = query.where(column.region.in_(scope["regions"]))
    if "strata" in scope:
        query = query.where(column.stratum.in_(scope["strata"]))
    rows = connection.execute(query).all()
    if "regions" in scope:
        regions, cells = set(scope["regions"]), scope.get("cells")
        found = [row for row in rows if row.region in regions or not regions]
        if cells:
            found = [row for row in found if row.region in cells.get(_label(row, stream), ())]
        return sorted(found, key=_order)
    places = np.array([(row.x, row.y) for row in rows], np.float64).reshape(-1, 2)
    inside = scopes.holds(scope, places, config.coordinates or "geographic")
    return sorted((row for row, held in zip(rows, inside, strict=True) if held), key=_order)


def _key(row: Row[Any]) -> tuple[Any, ...]:
    return tuple(row[1:5] if "period" in row._fields else row[1:3])


def _order(row: Row[Any]) -> tuple[Any, ...]:
    """For cases, that of a point monitor's steps."""
    return _key(row) if "period" in row._fields else (row.time, row.source, len(row.id), row.id)


def _label(row: Row[Any], stream: Stream) -> str:
    config = stream.config
    period = row.period if config.kind == "counts" else config.period_at(row.time)
    return calendar.label(period, config.unit)


def _shared(row: Row[Any], stream: Stream) -> dict[str, Any]:
    map_ = stream.map
    name = map_.names[map_.index[row.region]] if row.region and map_ and map_.names else None
    return {
        "source": row.source,
        "stratum": row.stratum,
        "region": row.region,
        "region_name": name,
        "reported_at": moments.text(row.reported_at),
    }


def _cell(row: Row[Any], stream: Stream, before: int | None) -> Line:
    period, added = _label(row, stream), 0 if before is None else max(row.cases - before, 0)
    id_ = "/".join(filter(None, (row.region, period, row.stratum, row.source)))
    own = {"period": period, "count": row.cases, "added": added, "new": added > 0}
    return cast(Line, {"id": id_} | _shared(row, stream) | own)


def _case(row: Row[Any], stream: Stream, before: int | None) -> Line:
    east, north = ("x", "y") if stream.config.coordinates == "planar" else ("lon", "lat")
    kept = orjson.loads(row.kept or "{}")
    place, map_ = [row.x, row.y], stream.map
    # A case that was sent with only a region is stored at its centroid, which is nobody's address.
    if map_ and row.region and place == map_.places[map_.index[row.region]].tolist():
        place = [None, None]
    own = {
        "time": calendar.wall_clock(row.time).isoformat(),
        east: place[0],
        north: place[1],
        "kept": {name: kept[name] for name in stream.config.keep if name in kept},
        "new": before == 0,
    }
    return cast(Line, {"id": row.id} | _shared(row, stream) | own)
