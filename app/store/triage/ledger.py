"""Reading some of a stream's outbreaks with their alarms, and writing back what has changed.

Rows are written together, since on SQLite every other writer waits for the transaction.
"""

import secrets
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, cast

from sqlalchemy import ColumnElement, Table, bindparam, delete, insert, select, update

from app.store import alarms
from app.store.alarm_records import OutbreakEvent
from app.store.sql import moments, tables
from app.store.sql.database import Connection, now
from app.store.sql.inserts import insert_rows
from app.store.sql.membership import among
from app.store.sql.triage_tables import (
    outbreak_history,
    outbreak_looks,
    outbreak_notes,
    outbreak_regions,
    outbreaks,
)
from app.store.streams import Stream
from core.results.alarms import summary
from core.results.clusters import Cluster, Totals
from core.results.decisions import Decision
from core.results.episodes import Episode
from core.results.likeness import regions_under
from core.results.news import Picture
from core.results.outbreaks import Outbreak
from core.results.reconciliation import Change, TrackedAlarm

MOST_LISTED = 20
"""Regions in one entry of an alarm's history."""

Columns = dict[str, Any]


def new_id() -> str:
    return f"obk_{secrets.token_hex(10)}"


class Ledger:
    """For one transaction, which holds the lock on the stream's alarms."""

    def __init__(self, connection: Connection, stream: Stream, wanted: ColumnElement[bool]) -> None:
        self._connection, self._stream, self._moment = connection, stream, now()
        column = outbreaks.c
        wanted &= (column.stream_id == stream.id) & column.merged_into.is_(None)
        rows = connection.execute(select(outbreaks).where(wanted).order_by(column.id)).all()
        theirs = tables.alarms.c.outbreak_id.in_(select(column.id).where(wanted).correlate(None))
        alarm_rows = connection.execute(alarms.TRACKED.where(theirs)).all() if rows else []
        self._rows = {row.public_id: row._mapping for row in (*rows, *alarm_rows)}
        self.ids: dict[str, int] = {id_: row["id"] for id_, row in self._rows.items()}
        """Of the rows of outbreaks and of alarms, by their public ids."""
        self.stored_alarms = {row.public_id: alarms.tracked(row) for row in alarm_rows}
        members: dict[int, dict[str, TrackedAlarm]] = {row.id: {} for row in rows}
        for row in alarm_rows:
            members[row.outbreak_id][row.public_id] = self.stored_alarms[row.public_id]
        self.outbreaks = [_outbreak(row._mapping, members[row.id]) for row in rows]
        self.members = {outbreak.id: {**outbreak.alarms} for outbreak in self.outbreaks}
        """The alarms with which each was stored."""
        self.accounts = {
            outbreak.id: (outbreak.lead, outbreak.episode) for outbreak in self.outbreaks
        }
        """The lead and the episode with which each was stored."""
        self._entries: list[tuple[str, Columns]] = []
        self._alarm_entries: list[tuple[str, Columns]] = []

    def stored(self, id_: str, name: str) -> Any:
        """None for an outbreak or an alarm that is new."""
        return self._rows[id_][name] if id_ in self._rows else None

    def record(self, outbreak: Outbreak, event: OutbreakEvent, /, **entry: object) -> None:
        self._entries.append((outbreak.id, {"event": event, **entry}))

    def record_alarm(self, alarm: TrackedAlarm, event: str, **entry: object) -> None:
        own = {"event": event, "revision": alarm.revision, "state": alarm.state}
        self._alarm_entries.append((alarm.id, own | entry))

    def record_change(self, alarm: TrackedAlarm, event: str, cause: str) -> None:
        episode = alarm.episode
        steps = {"first_step": episode.first_step, "last_step": episode.last_step}
        told = cast(Columns, episode.overall)
        found = _briefly(episode.cluster) | {"totals": {n: told[n] for n in Totals.__annotations__}}
        self.record_alarm(alarm, event, cause=cause, version=self._stream.version, **steps, **found)

    def save(
        self,
        touched: Sequence[Outbreak],
        changes: Mapping[str, Change] = {},
        monitor_id: int | None = None,
        push_at: Mapping[str, int] = {},
    ) -> None:
        """New alarms belong to this monitor. `push_at` has the alarms whose updates wait."""
        rows = {outbreak.id: self._outbreak_columns(outbreak, changes) for outbreak in touched}
        self._write(outbreaks, rows, {"stream_id": self._stream.id})
        rows = {
            id_: self._alarm_columns(alarm, changes.get(id_))
            | {"outbreak_id": self.ids[outbreak.id], "push_at": push_at.get(id_)}
            for outbreak in touched
            for id_, alarm in outbreak.alarms.items()
        }
        # New alarms are numbered in the order of their pass, whichever outbreaks they have joined.
        rows = {id_: rows[id_] for id_ in changes if id_ in rows} | rows
        self._write(tables.alarms, rows, {"monitor_id": monitor_id})
        self._write_alarm_regions(change.alarm for change in changes.values())
        self._write_outbreak_regions(touched)
        at = {"at": moments.text(self._moment)}
        entries = [
            {"outbreak_id": self.ids[id_], "event": entry["event"], "entry": at | entry}
            for id_, entry in self._entries
        ]
        self._insert(outbreak_history, entries)
        entries = [{"alarm_id": self.ids[id_], "entry": at | e} for id_, e in self._alarm_entries]
        self._insert(tables.alarm_history, entries)

    def merge(self, gone: str, into: Outbreak) -> None:
        """After `save`. The other takes over its history, its notes and its line-list marks."""
        old, new, run = self.ids[gone], self.ids[into.id], self._connection.execute
        for table in (outbreak_history, outbreak_notes, outbreak_regions, outbreak_looks):
            moved = table.c.outbreak_id == old
            if "id" not in table.c:
                [_, key] = table.primary_key
                held = select(key).where(table.c.outbreak_id == new).correlate(None)
                run(delete(table).where(moved, key.in_(held)))
            run(update(table).where(moved).values(outbreak_id=new))
        led_there = (outbreaks.c.id == old) | (outbreaks.c.merged_into == old)
        run(update(outbreaks).where(led_there).values(merged_into=new))

    def _outbreak_columns(self, outbreak: Outbreak, changes: Mapping[str, Change]) -> Columns:
        decision, heard = outbreak.decision, outbreak.heard
        rarities = (alarm.episode.rarity_days for alarm in outbreak.standing)
        columns = {
            "state": outbreak.state,
            "attention": outbreak.attention,
            "verdict": decision.verdict,
            "owner": decision.value("owner"),
            "muted": outbreak.is_muted,
            "rarity_days": max(rarities, default=0) or outbreak.episode.rarity_days,
            "since": outbreak.since,
            "until": outbreak.until,
            "lead": outbreak.lead,
            "reason": outbreak.reason,
            "decision": decision.to_json(),
            "heard": heard and heard.to_json(),
        }
        is_revised = outbreak.lead in changes and changes[outbreak.lead].revised
        if is_revised or any(self.stored(outbreak.id, n) != value for n, value in columns.items()):
            columns["updated_at"] = self._moment
        return columns

    def _alarm_columns(self, alarm: TrackedAlarm, change: Change | None) -> Columns:
        episode, columns = (
            alarm.episode,
            cast(Columns, {"pushed": alarm.pushed and [*alarm.pushed]}),
        )
        if change:
            columns |= {
                "state": alarm.state,
                "revision": alarm.revision,
                "episode": episode.to_json(),
                "closed_at": episode.closed_at,
                "until": episode.until,
                "rarity_days": episode.rarity_days,
                "summary": summary(episode, self._stream.map),
                "in_doubt": alarm.is_in_doubt,
                "updated_at": self._moment
                if change.revised
                else self.stored(alarm.id, "updated_at"),
            }
        return columns

    def _write(self, table: Table, rows: Mapping[str, Columns], of_new: Columns) -> None:
        of_new = of_new | {"created_at": self._moment}
        new = [
            row | of_new | {"public_id": id_} for id_, row in rows.items() if id_ not in self.ids
        ]
        # One statement serves the rows that set the same columns.
        updates: dict[tuple[str, ...], list[Columns]] = {}
        for id_, row in rows.items():
            if id_ in self.ids and any(self._rows[id_][n] != value for n, value in row.items()):
                updates.setdefault(tuple(row), []).append(row | {"its_id": self.ids[id_]})
        for alike in updates.values():
            self._connection.execute(update(table).where(table.c.id == bindparam("its_id")), alike)
        if new:
            self._insert(table, new)
            query = select(table.c.public_id, table.c.id).where(among(table.c.public_id, "ids"))
            found = self._connection.execute(query, {"ids": [row["public_id"] for row in new]})
            self.ids.update(found.all())

    def _insert(self, table: Table, rows: Sequence[Columns]) -> None:
        if rows:
            self._connection.execute(insert(table), rows)

    def _write_alarm_regions(self, changed: Iterable[TrackedAlarm]) -> None:
        added, dropped = [], []
        for alarm in changed:
            stored, id_ = self.stored_alarms.get(alarm.id), self.ids[alarm.id]
            before = _regions(stored.episode) if stored else set()
            regions = _regions(alarm.episode)
            added += [(id_, region) for region in regions - before]
            dropped += [{"alarm": id_, "its_region": region} for region in before - regions]
        if dropped:
            column = tables.alarm_regions.c
            its = column.alarm_id == bindparam("alarm"), column.region == bindparam("its_region")
            self._connection.execute(delete(tables.alarm_regions).where(*its), dropped)
        insert_rows(self._connection, tables.alarm_regions, added, replace=True)

    def _write_outbreak_regions(self, touched: Sequence[Outbreak]) -> None:
        added, map_ = [], self._stream.map
        for outbreak in touched:
            _, stored = self.accounts.get(outbreak.id, (None, None))
            if outbreak.episode is not stored:
                before = regions_under(stored.overall, map_) if stored else set()
                regions = regions_under(outbreak.episode.overall, map_) - before
                added += [(self.ids[outbreak.id], region) for region in regions]
        insert_rows(self._connection, outbreak_regions, added, replace=True)


def _outbreak(row: Mapping[Any, Any], members: dict[str, TrackedAlarm]) -> Outbreak:
    lead = members.get(row["lead"])
    return Outbreak(
        row["public_id"],
        row["lead"],
        lead.episode if lead else Episode.from_json(row["episode"]),
        row["since"],
        row["until"],
        members,
        row["state"],
        row["reason"],
        Decision.from_json(row["decision"]),
        row["heard"] and Picture.from_json(row["heard"]),
        row["muted"],
    )


def _briefly(cluster: Cluster) -> Columns:
    """An entry is made for every case, so it must not grow with the cluster's width."""
    if (count := len(cluster.get("regions", ()))) <= MOST_LISTED:
        return {"cluster": cluster}
    rest = {name: value for name, value in cluster.items() if name not in ("regions", "cells")}
    return {"cluster": rest, "region_count": count}


def _regions(episode: Episode) -> set[str]:
    return episode.footprint.regions.union(episode.overall.get("regions", ()))
