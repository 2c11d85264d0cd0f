"""The cases, or for counts the cells, that an outbreak is made of."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple, NotRequired, cast

import numpy as np
import orjson
from sqlalchemy import ColumnElement, Row, Table, exists, select, true, update

from app.store.observations.overtaken import once_stood
from app.store.sql import moments, tables
from app.store.sql.database import Connection, now
from app.store.sql.inserts import upsert
from app.store.sql.triage_tables import outbreak_looks, outbreaks
from app.store.streams import Stream
from core.results import scopes
from core.results.episodes import Episode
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
    added: NotRequired[Annotated[int, about("Of a count: its rise since the marks were cleared.")]]
    reported_at: Moment | None
    new: Annotated[bool, about("Added since this key's first look, or since it cleared the marks.")]


class Subtotal(TypedDict):
    """The cases that have one value."""

    value: str
    cases: int


class Departure(TypedDict):
    """A case that has left the list, or a cell that has lost cases."""

    id: str
    source: str
    cases: int


Extent = Literal["cluster", "outbreak"]


class Look(TypedDict):
    """What a key was shown. It has both extents, so that the marks hold in either."""

    at: Moment
    version: int
    scopes: dict[Extent, Scope]


class Listed(NamedTuple):
    lines: list[Line]
    departures: list[Departure]


def look_at(stream: Stream, episode: Episode) -> Look:
    unit = stream.config.unit
    found: dict[Extent, Scope] = {
        "cluster": scopes.of_account(episode, unit),
        "outbreak": scopes.of_outbreak(episode, unit),
    }
    return {"at": moments.text(now()), "version": stream.version, "scopes": found}


def _ours(outbreak_id: int, key: str) -> ColumnElement[bool]:
    return (outbreak_looks.c.outbreak_id == outbreak_id) & (outbreak_looks.c.key == key)


def last_cleared(connection: Connection, outbreak_id: int, key: str) -> Look | None:
    """The look that marks are counted from. None before the first."""
    query = select(outbreak_looks.c.cleared).where(_ours(outbreak_id, key))
    return cast(Look | None, connection.scalar(query))


def note_look(connection: Connection, outbreak_id: int, key: str, look: Look) -> None:
    outbreak = select(outbreaks.c.id).where(outbreaks.c.id == outbreak_id)
    if connection.scalar(outbreak.with_for_update(read=True, key_share=True)):
        cleared = last_cleared(connection, outbreak_id, key) or look
        values = {"outbreak_id": outbreak_id, "key": key, "shown": look, "cleared": cleared}
        connection.execute(upsert(connection, outbreak_looks), values)


def clear_marks(connection: Connection, outbreak_id: int, key: str) -> None:
    """Only of what the key has been shown, so that a case that has come since is still new."""
    change = update(outbreak_looks).where(_ours(outbreak_id, key))
    connection.execute(change.values(cleared=outbreak_looks.c.shown))


def count(connection: Connection, stream: Stream, scope: Scope) -> int:
    return sum(map(_cases, _within(connection, stream, _tables(stream)[0], scope)))


def lines(
    connection: Connection, stream: Stream, scope: Scope, then: tuple[int, Scope] | None
) -> Listed:
    """The oldest first, and marked against the list of an earlier version and scope."""
    current, earlier = _tables(stream)
    rows = _within(connection, stream, current, scope)[: scope.get("most")]
    describe = _cell if stream.config.kind == "counts" else _case
    if then is None:
        return Listed([describe(row, stream, None) for row in rows], [])
    version, former = then
    stood = [
        row
        for table in (current, earlier)
        for row in _within(connection, stream, table, former, _as_of(table, earlier, version))
    ]
    shown = sorted(stood, key=_order)[: former.get("most")]
    before, after = ({_key(row): _cases(row) for row in found} for found in (shown, rows))
    departures: list[Departure] = [
        {"id": _id(row, stream), "source": row.source, "cases": lost}
        for row in shown
        if (lost := _cases(row) - after.get(_key(row), 0)) > 0
    ]
    return Listed([describe(row, stream, before.get(_key(row), 0)) for row in rows], departures)


def _tables(stream: Stream) -> tuple[Table, Table]:
    if stream.config.kind == "counts":
        return tables.counts, tables.earlier_counts
    return tables.events, tables.earlier_events


def _cases(row: Row[Any]) -> int:
    return int(row.cases) if "period" in row._fields else 1


def _id(row: Row[Any], stream: Stream) -> str:
    if stream.config.kind != "counts":
        return str(row.id)
    return "/".join(filter(None, (row.region, _label(row, stream), row.stratum, row.source)))


def breakdown(found: Sequence[Line], by: Literal["stratum", "source"]) -> list[Subtotal]:
    """The largest first."""
    cases: Counter[str] = Counter()
    for line in found:
        cases[line[by]] += line.get("count", 1)
    return [{"value": value, "cases": count} for value, count in cases.most_common()]


def _as_of(table: Table, earlier: Table, version: int) -> ColumnElement[bool]:
    """Whether a row held the value that stood at that version."""
    was_written = table.c.version <= version
    if table is not earlier:
        return was_written
    was_written &= once_stood(earlier)
    for other in (earlier.alias(), tables.metadata.tables[earlier.name.removeprefix("earlier_")]):
        key = (other.c[c.name] == c for c in earlier.primary_key if c.name != "version")
        is_between = other.c.version.between(table.c.version + 1, version)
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
        place = column.region if "regions" in scope else column.x
        is_placed: ColumnElement[bool] = place.is_not(None)
        if scope.get("regions") == []:
            is_placed = column.region.is_(None) if stream.map else true()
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
    own = {"period": period, "count": row.cases, "added": added, "new": added > 0}
    return cast(Line, {"id": _id(row, stream)} | _shared(row, stream) | own)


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
