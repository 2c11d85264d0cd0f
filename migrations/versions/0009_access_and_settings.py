"""Private notes, keys that reach only what they were given, and settings with nothing unsaid."""

import time
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"

DAY = 86_400_000_000
TEMPERABLE = ("alr", "bayes_factor", "posterior")
Tables = dict[str, sa.Table]


def upgrade() -> None:
    op.add_column(
        "keys", sa.Column("all_sources", sa.Boolean(), nullable=False, server_default=sa.false())
    )
    op.create_table(
        "source_owners",
        sa.Column("stream_id", sa.BigInteger(), nullable=False),
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("source", "owner")),
        sa.ForeignKeyConstraint(
            ["stream_id"],
            ["streams.id"],
            name=op.f("fk_source_owners_stream_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("stream_id", "source", "owner", name=op.f("pk_source_owners")),
    )
    stored = sa.MetaData()
    stored.reflect(op.get_bind())
    for step in (_grants, _owners, _monitors, _rarities, _notes):
        step(dict(stored.tables))
    op.drop_column("outbreaks", "note")
    # Where no run length fitted, these thresholds lay above all that was simulated.
    op.execute("DELETE FROM calibrations WHERE alarms = 0")


def _rows(table: sa.Table, *conditions: Any) -> list[Any]:
    query = sa.select(table).where(*conditions).order_by(*table.primary_key)
    return [*op.get_bind().execute(query)]


def _set(table: sa.Table, row: Any, **values: Any) -> None:
    op.get_bind().execute(table.update().where(table.c.id == row.id), values)


def _grants(tables: Tables) -> None:
    """The audit trail tells which streams were deleted after a key was made, and which were split
    from a template."""
    audit, streams = tables["audit"], {row.name: row for row in _rows(tables["streams"])}
    deleted, splits = {}, defaultdict[str, list[str]](list)
    for entry in _rows(audit, audit.c.action.in_(["delete_stream", "split_stream"])):
        name = entry.target.rpartition("/")[2]
        if entry.action == "delete_stream":
            deleted[name] = entry.created_at
        elif name in streams and streams[name].first_time is None:
            splits[name] += [split for split in entry.detail["streams"] if split in streams]
    for table in tables["keys"], tables["webhooks"]:
        for row in _rows(table, table.c.streams.is_not(None)):
            names = [*dict.fromkeys(n for name in row.streams for n in (name, *splits[name]))]
            if table.name == "keys":
                _set(table, row, streams=[n for n in names if deleted.get(n, 0) < row.created_at])
            elif names == ["all"] and "all" not in streams:
                op.execute(table.update().where(table.c.id == row.id).values(streams=sa.null()))
            else:
                _set(table, row, streams=names)


def _owners(tables: Tables) -> None:
    """Who sent what was not recorded. A key with no source keeps those that no key was given."""
    writers = _rows(tables["keys"], tables["keys"].c.role == "write")
    for stream in _rows(tables["streams"]):
        its = [key for key in writers if key.streams is None or stream.name in key.streams]
        if names := {key.name for key in its if key.source is None and key.revoked_at is None}:
            column = tables[stream.config["kind"]].c
            sent = sa.select(column.source).where(column.stream_id == stream.id).distinct()
            free = set(op.get_bind().scalars(sent)) - {key.source for key in its}
            rows = [{"stream_id": stream.id, "source": s, "owner": n} for s in free for n in names]
            op.bulk_insert(tables["source_owners"], rows)


def _monitors(tables: Tables) -> None:
    """Each keeps its method. A state at a cut-off is converted by the monitor's next pass, which
    is due at once if the state holds single cases."""
    unmapped = {row.id for row in _rows(tables["streams"]) if row.map_id is None}
    for row in _rows(tables["monitors"]):
        config = {"strata": None, "late_reports": False} | row.config
        if config["detector"]["kind"] in TEMPERABLE:
            config["detector"] = {"tempered": False} | config["detector"]
        values: dict[str, Any] = {"config": config}
        if row.details.get("floor"):
            values["details"] = row.details | {"floor_settings": row.config}
            if config["zones"] is None or row.stream_id in unmapped:
                values["due_at"] = time.time_ns() // 1000
        _set(tables["monitors"], row, **values)


def _rarities(tables: Tables) -> None:
    """An alarm with none gets its stream's days for each of its monitor's alarms as strong."""
    alarms, outbreaks = tables["alarms"], tables["outbreaks"]
    streams = {row.id: row for row in _rows(tables["streams"])}
    for monitor in _rows(tables["monitors"]):
        stream, rows = streams[monitor.stream_id], _rows(alarms, alarms.c.monitor_id == monitor.id)
        days = ((stream.last_time or 0) - (stream.first_time or 0)) / DAY + 1
        peaks = [row.episode["peak"]["statistic"] for row in rows]
        for row, peak in zip(rows, peaks, strict=True):
            if row.rarity_days is None or "lately" not in row.episode:
                rarity = row.rarity_days or round(days / sum(p >= peak for p in peaks), 1)
                episode = {"lately": []} | row.episode | {"rarity_days": rarity}
                _set(alarms, row, rarity_days=rarity, episode=episode)
    rarest = sa.select(sa.func.max(alarms.c.rarity_days)).where(
        alarms.c.outbreak_id == outbreaks.c.id
    )
    lacking = outbreaks.c.rarity_days.is_(None)
    op.execute(outbreaks.update().where(lacking).values(rarity_days=rarest.scalar_subquery()))


def _notes(tables: Tables) -> None:
    """The notes of acknowledgements join their outbreak's thread, and leave all else."""
    outbreaks, notes = tables["outbreaks"], tables["outbreak_notes"]
    found: dict[int, dict[tuple[str, str], int]] = defaultdict(dict)
    for table in tables["outbreak_history"], tables["alarm_history"]:
        for row in _rows(table, table.c.entry["event"].as_string() == "acknowledged"):
            entry = dict(row.entry)
            if (text := entry.pop("note", None)) and table.name == "outbreak_history":
                found[row.outbreak_id].setdefault((entry["by"], text), _moment(entry["at"]))
            _set(table, row, entry=entry)
    for row in _rows(outbreaks, outbreaks.c.note.is_not(None)):
        text, by, at, version = row.decision["parts"]["acknowledgement"]
        if all(text != known for _, known in found[row.id]):
            found[row.id][by, text] = at
        parts = row.decision["parts"] | {"acknowledgement": [None, by, at, version]}
        _set(outbreaks, row, decision=row.decision | {"parts": parts})
    for id_, added in found.items():
        ours = notes.c.outbreak_id == id_
        thread = [(row.created_at, row.author, row.text) for row in _rows(notes, ours)]
        thread += [(at, by, text) for (by, text), at in added.items()]
        op.execute(notes.delete().where(ours))
        op.bulk_insert(
            notes,
            [
                {"outbreak_id": id_, "created_at": at, "author": by, "text": text}
                for at, by, text in sorted(thread, key=lambda note: note[0])
            ],
        )


def _moment(text: str) -> int:
    return (datetime.fromisoformat(text) - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(0, 0, 1)
