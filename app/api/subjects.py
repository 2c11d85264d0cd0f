"""The outbreak that a request is about, whether its path names the outbreak or an alarm of it."""

from typing import Annotated, NamedTuple

from fastapi import Depends

from app.api.context import Id, Service
from app.api.middleware.access import Caller, require_stream
from app.store import alarms
from app.store.triage import outbreaks


class Subject(NamedTuple):
    stream: str
    outbreak: str
    alarm: str | None = None


def _of_outbreak(id: Id, service: Service, caller: Caller) -> Subject:
    with service.database.read_once() as connection:
        row = outbreaks.row_of(connection, id)
    require_stream(caller, row.stream)
    return Subject(row.stream, row.public_id)


def _of_alarm(id: Id, service: Service, caller: Caller) -> Subject:
    with service.database.read_once() as connection:
        row = alarms.row_of(connection, id)
    require_stream(caller, row.stream)
    return Subject(row.stream, row.outbreak, id)


OfOutbreak = Annotated[Subject, Depends(_of_outbreak)]
OfAlarm = Annotated[Subject, Depends(_of_alarm)]
