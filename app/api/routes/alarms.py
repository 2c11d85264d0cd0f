"""Alarms."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query

from app.api.context import PRINTABLE, Id, Service
from app.api.files import downloads, exports
from app.api.middleware.access import Caller, allow, require_stream
from app.api.middleware.problems import declared
from app.api.schemas.paging import HistoryPaging, Page, Paging
from app.store import alarms
from app.store.alarm_records import Alarm, AlarmWithHistory
from core.results.decisions import Verdict
from core.results.news import AlarmState
from core.results.outbreaks import Attention
from core.streams.settings import NAME

router = APIRouter(prefix="/alarms", tags=["alarms"])


@router.get("", response_model=Page[Alarm], responses=downloads.RESPONSES)
@allow("read")
def list_alarms(
    service: Service,
    caller: Caller,
    paging: Paging,
    stream: Annotated[str | None, Query(pattern=NAME)] = None,
    monitor: Annotated[str | None, Query(pattern=NAME)] = None,
    region: Annotated[str | None, Query(pattern=PRINTABLE)] = None,
    state: AlarmState | None = None,
    verdict: Verdict | None = None,
    attention: Attention | None = None,
    sort: Annotated[
        Literal["created_at", "rarity_days"],
        Query(description="The oldest first, or the rarest first."),
    ] = "created_at",
    format: downloads.Format = "json",
) -> Any:
    """In the order in which they were raised, or by rarity."""
    rarest_first = sort == "rarity_days"
    wanted = alarms.Filter(
        stream,
        monitor,
        region,
        state,
        caller.streams,
        rarest_first,
        verdict,
        attention,
        caller.sees_cases,
    )
    with service.database.read(long=format != "json") as connection:
        if format != "json":
            return exports.of_alarms(connection, wanted, format)
        return paging.of_numbered(alarms.page(connection, wanted, paging.after, paging.fetch))


@router.get(
    "/{id}",
    response_model=AlarmWithHistory,
    responses=declared(404),
)
@allow("read")
def get_alarm(id: Id, service: Service, caller: Caller, paging: HistoryPaging) -> Any:
    """With its latest changes. `cursor` leads to earlier ones."""
    with service.database.read() as connection:
        alarm = alarms.get(
            connection, id, paging.after, paging.limit, shows_notes=caller.sees_cases
        )
    require_stream(caller, alarm["stream"])
    return alarm
