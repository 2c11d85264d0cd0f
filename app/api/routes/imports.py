"""The history of what a stream was sent, and taking a request back."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Path, Query, Response

from app.api.context import Name, Service
from app.api.files import downloads
from app.api.middleware.access import Audited, Caller, allow, require_stream
from app.api.middleware.problems import declared
from app.api.schemas.paging import Page, Paging
from app.store import audit, streams
from app.store.imports import records, undoing
from app.store.imports.records import Import, Kind
from app.store.imports.undoing import Undone
from app.store.sql.database import Connection

router = APIRouter(tags=["imports"], responses=declared(404))

_REFUSED = ("row", "field", "reason")


class UndoneImport(Import, Undone):
    """An import, and what undoing it does."""


def _named(id: Annotated[int, Path(ge=0, lt=1 << 62)], service: Service, caller: Caller) -> Import:
    with service.database.read() as connection:
        found = records.view(records.get(connection, id))
        require_stream(caller, found["stream"])
        if not records.is_seen_by(connection, id, caller):
            raise HTTPException(403, "this import is another sender's")
    return found


Named = Annotated[Import, Depends(_named)]


@router.get("/streams/{stream}/imports", response_model=Page[Import])
@allow("read", "write")
def list_imports(
    stream: Name, service: Service, caller: Caller, paging: Paging, kind: Kind | None = None
) -> Any:
    """Newest first. A `write` key sees only its own."""
    with service.database.read() as connection:
        stored = streams.get(connection, stream)
        found = records.page(connection, stored, caller, kind, paging.after, paging.fetch)
    return paging.of_numbered(found)


@router.get("/imports/{id}")
@allow("read", "write")
def get_import(found: Named) -> Import:
    """What a request did to its stream."""
    return found


@router.get("/imports/{id}/refused", response_class=Response, responses=downloads.TABLE_RESPONSES)
@allow("read", "write")
def download_refused_rows(found: Named, service: Service) -> Response:
    """Each by its number in the file, as CSV. The rows themselves are not stored."""
    with service.database.read() as connection:
        rows = (
            dict(zip(_REFUSED, r, strict=True)) for r in records.refused(connection, found["id"])
        )
        return downloads.as_csv(f"import-{found['id']}-refused", _REFUSED, rows)


@router.post("/imports/{id}/undo", response_model=UndoneImport, responses=declared(409))
@allow("write")
def undo_import(
    found: Named,
    service: Service,
    audited: Audited,
    dry_run: Annotated[bool, Query(description="Only say what would happen.")] = False,
) -> Any:
    """Remove what it created, and restore what it replaced or withdrew.

    Rows that a later import has corrected or repeated stay as they are.
    """

    def note(connection: Connection, done: Undone) -> None:
        detail = {"stream": found["stream"], **done}
        audit.record(connection, audited.key, audited.action, audited.target, detail)

    database, number = service.database, found["id"]
    with database.read() as connection:
        stream = streams.get(connection, found["stream"])
    done = undoing.undo(database, stream, number, audited.key.name, dry_run=dry_run, also=note)
    service.waker.changed(stream.id)
    with database.read_once() as connection:
        return {**records.view(records.get(connection, number)), **done}
