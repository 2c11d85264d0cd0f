"""The marks that imports have left. They name cases, and so expire and lose fields as those do."""

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any

import orjson
from sqlalchemy import ColumnElement, Select, delete, insert, select, update

from app.compression import pack, unpack
from app.store.sql.database import Connection
from app.store.sql.import_tables import imports, traces

Marks = list[Any]
Packed = dict[str, Any]


def packed(marks: Marks) -> Packed:
    times = (mark[3] for mark in marks if mark[3] is not None)
    keeps = any(mark[0] == "displaced" and mark[4] for mark in marks)
    return {"earliest": min(times, default=None), "has_kept": keeps, "body": pack(marks)}


def add(connection: Connection, import_id: int, parts: Iterable[Packed]) -> None:
    for part in parts:
        connection.execute(insert(traces), part | {"import_id": import_id})


def since(connection: Connection, stream_id: int, import_id: int) -> Iterator[tuple[int, Marks]]:
    """Of that import and all later ones, in the order in which they were made."""
    query = _of(stream_id, imports.c.id >= import_id).order_by(traces.c.id)
    with connection.execute(
        query.add_columns(traces.c.import_id, traces.c.body), execution_options={"yield_per": 100}
    ) as rows:
        for _, owner, body in rows:
            yield owner, unpack(body)


def expire_some(connection: Connection, stream_id: int, before: int) -> bool:
    """Of the marks before this period or time. Returns whether more may be left."""
    found = connection.scalars(_of(stream_id, traces.c.earliest < before).limit(10)).all()
    _rewrite(connection, found, lambda mark: mark[3] is None or mark[3] >= before)
    return bool(found)


def forget_kept(connection: Connection, stream_id: int, names: Collection[str]) -> None:
    def strip(mark: list[Any]) -> bool:
        if mark[0] == "displaced":
            left = {name: v for name, v in orjson.loads(mark[4]).items() if name not in names}
            mark[4] = orjson.dumps(left).decode() if left else None
        return mark[0] != "displaced" or mark[4] is not None

    _rewrite(connection, connection.scalars(_of(stream_id, traces.c.has_kept)).all(), strip)


def _of(stream_id: int, condition: ColumnElement[bool]) -> Select[int]:
    return select(traces.c.id).join(imports).where(imports.c.stream_id == stream_id, condition)


def _rewrite(connection: Connection, ids: Iterable[int], stays: Callable[[Any], bool]) -> None:
    for number in ids:
        ours = traces.c.id == number
        body = connection.scalar(select(traces.c.body).where(ours))
        if marks := [*filter(stays, unpack(body) if body else ())]:
            connection.execute(update(traces).where(ours).values(packed(marks)))
        else:
            connection.execute(delete(traces).where(ours))
