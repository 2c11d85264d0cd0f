"""The sources that send rows to a stream."""

from datetime import date
from typing import Annotated, Any

from fastapi import APIRouter, Path
from pydantic import Field

from app.api.context import PRINTABLE, Name, Service
from app.api.middleware.access import Audited, Caller, allow
from app.api.middleware.problems import declared
from app.api.schemas.paging import Page, Paging
from app.store import streams
from app.store.observations import sources
from app.store.observations.sources import Source
from core.config import Config
from core.streams.reporting_cadence import KEPT, Heard

router = APIRouter(prefix="/streams", tags=["streams"])

SourceName = Annotated[str, Field(pattern=PRINTABLE)]


class Reported(Config):
    source: SourceName
    days: list[date] = Field(max_length=KEPT, description="The newest days of its rows.")


class Reporters(Config):
    sender: SourceName | None = Field(None, description="The source whose own file it is.")
    sources: list[Reported] = Field([], max_length=100_000)


@router.get("/{stream}/sources", response_model=Page[Source], responses=declared(404))
@allow("read")
def list_sources(stream: Name, service: Service, paging: Paging) -> Any:
    """When each source last reported, its usual rhythm, and whether it is silent."""
    with service.database.read() as connection:
        found = sources.of_stream(connection, streams.get(connection, stream))
    return paging.of_next(found[paging.after :])


@router.delete("/{stream}/sources/{source:path}", status_code=204, responses=declared(404))
@allow()
def retire_source(
    stream: Name, source: Annotated[str, Path(pattern=PRINTABLE)], audited: Audited
) -> None:
    """Expect no more reports from it. Its rows stay, and a report for a new day brings it back."""
    with audited.change() as (connection, _):
        sources.retire(connection, streams.get(connection, stream), source)


@router.post("/{stream}/intake/reporters", responses=declared(404))
@allow("write")
def note_reporters(stream: Name, body: Reporters, service: Service, caller: Caller) -> Reporters:
    """Who has reported in a file, for `epivigia send`, which posts only the stream's own rows.

    Sources that the stream does not have, or that are not the key's, are passed over.
    """
    days = {one.source: [day.toordinal() for day in one.days] for one in body.sources}
    with service.database.read() as connection:
        stored = streams.get(connection, stream)
    sources.hear(service.database, stored, Heard(days, body.sender), caller)
    return body
