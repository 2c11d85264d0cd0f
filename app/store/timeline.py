"""Timelines, in compressed pages: a late event renumbers every step after it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import orjson
import zstandard
from sqlalchemy import delete, func, select

from app.store.sql.database import Connection, insert_rows
from app.store.sql.tables import timeline
from core.monitors.passes import StepBatch
from core.numerics.arrays import Floats
from core.results import zone_table
from core.results.clusters import Signal
from core.results.steps import Step

_ITEMS = timeline.c["items"]


class StoredPage(NamedTuple):
    position: int
    size: int
    items: bytes
    cells: bytes | None
    signals: int | None


def encode(page: StepBatch) -> StoredPage:
    """The column `cells` has a frame for the regions, which may be empty, and may have a second
    for the zones."""
    cells = None if page.cells is None else _frame(page.cells)
    if page.zones is not None:
        cells = (cells or _frame(np.zeros(0))) + _frame(page.zones)
    items = zstandard.compress(orjson.dumps(page.items), 1)
    signals = sum(len(item["signals"]) for item in page.items if "signals" in item)
    return StoredPage(page.position, len(page.items), items, cells, signals or None)


def _frame(table: Floats) -> bytes:
    return zstandard.compress(table.astype("<f8").tobytes(), 1)


def _table(frame: bytes, rows: int) -> Floats:
    return np.frombuffer(frame, dtype="<f8").reshape(rows, -1).astype(np.float64)


def _items(stored: bytes) -> list[Step]:
    items: list[Step] = orjson.loads(zstandard.decompress(stored))
    return items


def replace_from(
    connection: Connection, monitor_id: int, position: int, pages: Sequence[StoredPage]
) -> None:
    """`position` is that of a checkpoint, which always lies between two pages."""
    ours = timeline.c.monitor_id == monitor_id
    connection.execute(delete(timeline).where(ours, timeline.c.position >= position))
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


def cells(
    connection: Connection, monitor_id: int, position: int, limit: int
) -> Iterator[tuple[Step, Floats]]:
    """Periods' steps, each with its regions' observed and expected counts."""
    for items, stored in _with_cells(connection, monitor_id, position, limit):
        if frame := zstandard.ZstdDecompressor().decompressobj().decompress(stored):
            yield _items(items)[0], _table(frame, 2)


def zones(
    connection: Connection, monitor_id: int, position: int, limit: int
) -> Iterator[tuple[Step, Floats]]:
    """Of a detector of series: periods' steps, each with its `zone_table`."""
    for items, stored in _with_cells(connection, monitor_id, position, limit):
        reader = zstandard.ZstdDecompressor().decompressobj()
        reader.decompress(stored)
        if not reader.unused_data:
            return
        yield _items(items)[0], _table(zstandard.decompress(reader.unused_data), zone_table.ROWS)


def _with_cells(
    connection: Connection, monitor_id: int, position: int, limit: int
) -> list[tuple[bytes, bytes]]:
    query = select(_ITEMS, timeline.c.cells).where(
        timeline.c.monitor_id == monitor_id,
        timeline.c.position.between(position, position + limit - 1),
        timeline.c.cells.is_not(None),
    )
    return [(row[0], row[1]) for row in connection.execute(query.order_by(timeline.c.position))]
