"""Monitors: their settings, their status, and which of them have work to do."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Literal

from sqlalchemy import Row, bindparam, func, insert, or_, select, update

from app import limits
from app.store import streams
from app.store.errors import ConflictError, NotFoundError
from app.store.queue import Task
from app.store.sql import moments, tables
from app.store.sql.database import Connection, now
from app.store.streams import Stream
from core.plans.monitor_config import MonitorConfig
from core.results.records import TypedDict

monitors = tables.monitors

Status = Literal["warming_up", "calibrating", "quiet", "alarm", "failed"]


class MonitorFailure(TypedDict):
    """Which monitor has failed, and why."""

    stream: str
    monitor: str
    reason: str


@dataclass(frozen=True, slots=True)
class Monitor:
    id: int
    stream_id: int
    name: str
    config: dict[str, Any]
    revision: int
    version: int
    computed_version: int
    fingerprint: str | None
    status: Status
    reason: str | None
    details: dict[str, Any]
    due_at: int | None
    updated_at: int
    steps: int
    seconds: float
    long_attempts: int | None

    def has_processed(self, version: int) -> bool:
        return self.version >= version and (self.due_at is None or self.due_at > now())

    def view(self, stream: str) -> dict[str, Any]:
        return {
            "name": self.name,
            "stream": stream,
            "status": self.status,
            "reason": self.reason,
            "version": self.version,
            **self.details,
            "config": self.config,
            "updated_at": moments.text(self.updated_at),
        }


def _monitor(row: Row[Any]) -> Monitor:
    return Monitor(**row._asdict())


_BY_ID = select(monitors).where(monitors.c.id == bindparam("id"))
_BY_NAME = select(monitors).where(
    monitors.c.stream_id == bindparam("stream"), monitors.c.name == bindparam("name")
)
_BEHIND = (
    select(monitors.c.id, monitors.c.long_attempts)
    .join(tables.streams)
    .where(
        or_(monitors.c.version < tables.streams.c.version, monitors.c.due_at <= bindparam("now")),
        func.coalesce(tables.streams.c.held_until, 0) <= bindparam("now"),
        ~streams.HAS_PENDING_PARTS,
    )
)
_BEHIND_OF = _BEHIND.where(monitors.c.stream_id.in_(bindparam("streams", expanding=True)))
_UNLESS_CHANGED = update(monitors).where(
    monitors.c.id == bindparam("its_id"), monitors.c.revision == bindparam("its_revision")
)


def by_id(connection: Connection, monitor_id: int) -> Monitor | None:
    row = connection.execute(_BY_ID, {"id": monitor_id}).first()
    return _monitor(row) if row else None


def get(connection: Connection, stream: Stream, name: str) -> Monitor:
    row = connection.execute(_BY_NAME, {"stream": stream.id, "name": name}).first()
    if row is None:
        raise NotFoundError("monitor", name)
    return _monitor(row)


def page(connection: Connection, stream: Stream, after: int, limit: int) -> list[Monitor]:
    query = select(monitors).where(monitors.c.stream_id == stream.id, monitors.c.id > after)
    return [_monitor(row) for row in connection.execute(query.order_by(monitors.c.id).limit(limit))]


def settings(connection: Connection, stream: Stream) -> dict[str, MonitorConfig]:
    """Of each of the stream's monitors, by its name."""
    found = page(connection, stream, 0, limits.MONITORS)
    return {monitor.name: MonitorConfig.model_validate(monitor.config) for monitor in found}


def behind(connection: Connection, stream_ids: Collection[int] | None = None) -> list[Task]:
    """The monitors with new data, new settings or a new day to process."""
    if stream_ids is None:
        rows = connection.execute(_BEHIND, {"now": now()})
    else:
        rows = connection.execute(_BEHIND_OF, {"now": now(), "streams": [*stream_ids]})
    return [Task("advance" if row.long_attempts is None else "calibrate", row.id) for row in rows]


def put(
    connection: Connection, stream: Stream, name: str, config: MonitorConfig, is_large: bool = False
) -> tuple[Monitor, bool]:
    """Create or change a monitor. Returns it, and whether it is new.

    The first pass of one that `is_large` is long work. One that has failed is tried again.
    """
    streams.lock(connection, stream)
    columns: dict[str, Any] = {
        "config": config.model_dump(mode="json"),
        "version": 0,
        "status": "warming_up",
        "reason": "waiting for its first pass",
        "details": {},
        "due_at": 0,
        "long_attempts": 0 if is_large else None,
        "updated_at": now(),
    }
    try:
        old = get(connection, stream, name)
    except NotFoundError:
        ours = select(func.count()).where(monitors.c.stream_id == stream.id)
        if connection.execute(ours).scalar_one() >= limits.MONITORS:
            raise ConflictError(f"a stream has at most {limits.MONITORS} monitors") from None
        new = {"stream_id": stream.id, "name": name}
        new |= dict.fromkeys(("revision", "computed_version", "steps", "seconds"), 0)
        connection.execute(insert(monitors).values(columns | new))
        return get(connection, stream, name), True
    if old.config != columns["config"] or old.status == "failed":
        # What it has seen decides what is news, and whether its checkpoints are still of use.
        kept = ("seen", "floor", "floor_settings", *["heavy"] * (old.config == columns["config"]))
        columns["details"] = {key: old.details[key] for key in kept if key in old.details}
        change = update(monitors).where(monitors.c.id == old.id)
        connection.execute(change.values(revision=monitors.c.revision + 1, **columns))
    return get(connection, stream, name), False


def claim(connection: Connection, monitor: Monitor, **columns: Any) -> bool:
    """Write to a monitor only if nobody has since it was read. The first write of any result."""
    return note(connection, monitor, revision=monitor.revision + 1, updated_at=now(), **columns)


def note(connection: Connection, monitor: Monitor, **columns: Any) -> bool:
    """The same without outdating a pass that is under way."""
    values = {"its_id": monitor.id, "its_revision": monitor.revision, **columns}
    return connection.execute(_UNLESS_CHANGED, values).rowcount == 1
