"""An alarm's line list."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query
from pydantic import Field

from app.api.context import Id, Service
from app.api.files import downloads
from app.api.middleware.access import Audited, allow, require_stream
from app.api.middleware.problems import declared
from app.api.schemas.paging import Page, Paging
from app.store import alarms, streams
from app.store.triage import line_lists
from app.store.triage.line_lists import Line, Subtotal
from core.results import scopes
from core.results.episodes import Episode
from core.results.records import Moment
from core.streams.settings import StreamConfig

router = APIRouter(tags=["alarms"], responses=declared(404))


class LineList(Page[Line]):
    cases: int = Field(description="In the whole list.")
    added: int = Field(description="Of those, since this key's last look.")
    last_look: Moment | None
    by_stratum: list[Subtotal]
    by_source: list[Subtotal]


@router.get(
    "/alarms/{id}/cases",
    response_model=LineList,
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
)
@allow("investigator")
def list_cases(
    id: Id,
    service: Service,
    audited: Audited,
    paging: Paging,
    extent: Annotated[
        Literal["cluster", "outbreak"],
        Query(description="The cluster in its summary, or everywhere it has been since it began."),
    ] = "cluster",
    format: Literal["json", "csv"] = "json",
) -> Any:
    """Its cases as they now stand, or for counts its cells. Every look is in the audit trail."""
    key = audited.key
    with service.database.read(long=True) as connection:
        alarm = alarms.row_of(connection, id)
        require_stream(key, alarm.stream)
        stream = streams.get(connection, alarm.stream)
        bounds = scopes.of_cluster if extent == "cluster" else scopes.of_outbreak
        scope = bounds(Episode.from_json(alarm.episode), stream.config.unit)
        looks = line_lists.looks(connection, alarm.id, key.id)
        if not paging.after:
            looks = looks.after(stream, scope, is_repeat=format == "csv")
        found = line_lists.lines(connection, stream, scope, looks.previous)
    audited.note(format=format, extent=extent, found=len(found))
    if not paging.after:
        with service.database.write() as connection:
            line_lists.note_looks(connection, alarm.id, key.id, looks)
    if format == "csv":
        rows = ({**line, **line.get("kept", {})} for line in found)
        return downloads.as_csv(f"{stream.name}-{id}-cases", _columns(stream.config), rows)
    return paging.of_next(found[paging.after :]) | {
        "cases": sum(line.get("count", 1) for line in found),
        "added": sum(line.get("added", line["new"]) for line in found),
        "last_look": looks.previous and looks.previous["at"],
        "by_stratum": line_lists.breakdown(found, "stratum"),
        "by_source": line_lists.breakdown(found, "source"),
    }


def _columns(stream: StreamConfig) -> list[str]:
    shared = ["region", "region_name"] if stream.map else []
    shared += ["stratum", "source", "reported_at", "new"]
    if stream.kind == "counts":
        return ["id", "period", "count", *shared, "added"]
    place = ["x", "y"] if stream.coordinates == "planar" else ["lat", "lon"]
    return ["id", "time", *place, *shared, *stream.keep]
