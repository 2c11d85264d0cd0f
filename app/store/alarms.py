"""Alarms, as passes read them and as they are served."""

import secrets
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from sqlalchemy import BigInteger, Row, bindparam, exists, or_, select, update

from app.store import histories
from app.store.alarm_records import Alarm, AlarmWithHistory, Assessment, Decided
from app.store.errors import NotFoundError
from app.store.sql import moments
from app.store.sql.database import Connection
from app.store.sql.tables import alarm_history, alarm_regions, alarms, monitors, streams
from app.store.sql.triage_tables import outbreaks
from app.store.streams import Stream
from core.results.alarms import outline
from core.results.decisions import Decision, Verdict
from core.results.episodes import Episode
from core.results.news import AlarmState, Pushed
from core.results.outbreaks import Attention
from core.results.reconciliation import TrackedAlarm
from core.streams.calendar import BEFORE_ALL

FINAL = -1
_MONITOR = monitors.c.name.label("monitor")
VIEWS = select(
    alarms,
    *outbreaks.c["attention", "decision"],
    outbreaks.c.public_id.label("outbreak"),
    _MONITOR,
    streams.c.name.label("stream"),
).select_from(
    alarms.join(monitors).join(streams).join(outbreaks, outbreaks.c.id == alarms.c.outbreak_id)
)
TRACKED = select(alarms, _MONITOR).join_from(alarms, monitors).order_by(alarms.c.id)
_AFFECTED = TRACKED.where(
    alarms.c.monitor_id == bindparam("monitor"),
    or_(
        alarms.c.state == "open",
        alarms.c.in_doubt,
        (alarms.c.state == "resolved")
        & (alarms.c.closed_at >= bindparam("position", type_=BigInteger)),
        ((alarms.c.state == "retracted") | (alarms.c.closed_at == FINAL))
        & (alarms.c.until >= bindparam("since")),
    ),
)


def new_id() -> str:
    return f"alm_{secrets.token_hex(10)}"


def tracked(row: Row[Any]) -> TrackedAlarm:
    return TrackedAlarm(
        row.public_id,
        row.monitor,
        row.state,
        row.revision,
        Episode.from_json(row.episode),
        row.pushed and Pushed(*row.pushed),
        row.closed_at == FINAL,
        bool(row.in_doubt),
    )


def affected(
    connection: Connection, monitor_id: int, position: int, since: int | None
) -> list[TrackedAlarm]:
    """The alarms that a pass from `position` decides anew.

    With them come the retracted and final ones that episodes from time `since` on might be.
    """
    values = {"monitor": monitor_id, "position": position, "since": since}
    return [*map(tracked, connection.execute(_AFFECTED, values))]


def make_final(connection: Connection, monitor_id: int, time: int) -> None:
    """No pass will decide anew on the resolved alarms that ended before this time."""
    if time > BEFORE_ALL:
        over = (alarms.c.state == "resolved") & (alarms.c.until < time)
        connection.execute(
            update(alarms).where(alarms.c.monitor_id == monitor_id, over).values(closed_at=FINAL)
        )


def decided(row: Row[Any]) -> Decided:
    """From a row with an outbreak's `decision` and `attention`."""
    decision = Decision.from_json(row.decision)
    seen = decision.parts.get("acknowledgement")
    return {
        "acknowledged_at": moments.text(seen.at) if seen else None,
        "acknowledged_by": seen.by if seen else None,
        "note": row._mapping.get("note"),
        "assessment": _assessment(decision),
        "decision_version": decision.version,
        "attention": row.attention,
    }


def _assessment(decision: Decision) -> Assessment | None:
    verdict, owner = decision.parts.get("verdict"), decision.parts.get("owner")
    given = [(entry.at, entry.by) for entry in (verdict, owner) if entry and entry.by]
    if not given:
        return None
    at, by = given[0] if decision.verdict else max(given)
    return {
        "verdict": decision.verdict,
        "owner": decision.value("owner"),
        "at": moments.text(at),
        "by": by,
        "verdict_at": moments.text(verdict.at) if verdict else None,
        "verdict_by": verdict.by if verdict else None,
        "owner_at": moments.text(owner.at) if owner else None,
        "owner_by": owner.by if owner else None,
    }


def view(row: Row[Any]) -> Alarm:
    return {
        "id": row.public_id,
        "stream": row.stream,
        "monitor": row.monitor,
        "outbreak": row.outbreak,
        "state": row.state,
        "revision": row.revision,
        **outline(Episode.from_json(row.episode)),
        "summary": row.summary,
        "created_at": moments.text(row.created_at),
        "updated_at": moments.text(row.updated_at),
        **decided(row),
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
    shows_notes: bool = False


def page(connection: Connection, wanted: Filter, after: int, limit: int) -> list[tuple[int, Alarm]]:
    """In the order in which they were first stored, or by rarity. Each comes with the number
    that the next page comes after."""
    query = histories.with_note(VIEWS, wanted.shows_notes)
    for column, value in (
        (streams.c.name, wanted.stream),
        (monitors.c.name, wanted.monitor),
        (alarms.c.state, wanted.state),
        (outbreaks.c.verdict, wanted.verdict),
        (outbreaks.c.attention, wanted.attention),
    ):
        if value is not None:
            query = query.where(column == value)
    if wanted.streams is not None:
        query = query.where(streams.c.name.in_(wanted.streams))
    if wanted.region is not None:
        held = (alarm_regions.c.alarm_id == alarms.c.id) & (alarm_regions.c.region == wanted.region)
        query = query.where(exists().where(held))
    if wanted.rarest_first:
        query = query.order_by(alarms.c.rarity_days.desc(), alarms.c.id).offset(after)
        return list(enumerate(map(view, connection.execute(query.limit(limit))), after + 1))
    query = query.where(alarms.c.id > after).order_by(alarms.c.id)
    return [(row.id, view(row)) for row in connection.execute(query.limit(limit))]


def row_of(connection: Connection, public_id: str, shows_notes: bool = False) -> Row[Any]:
    query = histories.with_note(VIEWS, shows_notes)
    row = connection.execute(query.where(alarms.c.public_id == public_id)).first()
    if row is None:
        raise NotFoundError("alarm", public_id)
    return row


def get(
    connection: Connection,
    public_id: str,
    before: int = 0,
    limit: int = histories.PAGE,
    *,
    shows_notes: bool = False,
) -> AlarmWithHistory:
    row = row_of(connection, public_id, shows_notes)
    history, earlier = histories.page(connection, alarm_history.c.alarm_id, row.id, before, limit)
    notes = histories.notes(connection, row.outbreak_id) if shows_notes else None
    return {**view(row), "history": history, "next": earlier, "notes": notes}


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
