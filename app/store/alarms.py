"""Alarms and their history."""

import secrets
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sqlalchemy import BigInteger, Row, bindparam, case, delete, exists, insert, or_, select, update

from app.store.alarm_records import (
    Alarm,
    AlarmWithHistory,
    Assessment,
    Attention,
    Note,
    Verdict,
)
from app.store.errors import NotFoundError
from app.store.sql import moments
from app.store.sql.database import Connection, now
from app.store.sql.inserts import insert_rows
from app.store.sql.tables import alarm_history, alarm_regions, alarms, monitors, streams
from app.store.sql.triage_tables import alarm_notes
from app.store.streams import Stream
from core.results.alarms import outline, summary
from core.results.episodes import Episode
from core.results.news import AlarmState, Occasion
from core.results.reconciliation import Change, TrackedAlarm
from core.streams.calendar import BEFORE_ALL

FINAL = -1
_ATTENTION = case(
    (alarms.c.muted & (alarms.c.state == "open"), "muted"),
    (alarms.c.returned_at.is_not(None), "returned"),
    (alarms.c.verdict.is_not(None), alarms.c.verdict),
    (alarms.c.acknowledged_at.is_not(None) | alarms.c.owner.is_not(None), "seen"),
    else_="new",
)
VIEWS = select(
    alarms,
    _ATTENTION.label("attention"),
    monitors.c.name.label("monitor"),
    streams.c.name.label("stream"),
).select_from(alarms.join(monitors).join(streams))
_AFFECTED = (
    select(*alarms.c["public_id", "state", "revision", "episode", "told", "closed_at"])
    .where(
        alarms.c.monitor_id == bindparam("monitor"),
        or_(
            alarms.c.state == "open",
            (alarms.c.state == "resolved")
            & (alarms.c.closed_at >= bindparam("position", type_=BigInteger)),
            ((alarms.c.state == "retracted") | (alarms.c.closed_at == FINAL))
            & (alarms.c.until >= bindparam("since")),
        ),
    )
    .order_by(alarms.c.id)
)
_INSERT = insert(alarms).returning(alarms.c.id)
_UPDATE = update(alarms).where(alarms.c.public_id == bindparam("its_id")).returning(alarms.c.id)
_DELETE_REGIONS = delete(alarm_regions).where(alarm_regions.c.alarm_id == bindparam("alarm"))


def new_id() -> str:
    return f"alm_{secrets.token_hex(10)}"


def affected(
    connection: Connection, monitor_id: int, position: int, since: int | None
) -> list[TrackedAlarm]:
    """The alarms that a pass from `position` decides anew.

    With them come the retracted and final ones that episodes from time `since` on might be.
    """
    values = {"monitor": monitor_id, "position": position, "since": since}
    return [
        TrackedAlarm(
            row.public_id,
            row.state,
            row.revision,
            Episode.from_json(row.episode),
            row.told,
            row.closed_at == FINAL,
        )
        for row in connection.execute(_AFFECTED, values)
    ]


def make_final(connection: Connection, monitor_id: int, time: int) -> None:
    """No pass will decide anew on the resolved alarms that ended before this time."""
    if time > BEFORE_ALL:
        over = (alarms.c.state == "resolved") & (alarms.c.until < time)
        connection.execute(
            update(alarms).where(alarms.c.monitor_id == monitor_id, over).values(closed_at=FINAL)
        )


def store(
    connection: Connection,
    stream: Stream,
    monitor_id: int,
    change: Change,
    occasion: Occasion,
    triage: Mapping[str, object],
) -> int:
    """`triage` holds further columns. Returns the id of its row."""
    alarm, episode, moment = change.alarm, change.alarm.episode, now()
    columns = {
        "state": alarm.state,
        "revision": alarm.revision,
        "episode": episode.to_json(),
        "closed_at": episode.closed_at,
        "until": episode.until,
        "rarity_days": episode.rarity_days,
        "summary": summary(episode, stream.map),
        "told": alarm.told,
        **triage,
    }
    if change.revised:
        columns["updated_at"] = moment
    if alarm.revision == 1 and change.revised:
        columns |= {"public_id": alarm.id, "monitor_id": monitor_id, "created_at": moment}
        row_id: int = connection.execute(_INSERT, columns).scalar_one()
    else:
        row_id = connection.execute(_UPDATE, columns | {"its_id": alarm.id}).scalar_one()
    if change.revised:
        connection.execute(_DELETE_REGIONS, {"alarm": row_id})
        insert_rows(connection, alarm_regions, [(row_id, r) for r in episode.footprint.regions])
        reports = "late_reports" if occasion.is_late else "reports"
        record(
            connection,
            row_id,
            cause="other" if occasion.changed_from is None else reports,
            event=(change.notice or "revised").removeprefix("alarm."),
            revision=alarm.revision,
            state=alarm.state,
            version=stream.version,
            first_step=episode.first_step,
            last_step=episode.last_step,
            cluster=episode.cluster,
        )
    return row_id


