"""Decisions on outbreaks, made there or on one of their alarms, and mutes."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from typing import Annotated, Any

from fastapi import APIRouter, Body
from pydantic import Field

from app.api.context import PRINTABLE, Id, Name, Service, Services
from app.api.middleware.access import Audited, Auditor, allow, require_stream
from app.api.middleware.problems import declared
from app.api.schemas.paging import Page, Paging
from app.api.subjects import OfAlarm, OfOutbreak, Subject
from app.store import alarms, streams
from app.store.alarm_records import AlarmWithHistory, Note, OutbreakWithHistory
from app.store.keys import Label
from app.store.queue import Task
from app.store.sql.database import Connection
from app.store.streams import Stream
from app.store.triage import announcing, mutes, outbreaks
from app.store.triage.decisions import Desk
from app.store.triage.mutes import Mute
from core.config import Config
from core.results.decisions import Verdict

router = APIRouter(tags=["alarms"], responses=declared(404))

_TEXT = r"^[^\x00]*$"


class Acknowledgement(Config):
    note: str | None = Field(
        None, max_length=4000, pattern=_TEXT, description="For its thread of notes."
    )


class NewAssessment(Config):
    """What is left out stays as it was, and null clears it."""

    verdict: Verdict | None = None
    owner: Label | None = Field(None, description="Who looks into it.")
    decision_version: int | None = Field(
        None,
        ge=0,
        description="As you last read it. A field that has changed since is not replaced.",
    )


class NewNote(Config):
    text: str = Field(min_length=1, max_length=4000, pattern=_TEXT)


class NewMute(Config):
    until: date = Field(description="Its last day, at most a year ahead.")
    region: str | None = Field(None, pattern=PRINTABLE, description="Else the whole stream.")
    reason: Label | None = None


Acknowledged = Annotated[Acknowledgement | None, Body(examples=[{"note": "Field team sent"}])]
Assessed = Annotated[NewAssessment, Body(examples=[{"verdict": "confirmed", "owner": "Team B"}])]
Noted = Annotated[NewNote, Body(examples=[{"text": "Three of them ate at one canteen."}])]


@contextmanager
def _changing(
    service: Services, audited: Auditor, name: str, **detail: Any
) -> Iterator[tuple[announcing.Announcer, set[int]]]:
    """An audited change to a stream's outbreaks, and the webhooks to wake once it is stored."""
    require_stream(audited.key, name)
    webhooks: set[int] = set()
    with audited.change(**detail) as (connection, _):
        stream = streams.get(connection, name)
        announcing.lock(connection, stream)
        yield announcing.Announcer(connection, stream, service.settings.public_url), webhooks
    for webhook in webhooks:
        service.waker.ask(Task("deliver", webhook))


@contextmanager
def _deciding(
    service: Services, audited: Auditor, subject: Subject, **detail: Any
) -> Iterator[Desk]:
    """Whatever the decision no longer holds back is then sent."""
    with _changing(service, audited, subject.stream, **detail) as (announcer, webhooks):
        connection = announcer.connection
        # Under the lock, since a pass may have given the alarm an outbreak of its own meanwhile.
        id_ = (
            alarms.row_of(connection, subject.alarm).outbreak if subject.alarm else subject.outbreak
        )
        yield (desk := Desk.at(connection, announcer.stream, id_, audited.key.name))
        webhooks |= announcer.review(desk.ledger)


@contextmanager
def _muting(
    service: Services, audited: Auditor, name: str, **detail: Any
) -> Iterator[tuple[Connection, Stream]]:
    with _changing(service, audited, name, **detail) as (announcer, webhooks):
        yield announcer.connection, announcer.stream
        webhooks |= announcer.review()


def _shown(service: Services, subject: Subject) -> AlarmWithHistory | OutbreakWithHistory:
    with service.database.read() as connection:
        if subject.alarm:
            return alarms.get(connection, subject.alarm, shows_notes=True)
        return outbreaks.get(connection, subject.outbreak, shows_notes=True)


@router.post(
    "/outbreaks/{id}/acknowledge", response_model=OutbreakWithHistory, responses=declared(409)
)
@allow("investigator")
def acknowledge_outbreak(
    subject: OfOutbreak, service: Service, audited: Audited, body: Acknowledged = None
) -> Any:
    """Record that somebody has seen it. Its state does not change."""
    with _deciding(service, audited, subject) as desk:
        desk.acknowledge()
        if body and body.note:
            desk.add_note(body.note)
    return _shown(service, subject)


@router.put(
    "/outbreaks/{id}/assessment", response_model=OutbreakWithHistory, responses=declared(409)
)
@allow("investigator")
def assess_outbreak(subject: OfOutbreak, body: Assessed, service: Service, audited: Audited) -> Any:
    """A dismissed outbreak leaves the to-do list and is not pushed, until it grows markedly."""
    given: Any = body.model_dump(exclude_unset=True, exclude={"decision_version"})
    with _deciding(service, audited, subject, **given) as desk:
        desk.assess(given, body.decision_version)
    return _shown(service, subject)


@router.post("/outbreaks/{id}/notes", status_code=201, response_model=Note, responses=declared(409))
@allow("investigator")
def add_outbreak_note(subject: OfOutbreak, body: Noted, service: Service, audited: Audited) -> Any:
    """Only investigators and admins see notes, and no message holds them."""
    with _deciding(service, audited, subject) as desk:
        return desk.add_note(body.text)


@router.post("/alarms/{id}/acknowledge", response_model=AlarmWithHistory, responses=declared(409))
@allow("investigator")
def acknowledge(
    subject: OfAlarm, service: Service, audited: Audited, body: Acknowledged = None
) -> Any:
    """Acknowledge the alarm's outbreak."""
    return acknowledge_outbreak(subject, service, audited, body)


@router.put("/alarms/{id}/assessment", response_model=AlarmWithHistory, responses=declared(409))
@allow("investigator")
def assess(subject: OfAlarm, body: Assessed, service: Service, audited: Audited) -> Any:
    """Assess the alarm's outbreak."""
    return assess_outbreak(subject, body, service, audited)


@router.post("/alarms/{id}/notes", status_code=201, response_model=Note, responses=declared(409))
@allow("investigator")
def add_note(subject: OfAlarm, body: Noted, service: Service, audited: Audited) -> Any:
    """Add a note to the alarm's outbreak."""
    return add_outbreak_note(subject, body, service, audited)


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
    """Outbreaks there are stored as ever. When it ends, subscribers are told what they missed."""
    detail = body.model_dump(mode="json")
    with _muting(service, audited, stream, **detail) as (connection, stored):
        return mutes.add(connection, stored, body.region, body.until, body.reason, audited.key.name)


@router.delete("/streams/{stream}/mutes/{id}", status_code=204)
@allow("investigator")
def end_mute(stream: Name, id: Id, service: Service, audited: Audited) -> None:
    with _muting(service, audited, stream) as (connection, stored):
        mutes.remove(connection, stored, id)
