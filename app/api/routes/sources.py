"""The sources that send rows to a stream."""

from typing import Any

from fastapi import APIRouter

from app.api.context import Name, Service
from app.api.middleware.access import allow
from app.api.middleware.problems import declared
from app.api.schemas.paging import Page, Paging
from app.store import streams
from app.store.observations import sources
from app.store.observations.sources import Source

router = APIRouter(prefix="/streams", tags=["streams"])


@router.get("/{stream}/sources", response_model=Page[Source], responses=declared(404))
@allow("read")
def list_sources(stream: Name, service: Service, paging: Paging) -> Any:
    """When each source last reported, its usual rhythm, and whether it is silent."""
    with service.database.read() as connection:
        found = sources.of_stream(connection, streams.get(connection, stream))
    return paging.of_next(found[paging.after :])
