"""An outbreak's line list."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query
from pydantic import Field

from app.api.context import Service
from app.api.files import downloads
from app.api.middleware.access import Audited, allow
from app.api.middleware.problems import declared
from app.api.schemas.paging import Page, Paging
from app.api.subjects import OfAlarm, OfOutbreak
from app.store import alarms, streams
from app.store.triage import line_lists, outbreaks
from app.store.triage.line_lists import Departure, Extent, Line, Subtotal
from core.results import scopes
from core.results.episodes import Episode
from core.results.records import Moment
from core.streams.settings import StreamConfig

router = APIRouter(tags=["alarms"], responses=declared(404))

MOST_DEPARTURES = 1000
_AS_CSV: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {"schema": {"type": "string"}}}}
}
_EXTENTS = "`cluster` is the outbreak in its summary, and `outbreak` is everywhere it has been."


class LineList(Page[Line]):
    cases: int = Field(description="In the whole list.")
    added: int = Field(description="Of those, since `last_look`.")
    removed: int = Field(description="The cases that have left the list since `last_look`.")
    departures: list[Departure] = Field(description=f"The first {MOST_DEPARTURES:,} of them.")
    last_look: Moment | None = Field(
        description="This key's first look, or the one after which it last cleared the marks."
    )
    by_stratum: list[Subtotal]
    by_source: list[Subtotal]


@router.get("/outbreaks/{id}/cases", response_model=LineList, responses=_AS_CSV)
@allow("investigator")
def list_outbreak_cases(
    subject: OfOutbreak,
    service: Service,
    audited: Audited,
    paging: Paging,
    extent: Annotated[Extent, Query(description=_EXTENTS)] = "cluster",
    format: Literal["json", "csv"] = "json",
) -> Any:
    """Its cases as they now stand, or for counts its cells. Every look is in the audit trail."""
    return list_cases(subject, service, audited, paging, extent, format)


@router.get("/alarms/{id}/cases", response_model=LineList, responses=_AS_CSV)
@allow("investigator")
def list_cases(
    subject: OfAlarm,
    service: Service,
    audited: Audited,
    paging: Paging,
    extent: Annotated[
        Literal["cluster", "outbreak", "alarm"],
        Query(description=f"{_EXTENTS} `alarm` is what this alarm's own summary counts."),
    ] = "cluster",
    format: Literal["json", "csv"] = "json",
) -> Any:
    """The cases of the alarm's outbreak."""
    key = audited.key
    with service.database.read(long=True) as connection:
        outbreak = outbreaks.row_of(connection, subject.outbreak)
        stream = streams.get(connection, subject.stream)
        look = line_lists.look_at(stream, Episode.from_json(outbreak.episode))
        cleared = line_lists.last_cleared(connection, outbreak.id, key.id)
        named: Extent = "cluster" if extent == "alarm" else extent
        scope, former = look["scopes"][named], (cleared or look)["scopes"][named]
        if extent == "alarm" and subject.alarm and subject.alarm != outbreak.lead:
            episode = Episode.from_json(alarms.row_of(connection, subject.alarm).episode)
            scope = former = scopes.of_account(episode, stream.config.unit)
        then = (cleared["version"], former) if cleared else None
        found, departures = line_lists.lines(connection, stream, scope, then)
    audited.note(format=format, extent=extent, found=len(found))
    if not paging.after:
        with service.database.write() as connection:
            line_lists.note_look(connection, outbreak.id, key.id, look)
    if format == "csv":
        rows = ({**line, **line.get("kept", {})} for line in found)
        name = f"{stream.name}-{subject.alarm or subject.outbreak}-cases"
        return downloads.as_csv(name, _columns(stream.config), rows)
    return paging.of_next(found[paging.after :]) | {
        "cases": sum(line.get("count", 1) for line in found),
        "added": sum(line.get("added", line["new"]) for line in found),
        "removed": sum(departure["cases"] for departure in departures),
        "departures": departures[:MOST_DEPARTURES],
        "last_look": cleared and cleared["at"],
        "by_stratum": line_lists.breakdown(found, "stratum"),
        "by_source": line_lists.breakdown(found, "source"),
    }


@router.delete("/outbreaks/{id}/cases/marks", status_code=204)
@allow("investigator")
def clear_outbreak_marks(subject: OfOutbreak, service: Service, audited: Audited) -> None:
    """What this key saw at its last look is no longer new to it."""
    with audited.change() as (connection, _):
        its_id = outbreaks.row_of(connection, subject.outbreak).id
        line_lists.clear_marks(connection, its_id, audited.key.id)


@router.delete("/alarms/{id}/cases/marks", status_code=204)
@allow("investigator")
def clear_marks(subject: OfAlarm, service: Service, audited: Audited) -> None:
    """Clear the marks of the alarm's outbreak."""
    clear_outbreak_marks(subject, service, audited)


def _columns(stream: StreamConfig) -> list[str]:
    shared = ["region", "region_name"] if stream.map else []
    shared += ["stratum", "source", "reported_at", "new"]
    if stream.kind == "counts":
        return ["id", "period", "count", *shared, "added"]
    place = ["x", "y"] if stream.coordinates == "planar" else ["lat", "lon"]
    return ["id", "time", *place, *shared, *stream.keep]
