"""Storing a pass's changes, and deciding who hears of each.

Programs hear of every change of an alarm that is neither dismissed nor muted. People hear once of
an outbreak, however many monitors see it, and again when it has grown markedly or is over.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

from sqlalchemy import Integer, Row, bindparam, func, select, update

from app.store import alarms, outbox
from app.store.alarm_records import OFF_THE_LIST, PushedAlarm
from app.store.sql import tables
from app.store.sql.database import Connection, now
from app.store.streams import Stream
from app.store.triage import inheritance, mutes
from core.results.episodes import Episode
from core.results.news import Notice, Occasion
from core.results.outbreaks import Size, are_one_outbreak
from core.results.reconciliation import REVEALED_LATE, Change, TrackedAlarm, retraction

GROWN = "it has grown markedly since it was last looked at"
NO_LONGER_HELD = "it was muted or dismissed until now"
IDS_PER_QUERY = 500

_ALARMS = tables.alarms.c
_CLOSING = ("alarm.resolved", "alarm.retracted")

_LOCK = select(func.pg_advisory_xact_lock(1, bindparam("key", type_=Integer)))
_ROW = alarms.VIEWS.where(_ALARMS.id == bindparam("its_id"))
_SET = update(tables.alarms).where(_ALARMS.id == bindparam("its_id"))
_TRIAGE = select(_ALARMS.public_id, *(_ALARMS[name] for name in inheritance.TRIAGE)).where(
    _ALARMS.public_id.in_(bindparam("ids", expanding=True))
)
_OTHERS_HEARD = (
    select(_ALARMS.monitor_id, _ALARMS.episode, _ALARMS.heard)
    .join_from(tables.alarms, tables.monitors)
    .where(
        tables.monitors.c.stream_id == bindparam("stream"),
        _ALARMS.id != bindparam("its_id"),
        _ALARMS.state.in_(bindparam("states", expanding=True)),
        _ALARMS.until >= bindparam("since"),
        _ALARMS.heard.is_not(None),
    )
)


def lock(connection: Connection, stream: Stream) -> None:
    """Become the only one to change a stream's alarms. Take it after any monitor's row."""
    if connection.dialect.name != "sqlite":
        connection.execute(_LOCK, {"key": stream.id % (1 << 31)})


@dataclass(frozen=True, slots=True)
class Announcer:
    """For one transaction, which holds the `lock`."""

    connection: Connection
    stream: Stream
    public_url: str | None = None

    def apply(
        self,
        monitor_id: int,
        known: Sequence[TrackedAlarm],
        changes: Sequence[Change],
        occasion: Occasion,
    ) -> list[outbox.Message]:
        """Store changes. Returns the messages that are to be queued."""
        if not changes:
            return []
        rows = self._triage([alarm.id for alarm in known])
        donors = inheritance.donors(known, changes, rows)
        muted, messages = mutes.in_force(self.connection, self.stream), []
        for change in changes:
            alarm = change.alarm
            triage = rows.setdefault(alarm.id, dict.fromkeys(inheritance.TRIAGE))
            donor = inheritance.inherit(alarm, triage, donors, self.stream.map)
            if alarm.state == "open":
                triage["muted"] = muted.covers(alarm.episode.cluster)
                change = _returned_if_grown(change, triage, occasion)
            change = _withheld_if_quietened(change, triage)
            triage["told"] = change.alarm.told
            row_id = alarms.store(
                self.connection, self.stream, monitor_id, change, occasion, triage
            )
            if donor:
                inheritance.copy_notes(self.connection, donor, row_id)
            if change.notice:
                messages.append(self._message(self._row(row_id), change.notice, change.reason))
        return messages

    def retract_all(self, monitor_id: int, reason: str) -> list[outbox.Message]:
        """The open alarms of a monitor that is about to be deleted."""
        known = alarms.affected(self.connection, monitor_id, 1 << 62, None)
        return self.apply(monitor_id, known, [retraction(a, reason) for a in known], Occasion())

    def review(self) -> set[int]:
        """After a mute or a verdict has changed: push the open alarms that nothing holds back any
        longer. Returns the webhooks that have deliveries to make."""
        connection, messages = self.connection, []
        muted = mutes.in_force(connection, self.stream)
        query = alarms.VIEWS.where(tables.streams.c.id == self.stream.id, _ALARMS.state == "open")
        for found in connection.execute(query.order_by(_ALARMS.id)).all():
            self._set(found.id, muted=muted.covers(found.episode["cluster"]))
            if (row := self._row(found.id)).told != "open" and row.attention not in OFF_THE_LIST:
                self._set(row.id, told="open")
                messages.append(self._message(row, "alarm.opened", NO_LONGER_HELD))
        return outbox.add(connection, self.stream, messages)

    def _triage(self, ids: list[str]) -> dict[str, dict[str, Any]]:
        found = {}
        for first in range(0, len(ids), IDS_PER_QUERY):
            chosen = {"ids": ids[first : first + IDS_PER_QUERY]}
            for id_, *values in self.connection.execute(_TRIAGE, chosen):
                found[id_] = dict(zip(inheritance.TRIAGE, values, strict=True))
        return found

    def _row(self, row_id: int) -> Row[Any]:
        return self.connection.execute(_ROW, {"its_id": row_id}).one()

    def _set(self, row_id: int, **columns: object) -> None:
        self.connection.execute(_SET, {"its_id": row_id, **columns})

    def _message(self, row: Row[Any], notice: Notice, reason: str | None) -> outbox.Message:
        url = self.public_url and f"{self.public_url.rstrip('/')}/#/alarms/{row.public_id}"
        data = cast(PushedAlarm, {**alarms.view(row), "url": url})
        if reason:
            data["reason"] = reason
        return outbox.Message(notice, row.public_id, data, self._is_for_people(row, notice, reason))

    def _is_for_people(self, row: Row[Any], notice: Notice, reason: str | None) -> bool:
        """It notes what they will then have heard."""
        episode, is_over = Episode.from_json(row.episode), reason == REVEALED_LATE
        states = ["open", "resolved"] if is_over else ["open"]
        values = {"stream": self.stream.id, "its_id": row.id, "since": episode.since}
        others = self.connection.execute(_OTHERS_HEARD, values | {"states": states})
        heard = [
            Size(*size)
            for monitor_id, other, size in others
            # An alarm's own monitor has another for the same outbreak only when it joins two.
            if monitor_id != row.monitor_id or notice == "alarm.retracted"
            if are_one_outbreak(episode, Episode.from_json(other), self.stream.map)
        ]
        if notice in _CLOSING:
            was_wanted = row.attention != "dismissed" and not row.muted
            return row.heard is not None and was_wanted and not (heard or is_over)
        if notice == "alarm.updated" and row.heard:
            heard.append(Size(*row.heard))
            if (peak := Size.of(episode.peak)).cases == heard[-1].cases:
                heard.append(peak)  # the same cases, against what is now known to be expected
        size, most = Size.of(episode.cluster), max(heard, default=None)
        has_grown = most is None or size.has_outgrown(most, episode.first_step == episode.last_step)
        is_news = has_grown or (reason == GROWN and most is not None and size > most)
        self._set(row.id, heard=[*(size if is_news or most is None else most)])
        return is_news


def _returned_if_grown(change: Change, triage: dict[str, Any], occasion: Occasion) -> Change:
    size, decided = Size.of(change.alarm.episode.cluster), triage["decided"]
    was_seen = triage["acknowledged_at"] or triage["assessed_at"]
    if not (decided and was_seen) or triage["returned_at"] or not size.has_outgrown(Size(*decided)):
        return change
    if occasion.changed_from is None:  # the same cases, seen under other settings
        triage["decided"] = [*size]
        return change
    triage["returned_at"] = now()
    notice: Notice = "alarm.updated" if triage["told"] == "open" else "alarm.opened"
    return replace(change, alarm=replace(change.alarm, told="open"), notice=notice, reason=GROWN)


def _withheld_if_quietened(change: Change, triage: dict[str, Any]) -> Change:
    """A program that has heard an alarm open always hears it close."""
    is_dismissed = triage["verdict"] == "dismissed" and not triage["returned_at"]
    if not (is_dismissed or triage["muted"]):
        return change
    if change.notice in _CLOSING and triage["told"] == "open":
        return change
    return replace(change, alarm=replace(change.alarm, told=triage["told"]), notice=None)
