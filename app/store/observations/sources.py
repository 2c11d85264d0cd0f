"""Sources: when each last reported, and whether it has fallen silent."""

from collections.abc import Sequence
from datetime import date
from operator import attrgetter
from typing import Annotated, Any

from sqlalchemy import Row, bindparam, select, update

from app.store import outbox, streams
from app.store.errors import NotFoundError
from app.store.keys import Key
from app.store.observations import owners
from app.store.observations.feed import StoredFeed
from app.store.sql import moments
from app.store.sql.database import Connection, Database, now
from app.store.sql.inserts import upsert
from app.store.sql.membership import among
from app.store.sql.notification_tables import sources
from app.store.streams import Stream
from core.results.news import RECENT_DAYS
from core.results.records import Day, Moment, TypedDict, about
from core.streams import calendar
from core.streams.observations import Count, Event
from core.streams.reporting_cadence import Cadence, Heard, days_by_source

_OF_STREAM = select(sources).where(sources.c.stream_id == bindparam("stream"))
_NAMED = _OF_STREAM.where(among(sources.c.source, "names"))

PRECISION = 10 * moments.SECOND
"""Of `last_received_at`, so that a busy source does not cost a write with every post."""
GRACE = 5 * moments.SECOND
"""Before a silence that a post reveals is announced, for history that is still arriving."""


class Source(TypedDict):
    """When one of a stream's sources last reported, and whether that is long ago for it."""

    stream: str
    source: str
    last_received_at: Moment
    last_reported: Annotated[Day, about("By `reported_at`, else by the rows' own dates.")]
    last_heard: Annotated[Day, about("That day, or the later one on which it last sent a file.")]
    usual_gap_days: Annotated[float | None, about("Null until it has reported on three days.")]
    silent_from: Annotated[Day | None, about("The day it counts as silent if nothing comes.")]
    silent: bool


class Silence(Source):
    """The sources that have fallen silent together. The other fields are those of the first."""

    sources: list[Source]
    stopped: Annotated[list[str], about("The streams that no source has reported to since.")]


def note(connection: Connection, stream: Stream, rows: Sequence[Count | Event]) -> None:
    """Record that these rows arrived. The caller holds the stream's lock."""
    own = "period" if stream.config.kind == "counts" else "time"
    dated = set(map(attrgetter("source", "reported_at", own), rows))
    if changed := _changes(connection, stream, Heard(days_by_source(stream.config, dated)), True):
        connection.execute(upsert(connection, sources), changed)


def hear(database: Database, stream: Stream, heard: Heard, caller: Key) -> None:
    """Record what a file shows of the caller's sources, beyond the rows that were stored. It adds
    no source to the stream, and for most posts of a live feed it only reads."""
    if stream.config.clock == "data" or not (heard.days or heard.sender is not None):
        return
    with database.read_once() as connection:
        if (own := owners.sources_of(connection, stream, caller)) is not None:
            days = {source: its for source, its in heard.days.items() if source in own}
            heard = Heard(days, heard.sender if heard.sender in own else None)
        if not _changes(connection, stream, heard, False):
            return
    with database.write() as connection:
        locked = streams.lock_by_id(connection, stream.id)
        if locked and (changed := _changes(connection, locked, heard, False)):
            connection.execute(upsert(connection, sources), changed)


def _changes(
    connection: Connection, stream: Stream, heard: Heard, adds: bool
) -> list[dict[str, Any]]:
    moment, changed = now(), []
    today = moments.day_in(stream.config, moment).toordinal()
    named = [*{*heard.days, heard.sender} - {None}]
    found = connection.execute(_NAMED, {"stream": stream.id, "names": named})
    new = {"rhythm": ([], [], []), "received_at": 0, "silent_at": None, "announced_at": None}
    known: dict[str, dict[str, Any]] = {
        name: new | {"stream_id": stream.id, "source": name, "retired_at": None}
        for name in heard.days
        if adds
    }
    for source, row in (known | {row.source: row._asdict() for row in found}).items():
        before = Cadence(*row["rhythm"])
        rhythm = before.after(heard.days.get(source, ()), today, source == heard.sender)
        if rhythm == before and moment - row["received_at"] < PRECISION:
            continue
        if rhythm.days[-1:] != before.days[-1:]:
            row["retired_at"] = None
        if rhythm != before and not row["retired_at"] and (first := rhythm.silent_from()):
            if first > today:
                row["announced_at"] = None
            at = max(moments.start_of_day(stream.config, date.fromordinal(first)), moment + GRACE)
            is_news = not (row["announced_at"] or rhythm.had_closed_by(today - RECENT_DAYS))
            row["silent_at"] = at if is_news else None
        changed.append(row | {"rhythm": tuple(rhythm), "received_at": moment})
    return changed


