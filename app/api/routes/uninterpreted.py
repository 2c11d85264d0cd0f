"""The values in hospital messages that a stream's case definition could not settle."""

from typing import Any

from fastapi import APIRouter

from app.api.context import Name, Service
from app.api.middleware.access import Audited, allow
from app.api.middleware.problems import declared
from app.api.schemas.paging import Page, Paging
from app.store import streams
from app.store.messages import uninterpreted
from app.store.messages.uninterpreted import UninterpretedValue

router = APIRouter(
    prefix="/streams/{stream}/uninterpreted", tags=["streams"], responses=declared(404)
)


@router.get("", response_model=Page[UninterpretedValue])
@allow("read")
def list_uninterpreted(stream: Name, service: Service, paging: Paging) -> Any:
    """Results and code systems that may have been cases, the most frequent first."""
    with service.database.read() as connection:
        found = uninterpreted.by_stream(connection, [streams.get(connection, stream).name])
    return paging.of_next(found.get(stream, [])[paging.after :])


@router.delete("", status_code=204)
@allow()
def clear_uninterpreted(stream: Name, audited: Audited) -> None:
    """Once they are dealt with. A value that comes again is listed again."""
    with audited.change() as (connection, _):
        uninterpreted.clear(connection, streams.get(connection, stream))
