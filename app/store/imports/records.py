"""The record of each accepted request."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Annotated, Any, Literal, NamedTuple

from sqlalchemy import BigInteger, ColumnElement, Row, delete, insert, literal, select, update

from app.compression import pack, unpack
from app.store.errors import NotFoundError
from app.store.imports import traces
from app.store.keys import Key
from app.store.observations.marks import Trace
from app.store.observations.writing import Written
from app.store.sql import import_tables, moments, tables
from app.store.sql.database import Connection, now
from app.store.sql.import_tables import imports, mirrors, refused_rows
from app.store.streams import Stream
from core.results.records import Moment, TypedDict, about
from core.streams.calendar import DAY

UNDO_DAYS = 30
"""For which an import can be undone, its refused rows are kept, and any but a file is listed."""
FILE_DAYS = 400
"""For which a file is listed."""
AT_ONCE = 10_000

Kind = Literal["file", "rows", "messages"]
_WRITTEN = ("created", "updated", "unchanged", "filtered", "withdrawn")
_ADD = insert(imports).returning(imports.c.id)
_NAMED = select(imports, tables.streams.c.name.label("stream")).join(tables.streams)


@dataclass(frozen=True, slots=True)
class About:
    """What only the reader of a request knows of it."""

    by: str
    """The name of the key."""
    source: str | None = None
    file: str | None = None
    digest: str | None = None
    plan: dict[str, Any] | None = None
    received: int = 0
    rejected: int = 0
    filtered: int = 0
    refused: Iterable[tuple[int | None, str | None, str]] = ()
    """Each refused row's number, field and reason. None may quote a cell of a line list."""


class Import(TypedDict):
    """An accepted request, as far as it concerns one stream."""

    id: int
    stream: str
    at: Moment
    by: Annotated[str, about("The name of the key that sent it.")]
    kind: Annotated[Kind, about("A `file` has a name or a plan. `messages` are HL7 or FHIR.")]
    source: str | None
    file: str | None
    digest: str | None
    mapping: Annotated[dict[str, Any] | None, about("The plan that it was read by.")]
    received: int
    created: int
    updated: int
    unchanged: int
    rejected: int
    filtered: int
    withdrawn: int
    can_undo: bool
    undone_at: Moment | None
    undone_by: str | None


class Entry(NamedTuple):
    """An import before it is stored."""

    kind: Kind
    sender: str
    facts: dict[str, Any]
    refused: list[bytes]

    @classmethod
    def of(cls, said: About, scope: list[Any] | None = None) -> "Entry":
        """A `scope` is the first and last period or time, and the sources, that it replaces."""
        names = "source", "file", "digest", "plan", "received", "rejected", "filtered"
        facts = {name: getattr(said, name) for name in names} | {"scope": scope}
        rows = iter(said.refused)
        refused = [*map(pack, iter(lambda: [*islice(rows, AT_ONCE)], []))]
        return cls("file" if said.file or said.plan else "rows", said.by, facts, refused)


def add(
    connection: Connection, stream: Stream, entry: Entry, written: Written, trace: Trace
) -> int:
    row: dict[str, Any] = {"stream_id": stream.id, "created_at": now(), "kind": entry.kind}
    row |= {
        "sender": entry.sender,
        "facts": _tallied(entry.facts, written),
        "versions": trace.versions,
    }
    number: int = connection.execute(_ADD, row).scalar_one()
    for part, body in enumerate(entry.refused):
        connection.execute(insert(refused_rows), {"import_id": number, "part": part, "body": body})
    traces.add(connection, number, [traces.packed(trace.marks)] if trace.marks else [])
    return number


def extend(connection: Connection, number: int, trace: Trace, written: Written | None) -> None:
    """By what one more of its parts has done."""
    if row := connection.execute(select(imports).where(imports.c.id == number)).first():
        whole = Trace(versions=row.versions)
        for span in trace.versions:
            whole.spans(*span)
        facts = _tallied(row.facts, written) if written else row.facts
        change = update(imports).where(imports.c.id == number)
        connection.execute(change.values(facts=facts, versions=whole.versions))
        traces.add(connection, number, [traces.packed(trace.marks)] if trace.marks else [])


def _tallied(facts: dict[str, Any], written: Written) -> dict[str, Any]:
    sums = {name: facts.get(name, 0) + getattr(written, name) for name in _WRITTEN}
    return {name: value for name, value in (facts | sums).items() if value}


def get(connection: Connection, number: int) -> Row[Any]:
    if (row := connection.execute(_NAMED.where(imports.c.id == number)).first()) is None:
        raise NotFoundError("import", str(number))
    return row