def record(connection: Connection, row_id: int, **entry: object) -> None:
    values = {"alarm_id": row_id, "entry": {"at": moments.text(now()), **entry}}
    connection.execute(insert(alarm_history), values)


def _assessment(row: Row[Any]) -> Assessment | None:
    if row.assessed_at is None:
        return None
    at = moments.text(row.assessed_at)
    return {"verdict": row.verdict, "owner": row.owner, "at": at, "by": row.assessed_by}


def view(row: Row[Any]) -> Alarm:
    return {
        "id": row.public_id,
        "stream": row.stream,
        "monitor": row.monitor,
        "state": row.state,
        "revision": row.revision,
        **outline(Episode.from_json(row.episode)),
        "summary": row.summary,
        "created_at": moments.text(row.created_at),
        "updated_at": moments.text(row.updated_at),
        "acknowledged_at": moments.text(row.acknowledged_at),
        "acknowledged_by": row.acknowledged_by,
        "note": row.note,
        "assessment": _assessment(row),
        "attention": row.attention,
    }


@dataclass(frozen=True, slots=True)
class Filter:
    stream: str | None = None
    monitor: str | None = None
    region: str | None = None
    state: AlarmState | None = None
    streams: list[str] | None = None
    """Those that the caller may see."""
    rarest_first: bool = False
    verdict: Verdict | None = None
    attention: Attention | None = None


def page(connection: Connection, wanted: Filter, after: int, limit: int) -> list[tuple[int, Alarm]]:
    """In the order in which they were first stored, or by rarity. Each comes with the number
    that the next page comes after."""
    query = VIEWS
    for column, value in (
        (streams.c.name, wanted.stream),
        (monitors.c.name, wanted.monitor),
        (alarms.c.state, wanted.state),
        (alarms.c.verdict, wanted.verdict),
        (_ATTENTION, wanted.attention),
    ):
        if value is not None:
            query = query.where(column == value)
    if wanted.streams is not None:
        query = query.where(streams.c.name.in_(wanted.streams))
    if wanted.region is not None:
        held = (alarm_regions.c.alarm_id == alarms.c.id) & (alarm_regions.c.region == wanted.region)
        query = query.where(exists().where(held))
    if wanted.rarest_first:
        query = query.order_by(alarms.c.rarity_days.desc().nulls_last(), alarms.c.id).offset(after)
        return list(enumerate(map(view, connection.execute(query.limit(limit))), after + 1))
    query = query.where(alarms.c.id > after).order_by(alarms.c.id)
    return [(row.id, view(row)) for row in connection.execute(query.limit(limit))]


def row_of(connection: Connection, public_id: str) -> Row[Any]:
    row = connection.execute(VIEWS.where(alarms.c.public_id == public_id)).first()
    if row is None:
        raise NotFoundError("alarm", public_id)
    return row


def get(connection: Connection, public_id: str) -> AlarmWithHistory:
    row = row_of(connection, public_id)
    query = select(alarm_history.c.entry).where(alarm_history.c.alarm_id == row.id)
    history = list(connection.scalars(query.order_by(alarm_history.c.id)))
    thread = select(alarm_notes).where(alarm_notes.c.alarm_id == row.id).order_by(alarm_notes.c.id)
    notes: list[Note] = [
        {"at": moments.text(note.created_at), "by": note.author, "text": note.text}
        for note in connection.execute(thread)
    ]
    return {**view(row), "history": history, "notes": notes}


def open_by_region(connection: Connection, stream: Stream) -> dict[str, list[str]]:
    query = (
        select(alarm_regions.c.region, alarms.c.public_id)
        .select_from(alarm_regions.join(alarms).join(monitors))
        .where(monitors.c.stream_id == stream.id, alarms.c.state == "open")
    )
    found = defaultdict(list)
    for region, public_id in connection.execute(query.order_by(alarms.c.id)):
        found[region].append(public_id)
    return found
