"""The steps of undoing an import, each for a transaction's worth of keys."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from sqlalchemy import update

from app.store import changes
from app.store.imports import histories, rhythms
from app.store.imports.histories import Cover, Note, Undoing, Values
from app.store.observations import writing
from app.store.observations.feed import StoredFeed
from app.store.observations.overtaken import values_of
from app.store.sql import tables
from app.store.sql.database import Connection, large_cache
from app.store.sql.import_tables import forget_mirror
from app.store.sql.inserts import delete_rows, insert_rows
from app.store.streams import Stream
from core.streams.observations import Count

Step = dict[str, Any]
"""The `spans` and `covers` of an `Undoing`, and some `keys`, each with its notes."""


class Reverted(NamedTuple):
    key: tuple[Any, ...]
    before: Values
    after: Values

    has_earlier: bool

    @property
    def outcome(self) -> str:
        was, now = map(histories.standing, (self.before, self.after))
        return "left" if was == now else "removed" if now is None else "restored"


def worked_out(connection: Connection, stream: Stream, step: Step) -> Iterator[Reverted]:
    """It only reads."""
    kind, undoing = (
        writing.kind_of(stream),
        Undoing(step["spans"], [*map(Cover._make, step["covers"])]),
    )
    notes = {tuple(key): [*map(Note._make, its)] for key, its in step["keys"]}
    found: dict[tuple[Any, ...], Values] = defaultdict(dict)
    with_earlier = set()
    for table in (kind.earlier, kind.table):
        for *fields, version in values_of(connection, stream, table, notes, *table.c[1:]):
            if (key := tuple(fields[: kind.key_length])) not in notes:
                continue
            value = kind.make(fields)
            if table is kind.earlier:
                value = _as_it_stood(value, version, notes[key])
                with_earlier.add(key)
            found[key][version] = value
    for key, before in found.items():
        if any(map(stream.has_expired, _times(stream, [histories.standing(before)]))):
            continue
        after = undoing.leaves(key, before, notes[key])
        has_expired = any(map(stream.has_expired, _times(stream, [histories.standing(after)])))
        yield Reverted(key, before, {} if has_expired else after, key in with_earlier)


def _as_it_stood(value: Any, version: int, notes: list[Note]) -> Any:
    marked = [note for note in notes if note.what == "displaced" and note.version == version]
    if isinstance(value, Count):
        return value if marked or not writing.is_blank(value) else None
    return value._replace(kept=marked[-1].detail) if marked else value


def revert(connection: Connection, stream: Stream, step: Step) -> None:
    kind, earlier, current, times = writing.kind_of(stream), [], [], list[int]()
    with large_cache(connection):
        changed = [one for one in worked_out(connection, stream, step) if one.before != one.after]
        for key, before, after, _ in changed:
            times += _times(stream, [*before.values(), *after.values()])
            for version, value in after.items():
                if value is None:
                    earlier.append((stream.id, *key, None, None, None, None, version))
                elif version == max(after):
                    current.append((stream.id, *value, version))
                else:
                    bare = value if isinstance(value, Count) else value._replace(kept=None)
                    earlier.append((stream.id, *bare, version))
        # Most keys of a first load have no earlier value to delete.
        had_earlier = [one for one in changed if one.has_earlier]
        delete_rows(connection, kind.earlier, [(stream.id, *one.key) for one in had_earlier])
        delete_rows(connection, kind.table, [(stream.id, *one.key) for one in changed])
        insert_rows(connection, kind.earlier, earlier)
        insert_rows(connection, kind.table, current)
    if changed:
        forget_mirror(connection, stream.id)
    if times := [time for time in times if not stream.has_expired(time)]:
        writing.begin_version(connection, stream, times, writing.Written(0), checked=True)
    elif changed:
        changes.record(connection, stream.id, writing.AFTER_ALL)


def settle(connection: Connection, stream: Stream, lost: dict[str, list[int]]) -> None:
    """The last step. Each source has `lost` some rows of these days."""
    first, last = StoredFeed(connection, stream).extent() or (None, None)
    change = update(tables.streams).where(tables.streams.c.id == stream.id)
    connection.execute(change.values(first_time=first, last_time=last))
    rhythms.restore(connection, stream, lost)


def _times(stream: Stream, values: list[Any]) -> list[int]:
    return writing.times_of(stream, filter(None, values))
