"""Taking an import back, as if it had never been sent.

Its values are removed from each key's history, and the latest that is left stands. A value stays
while a later import that has said the same stands. The work is set aside in parts, as a large
post's is, so it is finished after a crash and the monitors wait for all of it.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import Annotated, Any

from sqlalchemy import Row, false, or_, select, union, update

from app.compression import pack
from app.store import streams
from app.store.errors import ConflictError
from app.store.imports import plans, records, reverting, traces
from app.store.imports.histories import Cover, Note
from app.store.imports.reverting import Step
from app.store.messages import statements
from app.store.observations import staging, writing
from app.store.observations.marks import is_within
from app.store.observations.staging import Part
from app.store.sql.database import Connection, Database, now
from app.store.sql.import_tables import imports
from app.store.streams import Stream
from core.results.records import TypedDict, about
from core.streams.column_mapping import ColumnMapping
from core.streams.reporting_cadence import KEPT, days_by_source

_Key = tuple[Any, ...]
_MOST_SPANS = 200
"""In one query."""


class Undone(TypedDict):
    """What became of the rows that an import had changed."""

    removed: int
    restored: Annotated[int, about("To what they were before it replaced or withdrew them.")]
    left: Annotated[int, about("As they are, since a later import has corrected or repeated them.")]


def undo(
    database: Database,
    stream: Stream,
    number: int,
    by: str,
    *,
    dry_run: bool = False,
    also: Callable[[Connection, Undone], None] | None = None,
) -> Undone:
    """`also` runs in the transaction that accepts it."""
    tally, lost, parts = Counter[str](), defaultdict[str, list[int]](list), []
    when = writing.kind_of(stream).when
    with staging.whole_view(database, stream) as connection:
        seen = staging.turn(connection, stream)
        for step in _steps(connection, stream, _undoable(connection, number)):
            dated = set()
            for one in reverting.worked_out(connection, stream, step):
                tally[one.outcome] += 1
                gone = (row for v, row in one.before.items() if row and one.after.get(v) != row)
                dated |= {(row.source, row.reported_at, getattr(row, when)) for row in gone}
            for source, days in days_by_source(stream.config, dated).items():
                lost[source] = sorted({*lost[source], *days})[-KEPT:]
            parts.append(Part("revert", pack(step)))
    done = Undone(removed=tally["removed"], restored=tally["restored"], left=tally["left"])
    if dry_run:
        return done
    with database.write() as connection:
        streams.lock(connection, stream)
        facts = _undoable(connection, number).facts
        staging.claim(connection, stream, seen)
        change = update(imports).where(imports.c.id == number)
        connection.execute(change.values(undone_at=now(), undone_by=by))
        if plan := facts.get("plan"):
            plans.take_back(connection, stream, facts.get("source"), ColumnMapping(**plan))
        ours = staging.add(connection, stream, [*parts, Part("settle", pack(lost))], None)
        if also:
            also(connection, done)
    staging.drain(database, stream.id, ours, writing.Written(0), None)
    return done


def _undoable(connection: Connection, number: int) -> Row[Any]:
    if cause := records.why_it_stays(row := records.get(connection, number)):
        raise ConflictError(f"import {number} cannot be undone: {cause}")
    return row


def _steps(connection: Connection, stream: Stream, target: Row[Any]) -> Iterator[Step]:
    ours = select(imports.c.id, imports.c.versions).where(imports.c.stream_id == stream.id)
    recent = ours.where(imports.c.created_at >= records.undoable_since())
    undone = {
        row.id: row.versions for row in connection.execute(recent.where(imports.c.undone_at > 0))
    }
    undone[target.id] = target.versions
    spans = [span for span in chain(*undone.values()) if span[0] < span[1]]
    notes, whole, named = defaultdict[_Key, list[Note]](list), defaultdict(list), set[_Key]()
    for owner, marks in traces.since(connection, stream.id, min(undone)):
        stands = owner not in undone
        for what, key, version, _, detail in marks:
            if what == "repeated" and not (stands and is_within(version, spans)):
                continue
            if not key:
                whole[owner].append(version)
                continue
            notes[tuple(key)].append(Note(what, version, detail, stands))
            if not stands and what != "displaced":
                named.add(tuple(key))
    scope = imports.c.facts["scope"]
    later = ours.add_columns(scope).where(imports.c.id > min(undone), imports.c.id.not_in(undone))
    covers = [
        Cover(versions[0][0], versions[-1][1], whole[owner], its)
        for owner, versions, its in connection.execute(
            later.where(scope.as_string().is_not(None) | imports.c.id.in_(whole))
        )
    ]
    keys = _keys(connection, stream, spans, named)
    while some := [*islice(keys, staging.PART)]:
        yield {"spans": spans, "covers": covers, "keys": [(k, notes.get(k, ())) for k in some]}


def _keys(
    connection: Connection, stream: Stream, spans: list[list[int]], named: set[_Key]
) -> Iterator[_Key]:
    """Those with a value of these versions, and the `named`."""
    kind = writing.kind_of(stream)
    if len(spans) > _MOST_SPANS:  # a key that has none of them is left as it is
        spans = [[min(spans)[0], max(spans)[1]]]
    has_messages = stream.config.kind == "events" and statements.any_in(connection, stream)
    queries = []
    for table in (kind.table, kind.earlier):
        is_theirs = or_(false(), *(table.c.version.between(a + 1, b) for a, b in spans))
        if has_messages:  # one that is no case leaves a withdrawal under whatever version there is
            is_theirs &= ~(table.c.retracted & table.c.id.regexp_match(statements.ID))
        key = table.c[1 : 1 + kind.key_length]
        queries.append(select(*key).where(table.c.stream_id == stream.id, is_theirs))
    with connection.execute(union(*queries).execution_options(yield_per=staging.PART)) as rows:
        yield from (key for key in map(tuple, rows) if key not in named)
    yield from sorted(named)
