"""Outbreaks: the to-do list, and the record of those that have closed."""

from datetime import date
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query

from app.api.context import PRINTABLE, Id, Service
from app.api.files import downloads, exports
from app.api.middleware.access import Caller, allow, require_stream
from app.api.middleware.problems import declared
from app.api.schemas.paging import HistoryPaging, Page, Paging
from app.store.alarm_records import OutbreakRecord, OutbreakWithHistory
from app.store.triage import outbreaks
from core.results.decisions import Verdict
from core.results.outbreaks import Attention
from core.streams.settings import NAME

router = APIRouter(prefix="/outbreaks", tags=["alarms"], responses=declared(404))


@router.get("", response_model=Page[OutbreakRecord], responses=downloads.RESPONSES)
@allow("read")
def list_outbreaks(
    service: Service,
    caller: Caller,
    paging: Paging,
    state: Literal["open", "resolved", "retracted", "all"] = "open",
    stream: Annotated[str | None, Query(pattern=NAME, description="Else all.")] = None,
    region: Annotated[str | None, Query(pattern=PRINTABLE)] = None,
    verdict: Verdict | None = None,
    attention: Attention | None = None,
    owner: Annotated[str | None, Query(pattern=PRINTABLE)] = None,
    since: Annotated[date | None, Query(description="It had not ended before this day.")] = None,
    q: Annotated[
        str,
        Query(
            pattern=PRINTABLE,
            max_length=200,
            description="Words that must all be in its summary, stream, owner or notes.",
        ),
    ] = "",
    format: downloads.Format = "json",
) -> Any:
    """First come the open ones that are new or have grown, then the rest of the to-do list, then
    those that are dismissed or muted. Within each, the rarest comes first. Closed ones follow,
    the latest first.
    """
    if stream:
        require_stream(caller, stream)
    only = [stream] if stream else caller.streams
    its_state = None if state == "all" else state
    wanted = outbreaks.Filter(
        its_state, only, region, verdict, attention, owner, since, q, caller.sees_cases
    )
    with service.database.read(long=format != "json") as connection:
        if format != "json":
            return exports.of_outbreaks(connection, wanted, format)
        return paging.of_next(outbreaks.page(connection, wanted, paging.after, paging.fetch))


@router.get("/{id}", response_model=OutbreakWithHistory)
@allow("read")
def get_outbreak(id: Id, service: Service, caller: Caller, paging: HistoryPaging) -> Any:
    """With all its alarms, and its latest history. `cursor` leads to earlier history."""
    with service.database.read() as connection:
        outbreak = outbreaks.get(
            connection, id, paging.after, paging.limit, shows_notes=caller.sees_cases
        )
    require_stream(caller, outbreak["stream"])
    return outbreak