def retire(connection: Connection, stream: Stream, source: str) -> None:
    """It is no longer expected to report, until it reports for a new day."""
    streams.lock(connection, stream)
    change = update(sources).where(sources.c.stream_id == stream.id, sources.c.source == source)
    change = change.values(retired_at=now(), silent_at=None, announced_at=None)
    if not connection.execute(change.where(sources.c.retired_at.is_(None))).rowcount:
        raise NotFoundError("source", source)


def names(connection: Connection, stream: Stream) -> list[str]:
    """With the retired ones, whose rows are still there."""
    query = select(sources.c.source).where(sources.c.stream_id == stream.id)
    return sorted(connection.scalars(query))


def _active(connection: Connection, stream: Stream) -> list[Row[Any]]:
    rows = connection.execute(_OF_STREAM, {"stream": stream.id})
    return sorted((row for row in rows if not row.retired_at), key=attrgetter("source"))


def of_stream(connection: Connection, stream: Stream) -> list[Source]:
    today = moments.day_in(stream.config, now())
    if stream.config.clock == "data" and (extent := StoredFeed(connection, stream).extent()):
        today = calendar.day_of(extent[1])
    return [_view(row, stream, today) for row in _active(connection, stream)]


def _view(row: Row[Any], stream: Stream, today: date) -> Source:
    rhythm = Cadence(*row.rhythm)
    first = rhythm.silent_from()
    return {
        "stream": stream.name,
        "source": row.source,
        "last_received_at": moments.text(row.received_at),
        "last_reported": date.fromordinal(rhythm.days[-1]).isoformat(),
        "last_heard": date.fromordinal(rhythm.last_heard).isoformat(),
        "usual_gap_days": rhythm.usual_gap(),
        "silent_from": date.fromordinal(first).isoformat() if first else None,
        "silent": first is not None and first <= today.toordinal(),
    }


def named(silent: Sequence[Source]) -> str:
    """For a sentence: the first few, each once."""
    found = [*dict.fromkeys(source["source"] or "the unnamed source" for source in silent)]
    if len(found) == 1:
        return silent[0]["source"] or "The unnamed source"
    return f"{len(found):,} sources ({first_few(found)})"


def first_few(names: Sequence[str]) -> str:
    return ", ".join([*names[:5], *["…"] * (len(names) > 5)])


def newly_silent(connection: Connection) -> list[int]:
    """The streams that have a silence to announce, once no more are about to."""
    moment = now()
    query = select(sources.c.stream_id, sources.c.silent_at)
    rows = connection.execute(query.where(sources.c.silent_at <= moment + GRACE)).all()
    waits = [moment - row.silent_at for row in rows]
    if rows and min(waits) < 0 and max(waits) < streams.HOLD:
        return []
    return sorted({row.stream_id for row in rows if row.silent_at <= moment})


def announce_silence(connection: Connection, stream_id: int) -> None:
    """Each silence once, whichever worker gets here first. Those that are due in other streams
    go with it, since one feed may fill many."""
    together = sorted({stream_id, *newly_silent(connection)})
    # With the lock that `note` relies on, so that a post under way is heard first.
    locked = [streams.lock_by_id(connection, id_) for id_ in together]
    found = [
        (stream, silence)
        for stream in locked
        if stream and not stream.is_held and (silence := _claim(connection, stream))
    ]
    # A subject of its own, since it does not outdate the news of other sources.
    outbox.add_joined(connection, "source.silent", f"silence {now()}", found, _joined)


def _claim(connection: Connection, stream: Stream) -> Silence | None:
    moment, rows = now(), _active(connection, stream)
    if not (silent := [row for row in rows if row.silent_at and row.silent_at <= moment]):
        return None
    change = update(sources).where(sources.c.stream_id == stream.id, sources.c.silent_at <= moment)
    if stream.config.clock == "data":  # history is never silent
        connection.execute(change.values(silent_at=None))
        return None
    today = moments.day_in(stream.config, moment)
    views = {row.source: _view(row, stream, today) for row in rows}
    newest = max(view["last_heard"] for view in views.values())
    last = [row for row in rows if views[row.source]["last_heard"] == newest]
    if any(row.announced_at for row in last):
        # The stream was said to have stopped. Slower sources are news only once it resumes.
        connection.execute(change.values(silent_at=moment + calendar.DAY))
        return None
    following = min(row.silent_at or 0 for row in last)
    if moment < following <= moment + calendar.DAY:  # the whole stream is about to be silent
        connection.execute(change.values(silent_at=following))
        return None
    connection.execute(change.values(silent_at=None, announced_at=moment))
    told, is_stopped = [views[row.source] for row in silent], any(row in silent for row in last)
    return {**told[0], "sources": told, "stopped": [stream.name] if is_stopped else []}


def _joined(silences: Sequence[Silence]) -> Silence:
    return {
        **silences[0],
        "sources": [source for silence in silences for source in silence["sources"]],
        "stopped": [name for silence in silences for name in silence["stopped"]],
    }
