"""Outbreaks as records: they take over the decisions, notes, marks and messages of their alarms.

Every episode also gains `overall`. The rules here are those of their day, and must stay as they
are, so nothing is imported from the code that goes on changing.
"""

import math
import secrets
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
EARTH_RADIUS_KM = 6371.0088
OF_OVERALL = (
    *("regions", "centre", "radius", "ellipse", "start", "end", "observed", "expected"),
    *("relative_risk", "stratum", "strata", "whole_map", "likely_backlog", "case_limit"),
    "upper_bound",
)
MOVED = (
    *("acknowledged_at", "acknowledged_by", "note", "told", "verdict", "owner", "assessed_at"),
    *("assessed_by", "decided", "returned_at", "heard", "muted"),
)
Json = dict[str, Any]
Point = tuple[float, float, float]


def upgrade() -> None:
    _create_tables()
    op.add_column("alarms", sa.Column("outbreak_id", sa.BigInteger()))
    op.add_column("alarms", sa.Column("pushed", sa.JSON(none_as_null=True)))
    op.add_column("alarms", sa.Column("push_at", sa.BigInteger()))
    op.add_column("alarms", sa.Column("in_doubt", sa.Boolean()))
    for name in ("outbreak_id", "push_at"):
        op.create_index(op.f(f"ix_alarms_{name}"), "alarms", [name])

    stored = sa.MetaData()
    stored.reflect(op.get_bind(), only=lambda name, _: name.startswith(("alarm", "outbreak")))
    streams = stored.tables["streams"]
    for stream_id, map_id in op.get_bind().execute(sa.select(streams.c.id, streams.c.map_id)).all():
        for group in _groups([*_alarms(stored, stream_id, map_id)]):
            _store(stored, stream_id, group)

    op.drop_table("alarm_notes")
    op.drop_table("alarm_looks")
    for name in MOVED:  # in place: to copy the table would delete the rows that refer to it
        op.drop_column("alarms", name)


def _required(name: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False)


