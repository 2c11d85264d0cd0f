"""The plans that a stream's files follow."""

from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import BaseModel

from app.api import ownership
from app.api.context import Name, Service
from app.api.middleware.access import Audited, Caller, allow
from app.api.middleware.problems import declared
from app.api.schemas.paging import Page
from app.store import streams
from app.store.imports import plans
from app.store.keys import Key
from app.store.observations import owners
from app.store.sql.database import Connection
from app.store.streams import Stream
from core.streams.column_mapping import ColumnMapping, Value

router = APIRouter(prefix="/streams/{stream}/plans", tags=["observations"], responses=declared(404))

Source = Annotated[
    Value | None, Query(description="Empty for no source. Else all that this key may send as.")
]


class Pinned(BaseModel):
    source: str
    plan: ColumnMapping


def _sources(connection: Connection, stream: Stream, caller: Key, source: str | None) -> list[str]:
    if source is not None:
        ownership.require(connection, stream, caller, [source])
        return [source]
    own = owners.sources_of(connection, stream, caller)
    return [name for name in plans.sources(connection, stream) if own is None or name in own]


@router.get("", response_model=Page[Pinned])
@allow("write")
def list_plans(stream: Name, service: Service, caller: Caller, source: Source = None) -> Any:
    """How each source's accepted files were read, the latest first. Its next file follows one."""
    with service.database.read() as connection:
        stored = streams.get(connection, stream)
        items = [
            {"source": name, "plan": plan}
            for name in _sources(connection, stored, caller, source)
            for plan in plans.of(connection, stored, name)
        ]
    return {"items": items, "next": None}


@router.delete("", status_code=204)
@allow("write")
def forget_plans(stream: Name, audited: Audited, source: Source = None) -> None:
    """The next file is then read and questioned afresh. No stored row changes."""
    with audited.change(source=source) as (connection, _):
        stored = streams.get(connection, stream)
        for name in _sources(connection, stored, audited.key, source):
            plans.forget(connection, stored, name)
