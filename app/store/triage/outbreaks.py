"""Stored outbreaks: finding them, and how they are served."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Row,
    Select,
    case,
    delete,
    exists,
    func,
    or_,
    select,
    update,
)

from app.store import alarms, histories
from app.store.alarm_records import Alarm, OutbreakEntry, OutbreakRecord, OutbreakWithHistory
from app.store.errors import NotFoundError
from app.store.sql import moments, tables
from app.store.sql.database import Connection
from app.store.sql.triage_tables import (
    outbreak_history,
    outbreak_notes,
    outbreak_regions,
    outbreaks,
)
from app.store.streams import Stream
from core.results.decisions import Verdict
from core.results.episodes import Episode
from core.results.news import AlarmState
from core.results.outbreaks import OFF_THE_LIST, Attention
from core.streams import calendar

AT_ONCE = 500
"""Ids in one query."""

_OWN, _ALARM = outbreaks.c, tables.alarms.c
_LEAD = tables.alarms.alias("lead_alarm")
_SUMMARY = func.coalesce(_LEAD.c.summary, _OWN.summary)
_LISTED = outbreaks.join(tables.streams)
_LED = _LISTED.outerjoin(_LEAD, _LEAD.c.public_id == _OWN.lead)
_VIEWS: Select[Any] = select(
    *(column for column in _OWN if column.name not in ("summary", "episode", "heard")),
    _SUMMARY.label("summary"),
    func.coalesce(_LEAD.c.episode, _OWN.episode).label("episode"),
    _LEAD.c.public_id.label("lead_alarm"),
    tables.streams.c.name.label("stream"),
).select_from(_LED)
_IS_OPEN = _OWN.state == "open"
_ORDER = (
    case(
        (~_IS_OPEN, 3),
        (_OWN.attention.in_(OFF_THE_LIST), 2),
        (_OWN.attention.in_(["new", "returned"]), 0),
        else_=1,
    ),
    case((_IS_OPEN, _OWN.rarity_days)).desc().nulls_last(),
    case((_IS_OPEN, 0), else_=_OWN.until).desc(),
    _OWN.id,
)


@dataclass(frozen=True, slots=True)
class Filter:
    state: AlarmState | None = "open"
    streams: list[str] | None = None
    region: str | None = None
    verdict: Verdict | None = None
    attention: Attention | None = None
    owner: str | None = None
    since: date | None = None
    words: str = ""
    shows_notes: bool = False
    is_to_do: bool = False


def _matching(wanted: Filter) -> Select[int]:
    query = select(_OWN.id).select_from(_LED if wanted.words else _LISTED)
    query = query.where(_OWN.merged_into.is_(None))
    for name in ("state", "verdict", "attention", "owner"):
        if (value := getattr(wanted, name)) is not None:
            query = query.where(_OWN[name] == value)
    if wanted.streams is not None:
        query = query.where(tables.streams.c.name.in_(wanted.streams))
    if wanted.is_to_do:
        query = query.where(_OWN.attention.not_in(OFF_THE_LIST))
    if wanted.region is not None:
        held = outbreak_regions.c
        query = query.where(
            exists().where(held.outbreak_id == _OWN.id, held.region == wanted.region)
        )
    if wanted.since is not None:
        query = query.where(_IS_OPEN | (_OWN.until >= _first_time(wanted.since)))
    return query.where(*(_holds(word, wanted.shows_notes) for word in wanted.words.split()))


def _first_time(day: date) -> ColumnElement[int]:
    """Of the period in which this day lies, since a period's step has the time of its start."""
    day = max(day, date(2, 1, 1))  # the first week of all begins before any date
    starts = {
        period: calendar.midnight(calendar.first_day(calendar.period_of(day, period), period))
        for period in calendar.DAYS_IN
    }
    period = tables.streams.c.config["period"].as_string()
    return case(starts, value=period, else_=calendar.midnight(day))


def _holds(word: str, in_notes: bool) -> ColumnElement[bool]:
    # A database's own `lower` follows its locale, and may know only ASCII.
    forms = (sorted({letter, letter.lower(), letter.upper()}) for letter in word)
    pattern = "".join(f"(?:{'|'.join(map(re.escape, one))})" for one in forms)

    def within(text: ColumnElement[str]) -> ColumnElement[bool]:
        return text.regexp_match(pattern)

    texts = (_SUMMARY, tables.streams.c.name, _OWN.public_id, _OWN.owner)
    noted = exists().where(outbreak_notes.c.outbreak_id == _OWN.id, within(outbreak_notes.c.text))
    return or_(*map(within, texts), *([noted] if in_notes else []))


def count(connection: Connection, wanted: Filter) -> int:
    query = select(func.count()).select_from(_matching(wanted).subquery())
    return connection.execute(query).scalar_one()


def page(connection: Connection, wanted: Filter, skip: int, limit: int) -> list[OutbreakRecord]:
    """First the open ones that nobody has attended to, then the rest of the to-do list, then the
    other open ones, each with the rarest first. The closed ones follow, the latest first."""
    query = _matching(wanted).order_by(*_ORDER).offset(skip).limit(limit)
    return [*_views(connection, connection.scalars(query).all(), wanted.shows_notes)]


def each(connection: Connection, wanted: Filter) -> Iterator[OutbreakRecord]:
    query = _matching(wanted).order_by(*_ORDER)
    return _views(connection, connection.scalars(query).all(), wanted.shows_notes)


