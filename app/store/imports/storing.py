"""The one way to store rows."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

import polars as pl

from app.store import streams
from app.store.imports import records, traces
from app.store.imports.comparison import Comparison
from app.store.imports.records import About
from app.store.observations import frames, mirror, parts, sources, staging, writing
from app.store.observations.marks import Mark, Trace
from app.store.observations.replacing import Scope
from app.store.observations.staging import Part
from app.store.observations.writing import Action, Written
from app.store.sql.database import Connection, Database
from app.store.streams import Stream

__all__ = ["About", "Comparison", "Scope", "Written", "store"]

_ATTEMPTS = 3

_Also = Callable[[Connection], None] | None


def store(
    database: Database,
    stream: Stream,
    rows: parts.Rows,
    *,
    about: About,
    action: Action = "put",
    scope: Scope | None = None,
    passed_over: pl.DataFrame | None = None,
    more: bool | None = None,
    dry_run: bool = False,
    check: Callable[[Comparison], None] | None = None,
    also: _Also = None,
) -> Written:
    """As one import, in full or not at all.

    Stored rows in the `scope` that are not among the rows are withdrawn. So are the cases that
    the file has but its plan has `passed_over`, each given by its `source`, `id` and `time`.
    `more` says whether the monitors are to wait for further rows; None leaves that as it is.
    `check` may raise to refuse the rows, and is called again if another file gets in between.
    `also` runs in the transaction that accepts them.
    """
    replaced = [*scope.bounds(stream), sorted(scope.sources)] if scope else None
    entry = records.Entry.of(about, replaced)

    def attempt() -> Written:
        with ExitStack() as reading:
            view = staging.whole_view(database, stream) if scope else database.read(long=True)
            connect = partial(reading.enter_context, view)
            found = Comparison(connect, stream, rows, action, scope, passed_over)
            if check:
                check(found)
            if dry_run:
                return found.tallies
            is_small = len(rows) + len(found.withdrawals) <= staging.MOST_AT_ONCE
            accept = (_small if is_small else _large)(found, entry, more, also)
            del found
        return accept(database)

    for _ in range(_ATTEMPTS - 1):
        with suppress(staging.OvertakenError):
            return attempt()
    return attempt()


def _small(
    found: Comparison, entry: records.Entry, more: bool | None, also: _Also
) -> Callable[[Database], Written]:
    """Returns what stores it, in one transaction."""
    stream, gone = found.stream, parts.as_rows(found.stream, found.withdrawals)
    both: dict[Action, list[Any]] = {found.action: parts.as_rows(stream, found.rows)}
    both["withdraw"] = gone
    steps = [(action, rows) for action, rows in both.items() if rows]
    seen = staging.turn(found.connection, stream) if found.scope else None

    def accept(database: Database) -> Written:
        written, trace = Written(stream.version, withdrawn=len(gone)), Trace()
        with database.write() as connection:
            if seen is not None or not steps:
                written.version = streams.lock(connection, stream).version
                trace.spans(written.version, written.version)
            if seen is not None:
                staging.claim(connection, stream, seen)
            for action, rows in steps:
                writing.write(connection, stream, [rows], written, action=action, trace=trace)
            written.import_id = records.add(connection, stream, entry, written, trace)
            if steps and staging.has_parts(connection, stream):
                copies = (Part(action, parts.packed(rows)) for action, rows in steps)
                staging.add(connection, stream, copies, written.import_id, are_copies=True)
            if more is not None:
                streams.hold(connection, stream.id, more)
            if also:
                also(connection)
        return written

    return accept


def _large(
    found: Comparison, entry: records.Entry, more: bool | None, also: _Also
) -> Callable[[Database], Written]:
    """Returns what sets its parts aside, and then stores them."""
    stream, as_read, total = found.stream, found.as_read, len(found.rows)
    found.refuse_long_span()
    new, same, rest = found.sorted
    rests_on_view = found.scope is not None or len(same) > 0
    seen = staging.turn(found.connection, stream) if rests_on_view else None
    gone = frames.of(stream, found.withdrawals)
    cut = partial(frames.in_parts, stream)
    bodies = [
        *(Part("create", parts.packed(part)) for part in cut(new, staging.NEW_PART)),
        *(Part(found.action, parts.packed(part)) for part in cut(rest, staging.PART)),
        *(Part("withdraw", parts.packed(part)) for part in cut(gone, staging.PART)),
    ]
    repeats, copy = [*map(traces.packed, _repeats(found))], found.new_mirror()
    heard = frames.latest_days(stream, found.frame)
    written = Written(stream.version, unchanged=len(same), withdrawn=len(gone))

    def accept(database: Database) -> Written:
        with database.write() as connection:
            locked = streams.lock(connection, stream)
            staging.claim(connection, stream, seen)
            written.version = locked.version
            trace = Trace(versions=[[locked.version, locked.version]])
            written.import_id = records.add(connection, stream, entry, written, trace)
            traces.add(connection, written.import_id, repeats)
            ours = staging.add(connection, stream, bodies, written.import_id)
            sources.note(connection, locked, heard)
            if copy:
                mirror.replace(connection, locked, as_read, copy)
            if also:
                also(connection)
        bodies.clear()
        staging.drain(database, stream.id, ours, written, more)
        # Only after a long stall can a worker have stored some, and how they fared is not known.
        written.unchanged += total - written.rows
        return written

    return accept


def _repeats(found: Comparison) -> Iterator[list[Mark]]:
    """For the rows that are plainly unchanged. A scope says as much by itself."""
    same, stream = found.sorted.same, found.stream
    if found.scope or same.is_empty():
        return
    settled = records.settled_version(found.connection, stream)
    same = same.filter(pl.col("version") > settled)
    if (unspoken := found.unspoken_versions(settled)) is not None:
        is_partial = same["version"].is_in(unspoken.implode())
        if whole := same["version"].filter(~is_partial).unique().to_list():
            yield [Mark("repeated", (), version, None) for version in whole]
        same = same.filter(is_partial)
    for part in same.iter_slices(staging.PART):
        yield [Mark("repeated", row[:-2], *row[-2:]) for row in part.rows()]