def page(
    connection: Connection, stream: Stream, key: Key, kind: Kind | None, before: int, limit: int
) -> list[tuple[int, Import]]:
    """Newest first, of those that the key may see."""
    query = _NAMED.where(imports.c.stream_id == stream.id, *_seen_by(key))
    query = query.where(imports.c.id < before) if before else query
    query = query.where(imports.c.kind == kind) if kind else query
    rows = connection.execute(query.order_by(imports.c.id.desc()).limit(limit))
    return [(row.id, view(row)) for row in rows]


def is_seen_by(connection: Connection, number: int, key: Key) -> bool:
    query = select(imports.c.id).where(imports.c.id == number, *_seen_by(key))
    return connection.scalar(query) is not None


def _seen_by(key: Key) -> list[ColumnElement[bool]]:
    """Keys of one name are one sender, so that a key can be replaced."""
    if key.role != "write":
        return []
    own_source = [imports.c.facts["source"].as_string() == key.source] if key.source else []
    return [imports.c.sender == key.name, *own_source]


def view(row: Row[Any]) -> Import:
    shown: Any = {name: row.facts.get(name) for name in ("source", "file", "digest")}
    shown |= {name: row.facts.get(name, 0) for name in ("received", "rejected", *_WRITTEN)}
    shown |= {"id": row.id, "stream": row.stream, "at": moments.text(row.created_at)}
    shown |= {"by": row.sender, "kind": row.kind, "mapping": row.facts.get("plan")}
    shown |= {"undone_at": moments.text(row.undone_at), "undone_by": row.undone_by}
    found: Import = shown | {"can_undo": why_it_stays(row) is None}
    return found


def why_it_stays(row: Row[Any]) -> str | None:
    if row.undone_at:
        return f"it was undone at {moments.text(row.undone_at)}"
    if row.kind == "messages":
        return "hospital messages are linked with each other; their sender must cancel them"
    if row.created_at < undoable_since():
        return f"it is more than {UNDO_DAYS} days old"
    return None


def undoable_since() -> int:
    return now() - UNDO_DAYS * DAY


def settled_version(connection: Connection, stream: Stream) -> int:
    """No value of this version or an earlier one can still be undone."""
    recent = imports.c.stream_id == stream.id, imports.c.created_at >= undoable_since()
    query = select(imports.c.versions).where(*recent).order_by(imports.c.id).limit(1)
    versions = connection.scalar(query)
    return int(versions[0][0] if versions else stream.version)


def standing_plans(
    connection: Connection, stream: Stream, source: str | None
) -> Iterator[dict[str, Any]]:
    """Of the source's files that have not been undone, the latest first."""
    files = imports.c.stream_id == stream.id, imports.c.kind == "file"
    query = select(imports.c.facts).where(*files, imports.c.undone_at.is_(None))
    for facts in connection.scalars(query.order_by(imports.c.id.desc()).limit(1000)).all():
        if facts.get("source") == source and "plan" in facts:
            yield facts["plan"]


def refused(connection: Connection, number: int) -> Iterator[list[Any]]:
    query = select(refused_rows.c.body).where(refused_rows.c.import_id == number)
    for body in connection.scalars(query.order_by(refused_rows.c.part)).all():
        yield from unpack(body)


def expire_some(connection: Connection, stream: Stream, time: int) -> bool:
    """Of those that came before this time. Returns whether more may be left."""
    return _delete_some(connection, imports.c.stream_id == stream.id, imports.c.created_at < time)


def prune_some(connection: Connection) -> bool:
    """Returns whether more may be left."""
    old = undoable_since()
    # Ids rise with time, so this spares a look at all the recent ones.
    recent = select(imports.c.id).where(imports.c.created_at >= old).order_by(imports.c.id)
    first = literal(connection.scalar(recent.limit(1)) or 1 << 62, BigInteger)
    for table in (import_tables.traces, refused_rows):
        connection.execute(delete(table).where(table.c.import_id < first))
    outdated = select(mirrors.c.stream_id).where(mirrors.c.created_at < old)
    connection.execute(delete(mirrors).where(mirrors.c.stream_id.in_(outdated)))
    is_over = (imports.c.kind != "file") | (imports.c.created_at < now() - FILE_DAYS * DAY)
    return _delete_some(connection, imports.c.id < first, is_over)


def _delete_some(connection: Connection, *conditions: ColumnElement[bool]) -> bool:
    some = select(imports.c.id).where(*conditions).limit(AT_ONCE)
    return connection.execute(delete(imports).where(imports.c.id.in_(some))).rowcount == AT_ONCE
