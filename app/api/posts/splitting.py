"""The streams of a file that is split by a column."""

from collections.abc import Iterable

from fastapi import HTTPException

from app.store import audit, splits
from app.store.keys import Key
from app.store.splits import Target
from app.store.sql.database import Database
from app.store.streams import Stream


def targets(
    database: Database, caller: Key, model: Stream, column: str, values: Iterable[str]
) -> dict[str, Target]:
    """The streams of these values, and of earlier ones, that the caller may write to."""
    with database.read() as connection:
        found = splits.targets(connection, model, column, wanted := list(values))
    # One that is made now is covered by whatever covers its template.
    covered = {n: target for n, target in found.items() if target.is_new or caller.covers(n)}
    for name, target in found.items():
        if target.value in wanted and name not in covered:
            raise HTTPException(403, f"this key is limited to other streams than {name}")
        if target.is_new and caller.role != "admin":
            detail = f"there is no stream {name} yet, and only an admin key may make one"
            raise HTTPException(403, f"{detail}; or leave its rows out with where={column}!=VALUE")
    return covered


def create(
    database: Database, caller: Key, model: Stream, found: dict[str, Target]
) -> dict[str, Stream]:
    """All the streams, once the new ones are stored."""
    streams = {name: target.stream for name, target in found.items()}
    if new := [name for name, target in found.items() if target.is_new]:
        with database.write(alone=True) as connection:
            streams |= {name: splits.create(connection, model, found[name]) for name in new}
            path = f"/v1/streams/{model.name}"
            audit.record(connection, caller, "split_stream", path, {"streams": new})
    return streams
