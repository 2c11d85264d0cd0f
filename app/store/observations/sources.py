"""Sources: when each last reported, and whether it has fallen silent."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from operator import attrgetter
from typing import Annotated, Any

from sqlalchemy import Row, bindparam, select, update

from app.store import outbox, streams
from app.store.observations.feed import StoredFeed
from app.store.sql import moments
from app.store.sql.database import Connection, now
from app.store.sql.inserts import upsert
from app.store.sql.membership import among
from app.store.sql.notification_tables import sources
from app.store.streams import Stream
from core.results.records import Day, Moment, TypedDict, about
from core.streams import calendar
from core.streams.observations import Count, Event
from core.streams.reporting_cadence import Cadence

_OF_STREAM = select(sources).where(sources.c.stream_id == bindparam("stream"))
_NAMED = _OF_STREAM.where(among(sources.c.source, "names"))

PRECISION = 10 * moments.SECOND
"""Of `last_received_at`, so that a busy source does not cost a write with every post."""


class Source(TypedDict):
    """When one of a stream's sources last reported, and whether that is long ago for it."""

    stream: str
    source: str
    last_received_at: Moment
    last_reported: Annotated[Day, about("By `reported_at`, else by the rows' own dates.")]
    usual_gap_days: Annotated[float | None, about("Null until it has reported on three days.")]
    silent_from: Annotated[Day | None, about("The day it counts as silent if nothing comes.")]
    silent: bool


def note(connection: Connection, stream: Stream, rows: Sequence[Count | Event]) -> None:
    """Record that these rows arrived. The caller holds the stream's lock."""
    moment = now()
    today = moments.day_in(stream.config, moment).toordinal()
    days = _days(stream, rows, today)
    found = connection.execute(_NAMED, {"stream": stream.id, "names": [*days]})
    known = {row.source: row for row in found}
    changed = []
    for source, reported in days.items():
        old = known.get(source)
        before = Cadence(*old.rhythm) if old else Cadence([], [])
        rhythm = before.after(reported, today)
        if old and rhythm == before and moment - old.received_at < PRECISION:
            continue
        silent_at = old.silent_at if old else None
        if rhythm != before and (first := rhythm.silent_from()):
            # A few seconds of grace, for history that is still arriving in batches.
            silent_at = moments.start_of_day(stream.config, date.fromordinal(first))
            silent_at = max(silent_at, moment + PRECISION // 2)
            if old and old.silent_at is None and first <= today and before.silent_from():
                silent_at = None  # still the silence that was announced
        changed.append(
            {
                "stream_id": stream.id,
                "source": source,
                "rhythm": tuple(rhythm),
                "received_at": moment,
                "silent_at": silent_at,
            }
        )
    if changed:
        connection.execute(upsert(connection, sources), changed)


def _days(stream: Stream, rows: Sequence[Count | Event], today: int) -> dict[str, set[int]]:
    config = stream.config
    own, unit = ("period", 1) if config.kind == "counts" else ("time", calendar.DAY)
    stamped, dated = set(), set()
    for source, moment, when in set(map(attrgetter("source", "reported_at", own), rows)):
        if moment is not None:
            stamped.add((source, moment))
        elif when is not None:
            dated.add((source, when // unit))
    days: dict[str, set[int]] = defaultdict(set)
    for source, moment in stamped:
        days[source].add(min(moments.day_in(config, moment).toordinal(), today))
    for source, number in dated:
        if config.kind == "counts":  # a period is reported when it ends
            day = calendar.first_day(number + 1, config.unit).toordinal() - 1
        else:
            day = calendar.day_of(number * calendar.DAY).toordinal()
        days[source].add(min(day, today))
    return days


def names(connection: Connection, stream: Stream) -> list[str]:
    query = select(sources.c.source).where(sources.c.stream_id == stream.id)
    return sorted(connection.scalars(query))


def of_stream(connection: Connection, stream: Stream) -> list[Source]:
    today = moments.day_in(stream.config, now())
    if stream.config.clock == "data" and (extent := StoredFeed(connection, stream).extent()):
        today = calendar.day_of(extent[1])
    rows = connection.execute(_OF_STREAM, {"stream": stream.id})
    return [_view(row, stream, today) for row in sorted(rows, key=lambda row: row.source)]


def _view(row: Row[Any], stream: Stream, today: date) -> Source:
    rhythm = Cadence(*row.rhythm)
    first = rhythm.silent_from()
    return {
        "stream": stream.name,
        "source": row.source,
        "last_received_at": moments.text(row.received_at),
        "last_reported": date.fromordinal(rhythm.days[-1]).isoformat(),
        "usual_gap_days": rhythm.usual_gap(),
        "silent_from": date.fromordinal(first).isoformat() if first else None,
        "silent": first is not None and first <= today.toordinal(),
    }


def newly_silent(connection: Connection) -> Sequence[int]:
    """The streams that have a silence to announce."""
    query = select(sources.c.stream_id).where(sources.c.silent_at <= now())
    return connection.scalars(query.distinct()).all()


def announce_silence(connection: Connection, stream_id: int) -> None:
    """Each silence once, whichever worker gets here first. History is never silent."""
    # With the lock that `note` relies on, so that a post under way is heard first.
    if (stream := streams.lock_by_id(connection, stream_id)) is None:
        return
    moment = now()
    due = (sources.c.stream_id == stream_id) & (sources.c.silent_at <= moment)
    claim = update(sources).where(due).values(silent_at=None).returning(sources)
    rows, today = connection.execute(claim).all(), moments.day_in(stream.config, moment)
    if stream.config.clock == "wall":
        messages = [
            outbox.Message(
                "source.silent", f"source {stream.id} {row.source}", _view(row, stream, today)
            )
            for row in rows
        ]
        outbox.add(connection, stream, messages)