def _views(
    connection: Connection, ids: Sequence[int], shows_notes: bool
) -> Iterator[OutbreakRecord]:
    query = histories.with_note(_VIEWS, shows_notes)
    is_listed = ~_IS_OPEN | (_ALARM.state == "open") | _ALARM.in_doubt
    for first in range(0, len(ids), AT_ONCE):
        some = ids[first : first + AT_ONCE]
        rows = {row.id: row for row in connection.execute(query.where(_OWN.id.in_(some)))}
        members = _alarms(connection, some, shows_notes, is_listed)
        yield from (_view(rows[id_], members[id_]) for id_ in some)


def _alarms(
    connection: Connection, ids: Sequence[int], shows_notes: bool, *also: ColumnElement[bool]
) -> dict[int, list[Alarm]]:
    query = histories.with_note(alarms.VIEWS, shows_notes).where(_ALARM.outbreak_id.in_(ids), *also)
    order = _ALARM.state == "retracted", _ALARM.rarity_days.desc(), _ALARM.id
    found = defaultdict(list)
    for row in connection.execute(query.order_by(*order)):
        found[row.outbreak_id].append(alarms.view(row))
    return found


def _view(row: Row[Any], members: list[Alarm]) -> OutbreakRecord:
    return {
        "id": row.public_id,
        "stream": row.stream,
        "state": row.state,
        "reason": row.reason,
        "summary": row.summary,
        "overall": Episode.from_json(row.episode).overall,
        "rarity_days": row.rarity_days,
        **alarms.decided(row),
        "to_do": row.state == "open" and row.attention not in OFF_THE_LIST,
        "lead": row.lead_alarm,
        "alarms": members,
        "created_at": moments.text(row.created_at),
        "updated_at": moments.text(row.updated_at),
    }


def row_of(connection: Connection, public_id: str, shows_notes: bool = False) -> Row[Any]:
    """For one that has become part of another, the other's."""
    its_id = select(func.coalesce(_OWN.merged_into, _OWN.id)).where(_OWN.public_id == public_id)
    query = histories.with_note(_VIEWS, shows_notes)
    row = connection.execute(query.where(_OWN.id == its_id.scalar_subquery().correlate(None)))
    if (found := row.first()) is None:
        raise NotFoundError("outbreak", public_id)
    return found


def get(
    connection: Connection,
    public_id: str,
    before: int = 0,
    limit: int = histories.PAGE,
    *,
    shows_notes: bool = False,
) -> OutbreakWithHistory:
    row, owner = row_of(connection, public_id, shows_notes), outbreak_history.c.outbreak_id
    history, earlier = histories.page(connection, owner, row.id, before, limit)
    view = _view(row, _alarms(connection, [row.id], shows_notes)[row.id])
    notes = histories.notes(connection, row.id) if shows_notes else None
    return {**view, "history": history, "next": earlier, "notes": notes}


def decision_histories(
    connection: Connection, streams: list[str] | None
) -> dict[str, list[OutbreakEntry]]:
    """By the outbreak's id, and the oldest first."""
    column = outbreak_history.c
    query = select(_OWN.public_id, column.entry).select_from(outbreak_history.join(_LISTED))
    query = query.where(column.event.in_(["acknowledged", "assessed", "returned"]))
    if streams is not None:
        query = query.where(tables.streams.c.name.in_(streams))
    found = defaultdict(list)
    for id_, entry in connection.execute(query.order_by(column.id)):
        found[id_].append(entry)
    return found


def ended_since(connection: Connection, streams: list[str] | None, moment: int) -> int:
    """How many of those that people had heard of."""
    column = outbreak_history.c
    closed = exists().where(
        column.outbreak_id == _OWN.id,
        column.event.in_(["resolved", "retracted"]),
        column.entry["at"].as_string() > moments.text(moment),
    )
    query = _matching(Filter(None, streams))
    query = query.where(~_IS_OPEN, _OWN.heard.is_not(None), _OWN.updated_at > moment, closed)
    return connection.execute(select(func.count()).select_from(query.subquery())).scalar_one()


def keep_accounts(connection: Connection, doomed: ColumnElement[bool]) -> None:
    """Of the outbreaks that are led by alarms that are about to be deleted."""
    its = {
        name: select(_LEAD.c[name]).where(_LEAD.c.public_id == _OWN.lead).scalar_subquery()
        for name in ("summary", "episode")
    }
    led = _OWN.lead.in_(select(_ALARM.public_id).where(doomed))
    connection.execute(update(outbreaks).where(led).values(its))


def expire(connection: Connection, stream: Stream, time: int) -> None:
    """Delete the alarms that ended before this time, and the outbreaks, with their notes."""
    ours = select(tables.monitors.c.id).where(tables.monitors.c.stream_id == stream.id)
    is_over = (_ALARM.state != "open") & _ALARM.in_doubt.is_not(True) & (_ALARM.until < time)
    keep_accounts(connection, doomed := _ALARM.monitor_id.in_(ours) & is_over)
    connection.execute(delete(tables.alarms).where(doomed))
    is_empty = ~exists().where(_ALARM.outbreak_id == _OWN.id)
    gone = select(_OWN.id).where(
        _OWN.stream_id == stream.id, _OWN.merged_into.is_(None), _OWN.until < time, is_empty
    )
    gone = gone.correlate(None)
    connection.execute(delete(outbreaks).where(_OWN.id.in_(gone) | _OWN.merged_into.in_(gone)))
