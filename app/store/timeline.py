"""Timelines, in compressed pages: a late event renumbers every step after it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import orjson
import zstandard
from sqlalchemy import bindparam, delete, func, select

from app.store.sql.database import Connection
from app.store.sql.inserts import insert_rows
from app.store.sql.tables import timeline
from core.monitors.passes import StepBatch
from core.numerics.arrays import Floats
from core.results import zone_table
from core.results.clusters import Signal
from core.results.steps import Step
from core.results.tables import Tables

_ITEMS = timeline.c["items"]
_DELETE_FROM = delete(timeline).where(
    timeline.c.monitor_id == bindparam("monitor"), timeline.c.position >= bindparam("first")
)


class StoredPage(NamedTuple):
    position: int
    size: int
    items: bytes
    cells: bytes | None
    signals: int | None


def encode(page: StepBatch) -> StoredPage:
    """The column `cells` has a frame for each table, in order. One that is lacking has an empty
    frame, or none if it is the last."""
    tables = [table for pair in page.tables for table in pair]
    cells = b"".join(map(_frame, tables[:-1] if tables and tables[-1] is None else tables)) or None
    items = zstandard.compress(orjson.dumps(page.items), 1)
    signals = sum(len(item["signals"]) for item in page.items if "signals" in item)
    return StoredPage(page.position, len(page.items), items, cells, signals or None)


def _frame(table: Floats | None) -> bytes:
    return zstandard.compress(b"" if table is None else table.astype("<f8").tobytes(), 1)


def _tables(stored: bytes) -> list[Tables]:
    tables: list[Floats | None] = []
    while stored or len(tables) % 2:
        reader, rows = zstandard.ZstdDecompressor().decompressobj(), (2, zone_table.ROWS)
        frame = np.frombuffer(reader.decompress(stored), dtype="<f8").astype(np.float64)
        tables.append(frame.reshape(rows[len(tables) % 2], -1) if len(frame) else None)
        stored = reader.unused_data
    return list(map(Tables, tables[::2], tables[1::2]))


def _items(stored: bytes) -> list[Step]:
    items: list[Step] = orjson.loads(zstandard.decompress(stored))
    return items


def replace_from(
    connection: Connection, monitor_id: int, position: int, pages: Sequence[StoredPage]
) -> None:
    """`position` is that of a checkpoint, which always lies between two pages."""
    connection.execute(_DELETE_FROM, {"monitor": monitor_id, "first": position})
    insert_rows(connection, timeline, [(monitor_id, *page) for page in pages])


def read(connection: Connection, monitor_id: int, position: int, limit: int) -> list[Step]:
    ours = timeline.c.monitor_id == monitor_id
    holder = select(func.max(timeline.c.position)).where(ours, timeline.c.position <= position)
    query = select(timeline.c.position, _ITEMS).where(
        ours,
        timeline.c.position >= func.coalesce(holder.scalar_subquery(), 0),
        timeline.c.position < position + limit,
    )
    items: list[Step] = []
    for start, stored in connection.execute(query.order_by(timeline.c.position)):
        items += _items(stored)[max(0, position - start) : position + limit - start]
    return items


def delete_before(connection: Connection, monitor_id: int, position: int) -> None:
    ours = timeline.c.monitor_id == monitor_id
    connection.execute(delete(timeline).where(ours, timeline.c.position < position))


def first(connection: Connection, monitor_id: int) -> int:
    """The position of the oldest step that has not expired."""
    query = select(func.min(timeline.c.position)).where(timeline.c.monitor_id == monitor_id)
    return connection.scalar(query) or 0


def signals(
    connection: Connection, monitor_id: int, skip: int, limit: int, newest_first: bool
) -> list[tuple[Step, Signal]]:
    """Each with its step. Those of one step come strongest first."""
    ours = timeline.c.monitor_id == monitor_id
    order = timeline.c.position.desc() if newest_first else timeline.c.position
    pages = select(timeline.c.position, timeline.c.signals).where(ours, timeline.c.signals > 0)
    positions: list[int] = []
    held = 0
    for position, count in connection.execute(pages.order_by(order)).all():
        if not positions and count <= skip:
            skip -= count
        elif held < skip + limit:
            positions.append(position)
            held += count
    query = select(_ITEMS).where(ours, timeline.c.position.in_(positions)).order_by(order)
    found = [
        (item, signal)
        for stored in connection.scalars(query)
        for item in _items(stored)[:: -1 if newest_first else 1]
        for signal in item.get("signals", ())
    ]
    return found[skip : skip + limit]


def length(connection: Connection, monitor_id: int) -> int:
    query = select(timeline.c.position + timeline.c.size).where(timeline.c.monitor_id == monitor_id)
    return connection.scalar(query.order_by(timeline.c.position.desc()).limit(1)) or 0


def tables(
    connection: Connection, monitor_id: int, position: int, limit: int
) -> Iterator[tuple[Step, list[Tables]]]:
    """Periods' steps, each with its tables."""
    query = select(_ITEMS, timeline.c.cells).where(
        timeline.c.monitor_id == monitor_id,
        timeline.c.position.between(position, position + limit - 1),
        timeline.c.cells.is_not(None),
    )
    for items, stored in connection.execute(query.order_by(timeline.c.position)).all():
        yield _items(items)[0], _tables(stored)
