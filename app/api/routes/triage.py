"""The to-do list, decisions on alarms, and mutes."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from typing import Annotated, Any

from fastapi import APIRouter, Body, Query
from pydantic import AliasChoices, Field

from app.api.context import PRINTABLE, Id, Name, Service, Services
from app.api.middleware.access import Audited, Auditor, Caller, allow, require_stream
from app.api.middleware.problems import declared
from app.api.schemas.paging import Page, Paging
from app.store import alarms, streams
from app.store.alarm_records import AlarmWithHistory, Note, Verdict
from app.store.keys import Label
from app.store.queue import Task
from app.store.sql.database import Connection
from app.store.streams import Stream
from app.store.triage import announcing, decisions, mutes, to_do
from app.store.triage.mutes import Mute
from app.store.triage.to_do import OpenOutbreak
from core.config import Config
from core.streams.settings import NAME

router = APIRouter(tags=["alarms"], responses=declared(404))

_TEXT = r"^[^\x00]*$"


class Acknowledgement(Config):
    note: str | None = Field(None, max_length=4000, pattern=_TEXT)


class NewAssessment(Config):
    """What is left out stays as it was, and null clears it."""

    verdict: Verdict | None = None
    owner: Label | None = Field(None, description="Who looks into it.")


class NewNote(Config):
    text: str = Field(
        min_length=1, max_length=4000, pattern=_TEXT, validation_alias=AliasChoices("text", "note")
    )


class NewMute(Config):
    until: date = Field(description="Its last day, at most a year ahead.")
    region: str | None = Field(None, pattern=PRINTABLE, description="Else the whole stream.")
    reason: Label | None = None


@contextmanager
def _deciding(
    service: Services, audited: Auditor, name: str, **detail: Any
) -> Iterator[tuple[Connection, Stream]]:
    """An audited change to a stream's alarms. Any that it no longer holds back are pushed."""
    require_stream(audited.key, name)
    with audited.change(**detail) as (connection, _):
        stream = streams.get(connection, name)
        announcing.lock(connection, stream)
        yield connection, stream
        webhooks = announcing.Announcer(connection, stream, service.settings.public_url).review()
    for webhook in webhooks:
        service.waker.ask(Task("deliver", webhook))


def _stream_of(service: Services, alarm: str) -> str:
    with service.database.read_once() as connection:
        return str(alarms.row_of(connection, alarm).stream)


def _alarm(service: Services, alarm: str) -> AlarmWithHistory:
    with service.database.read() as connection:
        return alarms.get(connection, alarm)


@router.get("/outbreaks", response_model=Page[OpenOutbreak])
@allow("read")
def list_outbreaks(
    service: Service,
    caller: Caller,
    paging: Paging,
    stream: Annotated[str | None, Query(pattern=NAME, description="Else all.")] = None,
) -> Any:
    """The open alarms, with those that several monitors have raised about one place together.

    First come those that are new or have grown, then the rest of the to-do list, and last those
    that are dismissed or muted. Within each, the rarest comes first.
    """
    if stream:
        require_stream(caller, stream)
    only = [stream] if stream else caller.streams
    with service.database.read() as connection:
        return paging.of_next(to_do.outbreaks(connection, only)[paging.after :])


@router.post("/alarms/{id}/acknowledge", response_model=AlarmWithHistory)
@allow("investigator")
def acknowledge(
    id: Id,
    service: Service,
    audited: Audited,
    body: Annotated[Acknowledgement | None, Body(examples=[{"note": "Field team sent"}])] = None,
) -> Any:
    """Record that somebody has seen it. Its state does not change."""
    with _deciding(service, audited, _stream_of(service, id)) as (connection, _):
        decisions.acknowledge(connection, id, audited.key.name, body.note if body else None)
    return _alarm(service, id)


@router.put("/alarms/{id}/assessment", response_model=AlarmWithHistory)
@allow("investigator")
def assess(
    id: Id,
    body: Annotated[NewAssessment, Body(examples=[{"verdict": "confirmed", "owner": "Team B"}])],
    service: Service,
    audited: Audited,
) -> Any:
    """A dismissed alarm leaves the to-do list and is not pushed, until it grows markedly."""
    given = body.model_dump(exclude_unset=True)
    with _deciding(service, audited, _stream_of(service, id), **given) as (connection, _):
        row = alarms.row_of(connection, id)
        # Naming an owner for a dismissed alarm that has returned does not dismiss it again.
        verdict = None if row.verdict == "dismissed" and row.returned_at else row.verdict
        chosen = given.get("verdict", verdict), given.get("owner", row.owner)
        decisions.assess(connection, id, audited.key.name, *chosen)
    return _alarm(service, id)


@router.post("/alarms/{id}/notes", status_code=201, response_model=Note, responses=declared(409))
@allow("investigator")
def add_note(
    id: Id,
    body: Annotated[NewNote, Body(examples=[{"text": "Three of them ate at one canteen."}])],
    service: Service,
    audited: Audited,
) -> Any:
    """Only investigators and admins see notes, and no message holds them."""
    with _deciding(service, audited, _stream_of(service, id)) as (connection, _):
        return decisions.add_note(connection, id, audited.key.name, body.text)


@router.get("/streams/{stream}/mutes", response_model=Page[Mute])
@allow("read")
def list_mutes(stream: Name, service: Service, paging: Paging) -> Any:
    with service.database.read() as connection:
        found = mutes.of_stream(connection, streams.get(connection, stream))
    return paging.of_next(found[paging.after :])


@router.post(
    "/streams/{stream}/mutes", status_code=201, response_model=Mute, responses=declared(409)
)
@allow("investigator")
def add_mute(stream: Name, body: NewMute, service: Service, audited: Audited) -> Any:
    """Alarms there are stored as ever. Those still open when it ends are pushed then."""
    detail = body.model_dump(mode="json")
    with _deciding(service, audited, stream, **detail) as (connection, stored):
        return mutes.add(connection, stored, body.region, body.until, body.reason, audited.key.name)


@router.delete("/streams/{stream}/mutes/{id}", status_code=204)
@allow("investigator")
def end_mute(stream: Name, id: Id, service: Service, audited: Audited) -> None:
    with _deciding(service, audited, stream) as (connection, stored):
        mutes.remove(connection, stored, id)