def _table(name: str, owner: str, *parts: Any, key: tuple[str, ...] = ("id",)) -> None:
    column = f"{owner.removesuffix('s')}_id"
    op.create_table(
        name,
        *([_required("id", SERIAL)] if key == ("id",) else []),
        _required(column, sa.BigInteger()),
        *parts,
        sa.ForeignKeyConstraint(
            [column], [f"{owner}.id"], name=op.f(f"fk_{name}_{column}"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint(*key, name=op.f(f"pk_{name}")),
        sqlite_autoincrement=key == ("id",),
    )


def _create_tables() -> None:
    text, number = sa.Text(), sa.BigInteger()
    _table(
        "outbreaks",
        "streams",
        _required("public_id", text),
        sa.Column("merged_into", number),
        *(_required(name, text) for name in ("state", "attention")),
        *(sa.Column(name, text) for name in ("verdict", "owner", "note")),
        _required("muted", sa.Boolean()),
        sa.Column("rarity_days", sa.Double()),
        *(_required(name, number) for name in ("since", "until", "created_at", "updated_at")),
        _required("lead", text),
        sa.Column("reason", text),
        _required("decision", sa.JSON()),
        sa.Column("heard", sa.JSON()),
        sa.Column("summary", text),
        sa.Column("episode", sa.JSON()),
        sa.UniqueConstraint("public_id", name=op.f("uq_outbreaks_public_id")),
    )
    _table(
        "outbreak_regions", "outbreaks", _required("region", text), key=("outbreak_id", "region")
    )
    _table("outbreak_history", "outbreaks", _required("event", text), _required("entry", sa.JSON()))
    _table(
        "outbreak_notes",
        "outbreaks",
        *(_required(name, text) for name in ("author", "text")),
        _required("created_at", number),
    )
    _table(
        "outbreak_looks",
        "outbreaks",
        _required("key", text),
        *(_required(name, sa.JSON()) for name in ("shown", "cleared")),
        key=("outbreak_id", "key"),
    )
    for table, *columns in (
        ("outbreaks", "merged_into"),
        ("outbreaks", "stream_id", "state", "until"),
        ("outbreak_regions", "region"),
        ("outbreak_history", "outbreak_id"),
        ("outbreak_notes", "outbreak_id"),
    ):
        op.create_index(op.f(f"ix_{table}_{'_'.join(columns)}"), table, columns)


@dataclass
class Alarm:
    row: Any
    told: Json
    """The cluster of its summary."""
    regions: set[str]
    """Those of that cluster, or under its circle."""
    history: list[Json] = field(default_factory=list)

    @property
    def excess(self) -> float:
        return float(max(self.told["observed"] - self.told["expected"], 1))

    @property
    def merit(self) -> tuple[int, float]:
        observed, expected = self.told["observed"], self.told["expected"]
        ratio = observed * math.log(observed / expected) if observed > expected > 0 else 0
        return ("retracted", "resolved", "open").index(
            self.row.state
        ), ratio and ratio - self.excess


def _embedded(east: float, north: float, is_planar: bool) -> Point:
    if is_planar:
        return east, north, 0
    lon, lat, size = math.radians(east), math.radians(north), EARTH_RADIUS_KM
    across = size * math.cos(lat)
    return across * math.cos(lon), across * math.sin(lon), size * math.sin(lat)


def _centre(cluster: Json) -> Point:
    centre = cluster["centre"]
    east, north = ("x", "y") if "x" in centre else ("lon", "lat")
    return _embedded(centre[east], centre[north], "x" in centre)


def _alarms(stored: sa.MetaData, stream_id: int, map_id: int | None) -> Iterator[Alarm]:
    run, (alarms, monitors, maps) = op.get_bind().execute, _tables(stored, "alarms monitors maps")
    query = sa.select(alarms, monitors.c.name.label("monitor")).join_from(alarms, monitors)
    rows = run(query.where(monitors.c.stream_id == stream_id).order_by(alarms.c.id)).all()
    points: dict[str, Point] = {}
    if map_id and any("regions" not in row.episode["peak"] for row in rows):
        query = sa.select(maps.c.regions, maps.c.coordinates).where(maps.c.id == map_id)
        regions, coordinates = run(query).one()
        is_planar = coordinates == "planar"
        points = {r[0]: _embedded(r[1], r[2], is_planar) for r in regions if r[1] is not None}
    [history] = _tables(stored, "alarm_history")
    for row in rows:
        told = row.episode["cluster" if row.state == "open" else "peak"]
        under = set(told["regions"]) or {""} if "regions" in told else set()
        if points and not under:
            away = {id_: math.dist(point, _centre(told)) for id_, point in points.items()}
            reach = max(told["radius"], min(away.values()))
            under = {id_ for id_, distance in away.items() if distance <= reach}
        entries = sa.select(history.c.entry).where(history.c.alarm_id == row.id)
        # A long history of a wide alarm is large, and its clusters are not needed.
        kept = [e | {"cluster": None} for e in run(entries.order_by(history.c.id)).scalars()]
        yield Alarm(row, told, under, kept)


def _tables(stored: sa.MetaData, names: str) -> list[sa.Table]:
    return [stored.tables[name] for name in names.split()]


def _groups(alarms: list[Alarm]) -> list[list[Alarm]]:
    """The oldest first. Each has first the alarm that tells it best."""
    groups: list[list[Alarm]] = []
    at_place: dict[str | None, list[int]] = defaultdict(list)
    for alarm in sorted(alarms, key=lambda alarm: alarm.merit, reverse=True):
        places = [*alarm.regions, *([None] if "centre" in alarm.told else [])]
        near = sorted({number for place in places for number in at_place[place]})
        if fitting := [groups[number] for number in near if _belongs(alarm, groups[number])]:
            max(fitting, key=lambda group: _likeness(alarm, group[0])).append(alarm)
        else:
            for place in places:
                at_place[place].append(len(groups))
            groups.append([alarm])
    return sorted(groups, key=lambda group: min(alarm.row.id for alarm in group))


def _belongs(alarm: Alarm, group: list[Alarm]) -> bool:
    ours, theirs = alarm.row, group[0].row
    shared = min(ours.until, theirs.until) - max(ours.episode["since"], theirs.episode["since"])
    if shared < 0 and not ours.state == theirs.state == "open":
        return False
    standing = [other for other in group if "retracted" not in (ours.state, other.row.state)]
    if any(other.row.monitor_id == ours.monitor_id for other in standing):
        return False
    return all(_likeness(alarm, other) for other in standing or group[:1])


def _likeness(one: Alarm, other: Alarm) -> float:
    """0 for different places or strata, and for a small outbreak within a far wider one."""
    a, b = one.told, other.told
    strata = [{c["stratum"]} if "stratum" in c else set(c.get("strata", ())) for c in (a, b)]
    if "centre" in a and "centre" in b:
        meet = math.dist(_centre(a), _centre(b)) <= a["radius"] + b["radius"]
        widths = [a["radius"] ** 2 or 1e-9, b["radius"] ** 2 or 1e-9]
    else:
        meet, widths = bool(one.regions & other.regions), [len(one.regions), len(other.regions)]
    if not meet or (all(strata) and not strata[0] & strata[1]):
        return 0
    narrow, wide = (one, other) if widths[0] <= widths[1] else (other, one)
    scale = float(min(widths) / max(widths))
    return scale if scale >= 1 / 3 or narrow.excess >= wide.excess / 4 else 0


def _moment(text: str) -> int:
    since = datetime.fromisoformat(text) - datetime(1970, 1, 1, tzinfo=UTC)
    return since // timedelta(microseconds=1)


def _text(moment: int) -> str:
    at = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=moment)
    return at.isoformat().replace("+00:00", "Z")


def _size(cluster: Json) -> list[Any]:
    cases = cluster["observed"]
    return [cases, cases - cluster["expected"], cluster.get("case_limit", 0)]


def _assessments(alarm: Alarm) -> Iterator[Json]:
    """Each with only the fields that it changed."""
    before: Json = {}
    for entry in alarm.history:
        if entry["event"] == "assessed":
            changed = {n: entry[n] for n in ("verdict", "owner") if entry[n] != before.get(n)}
            yield {name: entry[name] for name in ("at", "event", "by")} | changed
            before = entry


def _parts(alarm: Alarm) -> Iterator[tuple[str, list[Any]]]:
    """The verdict, the owner and the acknowledgement, each with who set it, and when."""
    row, assessments = alarm.row, [*_assessments(alarm)]
    if row.acknowledged_at:
        yield "acknowledgement", [row.note, row.acknowledged_by, row.acknowledged_at, 1]
    for part in ("verdict", "owner") if row.assessed_at else ():
        value, by, at = getattr(row, part), row.assessed_by, row.assessed_at
        setting = [entry for entry in assessments if part in entry]
        if setting and setting[-1] is not assessments[-1] and setting[-1][part] == value:
            by, at = setting[-1]["by"], _moment(setting[-1]["at"])
        if value == "dismissed" and part == "verdict" and row.returned_at:
            value, by, at = None, None, row.returned_at
        yield part, [value, by, at, 1]


def _decision(group: list[Alarm]) -> Json:
    """Of several, the later; but a dismissal never outweighs another decision, a blank any value,
    nor a copy its original. The history keeps them all."""
    weighed = [
        ((entry[0] is not None, alarm.row.verdict != "dismissed", is_own, entry[2]), part, entry)
        for alarm in group
        for part, entry in _parts(alarm)
        for is_own in [part == "acknowledgement" or any(_assessments(alarm))]
    ]
    given = {part: entry for _, part, entry in sorted(weighed, key=lambda found: found[0])}
    decided = [alarm.row for alarm in group if alarm.row.decided]
    last = max(decided, key=lambda r: max(r.assessed_at or 0, r.acknowledged_at or 0), default=None)
    sizes = [[*last.decided, 0][:3]] if last else [_size(group[0].told)] * bool(given)
    return {
        "parts": given,
        "version": int(bool(given)),
        "yardstick": [sizes, None],
        "has_returned": bool(last and last.returned_at),
    }


def _heard(group: list[Alarm], is_muted: bool) -> list[Any] | None:
    """Whatever was sent is not sent again. What a mute holds back is still sent when it ends."""
    lead, told = group[0].row, [alarm.row for alarm in group if alarm.row.told]
    if not told:
        return None
    peak = lead.episode["peak"]
    sizes = [[*row.heard, 0][:3] for row in told if row.heard]
    size = max(sizes if is_muted and sizes else [*sizes, _size(peak)])
    is_open = any(row.told == "open" for row in told)
    state = "open" if is_open else "resolved" if lead.state == "open" else lead.state
    return [state, [[size], None], sorted(lead.episode["footprint"][0]), peak.get("radius", 0), 0]


def _history(group: list[Alarm]) -> list[Json]:
    first, lead = min(group, key=lambda alarm: alarm.row.id), group[0].row
    entries: list[Json] = []
    if was_open := [e["at"] for alarm in group for e in alarm.history if e["state"] == "open"]:
        entries.append({"at": min(was_open, key=_moment), "event": "opened"})
    for alarm in group:
        own = {"alarm": alarm.row.public_id, "monitor": alarm.row.monitor}
        entries.append({"at": _text(alarm.row.created_at), "event": "alarm_added"} | own)
        seen = (entry for entry in alarm.history if entry["event"] == "acknowledged")
        entries += [
            {name: entry[name] for name in ("at", "event", "by", "note")} | own for entry in seen
        ]
        entries += [entry | own for entry in _assessments(alarm)]
        if alarm.row.returned_at:
            entries.append({"at": _text(alarm.row.returned_at), "event": "returned"} | own)
    if lead.state != "open":
        at = _text(max(first.row.created_at, *(alarm.row.updated_at for alarm in group)))
        entries.append({"at": at, "event": lead.state, "summary": lead.summary})
    return sorted(entries, key=lambda entry: _moment(entry["at"]))


def _store(stored: sa.MetaData, stream_id: int, group: list[Alarm]) -> None:
    run, (outbreaks, alarms) = op.get_bind().execute, _tables(stored, "outbreaks alarms")
    lead, decision, rows = group[0].row, _decision(group), [alarm.row for alarm in group]
    standing = [row for row in rows if row.state != "retracted"] or rows
    verdict, owner, note = (
        decision["parts"].get(part, [None])[0] for part in ("verdict", "owner", "acknowledgement")
    )
    is_muted = lead.state == "open" and bool(lead.muted)
    attention = verdict or ("seen" if owner or "acknowledgement" in decision["parts"] else "new")
    if lead.state == "open" and (is_muted or decision["has_returned"]):
        attention = "muted" if is_muted else "returned"
    columns = {
        "public_id": f"obk_{secrets.token_hex(10)}",
        "stream_id": stream_id,
        "state": lead.state,
        "attention": attention,
        "verdict": verdict,
        "owner": owner,
        "note": note,
        "muted": is_muted,
        "rarity_days": max(row.rarity_days or 0 for row in standing) or None,
        "since": min(row.episode["since"] for row in standing),
        "until": max(row.until for row in standing),
        "created_at": min(row.created_at for row in rows),
        "updated_at": max(row.updated_at for row in rows),
        "lead": lead.public_id,
        "decision": decision,
    }
    if lead.state == "retracted":
        columns["reason"] = "corrected data or new settings no longer support it"
    if heard := _heard(group, is_muted):
        columns["heard"] = heard
    its_id = run(outbreaks.insert().returning(outbreaks.c.id), columns).scalar_one()
    for row in rows:
        episode, peak = row.episode, row.episode["peak"]
        overall = {name: value for name, value in peak.items() if name in OF_OVERALL}
        overall = episode.get("overall") or overall | {"places": [], "trend": "steady"}
        values = {"outbreak_id": its_id, "episode": episode | {"overall": overall}}
        if row.told:
            cases = max(overall["observed"], episode["cluster"]["observed"])
            values["pushed"] = [row.told, cases, len(episode["footprint"][0]), overall["end"]]
        run(alarms.update().where(alarms.c.id == row.id), values)

    regions = group[0].regions.union(lead.episode["peak"].get("regions", ()))
    ids = [row.id for row in rows]
    for name, parts in {
        "outbreak_regions": [{"region": region} for region in regions],
        "outbreak_history": [{"event": e["event"], "entry": e} for e in _history(group)],
        "outbreak_notes": _notes(stored, ids),
        "outbreak_looks": _looks(stored, ids),
    }.items():
        if parts:
            run(stored.tables[name].insert(), [part | {"outbreak_id": its_id} for part in parts])


def _notes(stored: sa.MetaData, ids: list[int]) -> list[Json]:
    """An alarm that took another's place was given copies of its notes."""
    column = stored.tables["alarm_notes"].c
    query = sa.select(column.created_at, column.author, column.text).where(column.alarm_id.in_(ids))
    rows = op.get_bind().execute(query.order_by(column.created_at, column.id))
    return [row._asdict() for row in dict.fromkeys(rows)]


def _looks(stored: sa.MetaData, ids: list[int]) -> list[Json]:
    """Each key's latest, with the marks that it showed."""

    def converted(look: Json) -> Json:
        scopes = dict.fromkeys(("cluster", "outbreak"), look["scope"])
        return {"at": look["at"], "version": look["version"], "scopes": scopes}

    [looks] = _tables(stored, "alarm_looks")
    rows = op.get_bind().execute(sa.select(looks).where(looks.c.alarm_id.in_(ids))).all()
    latest = {row.key: row for row in sorted(rows, key=lambda row: _moment(row.latest["at"]))}
    return [
        {
            "key": key,
            "shown": converted(row.latest),
            "cleared": converted(row.previous or row.latest),
        }
        for key, row in latest.items()
    ]
