"""Streams."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from fastapi import APIRouter, Body, HTTPException, Response
from pydantic import Field, ValidationError, model_validator

from app.api.context import Name, Service
from app.api.middleware.access import Audited, Caller, allow
from app.api.middleware.problems import declared
from app.api.schemas.paging import Page, Paging
from app.intake.problems import of_validation
from app.store import keys, removal, streams
from core.streams.settings import StreamConfig

router = APIRouter(prefix="/streams", tags=["streams"])

EXAMPLES: dict[str, Any] = {
    "counts": {"value": {"kind": "counts", "map": "city", "period": "day", "clock": "data"}},
    "events": {"value": {"kind": "events", "timezone": "America/New_York"}},
}
_IGNORED = "Ignored, so that a stream can be sent back as it was read."


class Stream(StreamConfig):
    name: str
    version: int = Field(description="Rises with every change to its data.")
    kept_from: date | None = Field(description="Observations before this day have expired.")


class StreamChange(StreamConfig):
    """A setting that is left out stays as it is. Null, or an empty list, clears one."""

    kind: Literal["counts", "events"] | None = Field(None, description="Needed for a new stream.")  # type: ignore[assignment]
    name: str | None = Field(None, description=_IGNORED)
    version: int | None = Field(None, description=_IGNORED)
    kept_from: date | None = Field(None, description=_IGNORED)

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        """They need to only once they are whole."""
        return self

    def over(self, old: StreamConfig | None) -> StreamConfig:
        given = {name: value for name, value in self if name in self.model_fields_set}
        given = {name: given[name] for name in given.keys() & StreamConfig.model_fields}
        stays = dict(old) if old and self.kind in (None, old.kind) else {}
        if old and given.get("map", old.map) != old.map:
            stays = {name: stays[name] for name in stays.keys() - {"coordinates"}}
        try:
            return StreamConfig.model_validate(stays | given)
        except ValidationError as error:
            raise of_validation(error.errors(), None) from None


def view(stream: streams.Stream) -> dict[str, Any]:
    state = {"name": stream.name, "version": stream.version, "kept_from": stream.kept_from}
    return state | stream.config.model_dump()


@router.put("/{stream}", response_model=Stream, responses={201: {"model": Stream}, **declared(409)})
@allow()
def put_stream(
    stream: Name,
    change: Annotated[StreamChange, Body(openapi_examples=EXAMPLES)],
    service: Service,
    audited: Audited,
    response: Response,
) -> Any:
    """Create or change a stream. Once it is in use, its kind, map, period and zone are fixed."""
    with audited.change() as (connection, detail):
        before = next(iter(streams.page(connection, 0, 1, [stream])), None)
        config = change.over(before.config if before else None)
        detail |= config.model_dump(mode="json")
        stored, created = streams.put(connection, stream, config)
        if audited.key.streams is not None:
            _refuse_new_draws(before.config if before else None, stored.config)
    if before and {*before.config.keep} - {*config.keep}:
        service.database.scrub()
    service.waker.changed(stored.id)
    response.status_code = 201 if created else 200
    return view(stored)


def _refuse_new_draws(old: StreamConfig | None, new: StreamConfig) -> None:
    """These settings draw on the feed of messages that all streams share."""
    limited = "a key that is limited to some streams may not"
    if new.case_definition != (old and old.case_definition):
        raise HTTPException(403, f"{limited} set or change a `case_definition`")
    if new.case_definition and old and {*new.keep} - {*old.keep}:
        raise HTTPException(403, f"{limited} `keep` more of hospital messages")


@router.get("", response_model=Page[Stream])
@allow("read")
def list_streams(service: Service, caller: Caller, paging: Paging) -> Any:
    with service.database.read() as connection:
        found = streams.page(connection, paging.after, paging.fetch, caller.streams)
    return paging.of_numbered([(stream.id, view(stream)) for stream in found])


@router.get("/{stream}", response_model=Stream, responses=declared(404))
@allow("read")
def get_stream(stream: Name, service: Service) -> Any:
    with service.database.read() as connection:
        return view(streams.get(connection, stream))


@router.delete("/{stream}", status_code=204, responses=declared(404, 409))
@allow()
def delete_stream(stream: Name, service: Service, audited: Audited) -> None:
    """With all its observations, monitors, alarms, analyses and messages, for good.

    Its open alarms are pushed as retracted. No key that was given it has a later one of its name.
    """
    with audited.change() as (connection, _):
        stored = streams.get(connection, stream)
        monitor_ids = removal.remove_monitors(connection, stored)
    service.cache.drop(monitor_ids)
    removal.remove_stream(service.database, stored)
    service.database.scrub()
    keys.outwait_trust()
