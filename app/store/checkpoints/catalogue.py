"""Checkpoints: where a monitor can resume.

SQL lists them, in the transaction that stores the results they belong to. The pieces of the recent
ones are in Redis. A few also have their pieces in SQL, so that neither an old correction nor an
emptied Redis sends a monitor back to its first step.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sqlalchemy import bindparam, delete, func, select

from app.store.checkpoints.snapshots import Manifest
from app.store.sql.database import Connection
from app.store.sql.inserts import insert_rows
from app.store.sql.tables import checkpoints

_OURS = checkpoints.c.monitor_id == bindparam("monitor")
_OF_MONITOR = (
    # SQLite reads a whole body to say that it is not null, but not to give its length.
    select(*checkpoints.c["position", "horizon", "manifest"], func.length(checkpoints.c.body))
    .where(_OURS)
    .order_by(checkpoints.c.position)
)
_DELETE_OTHERS = delete(checkpoints).where(
    _OURS, checkpoints.c.position.not_in(bindparam("kept", expanding=True))
)


class Checkpoint(NamedTuple):
    position: int
    horizon: int
    """It holds while no data before this time change."""
    manifest: Manifest
    durable: bool


def of_monitor(connection: Connection, monitor_id: int) -> list[Checkpoint]:
    """Oldest first."""
    rows = connection.execute(_OF_MONITOR, {"monitor": monitor_id}).all()
    return [Checkpoint(row[0], row[1], Manifest(row[2]), row[3] is not None) for row in rows]


def holders(connection: Connection) -> set[int]:
    """The monitors that have any."""
    return set(connection.scalars(select(checkpoints.c.monitor_id).distinct()))


def durable_pieces(
    connection: Connection, monitor_id: int, checkpoint: Checkpoint
) -> dict[bytes, bytes]:
    query = select(checkpoints.c.body).where(
        checkpoints.c.monitor_id == monitor_id, checkpoints.c.position == checkpoint.position
    )
    return checkpoint.manifest.split(connection.execute(query).scalar_one())


def replace(
    connection: Connection,
    monitor_id: int,
    kept: Sequence[Checkpoint],
    new: Sequence[Checkpoint],
    pieces: Mapping[bytes, bytes],
) -> None:
    positions = [checkpoint.position for checkpoint in kept]
    connection.execute(_DELETE_OTHERS, {"monitor": monitor_id, "kept": positions})
    rows = [
        (
            monitor_id,
            position,
            horizon,
            manifest.encoded,
            manifest.join(pieces) if durable else None,
        )
        for position, horizon, manifest, durable in new
    ]
    insert_rows(connection, checkpoints, rows)
