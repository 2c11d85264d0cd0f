"""Webhooks."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Body
from pydantic import BaseModel, Field

from app.api.context import Id, Service
from app.api.middleware.access import Audited
from app.api.middleware.problems import declared
from app.api.schemas.document import as_stored
from app.api.schemas.paging import Page, Paging
from app.api.schemas.webhook_bodies import AnyMessage
from app.notify.registry import CHANNELS, channel_of
from app.store import grants, webhooks
from app.store.attempts import Status as DeliveryStatus
from app.store.outbox import MessageType
from app.store.queue import Task
from app.store.subscribers import PROGRAMS
from app.store.webhooks import DigestTime
from core.config import Config, ConfigError
from core.streams.settings import NAME

router = APIRouter(prefix="/webhooks", tags=["webhooks"])

EXAMPLE = {"url": "https://alerts.example.org/epivigia", "types": ["alarm.opened"]}
Format = Annotated[
    str,
    Field(
        pattern=f"^({'|'.join(channel.format for channel in CHANNELS)})$",
        examples=[channel.format for channel in CHANNELS],
    ),
]


class Subscription(Config):
    url: str = Field(max_length=2000, pattern=r"^[^\x00-\x20\x7f]+$")
    streams: list[Annotated[str, Field(pattern=NAME)]] | None = Field(
        None, min_length=1, max_length=1000, description="Else all."
    )
    types: list[MessageType] | None = Field(
        None, min_length=1, max_length=100, description="Else all."
    )
    format: Format | None = Field(
        None, description="`standard` is signed JSON, and the others are sentences for people."
    )
    digest: DigestTime | bool | None = Field(
        None, description="For people: one message a day with the to-do list, and no others."
    )


class Webhook(BaseModel):
    id: str
    url: str
    format: Format
    digest: DigestTime | None
    streams: list[str] | None
    types: list[MessageType] | None
    enabled: bool = Field(description="False once the endpoint has answered 410.")
    trouble: str | None = Field(description="Why messages are not getting through, if any are not.")
    created_at: datetime


class NewWebhook(Webhook):
    secret: str = Field(description="For verifying signatures. No GET shows it.")


class Attempt(BaseModel):
    at: datetime
    outcome: str


class Delivery(BaseModel):
    id: str = Field(description="Its `webhook-id` header.")
    message_id: str = Field(description="Shared by the deliveries of one message.")
    recipient: str | None = Field(description="For e-mail, which has a delivery for each address.")
    type: str
    status: DeliveryStatus = Field(description="`accepted`: by a workflow that had yet to run.")
    attempts: int
    log: list[Attempt]
    next_attempt_at: datetime | None
    created_at: datetime
    message: Annotated[Any, as_stored(AnyMessage)] = Field(description="As it was sent.")


class Rotation(Config):
    overlap_seconds: int = Field(
        86_400, ge=0, le=30 * 86_400, description="For which the old secret signs too."
    )


class Replayed(BaseModel):
    replayed: int


@router.post("", status_code=201, response_model=NewWebhook)
def add_webhook(
    body: Annotated[Subscription, Body(examples=[EXAMPLE])], service: Service, audited: Audited
) -> Any:
    """Subscribe an endpoint, a chat channel, or with `mailto:` e-mail addresses.

    If the same subscription is stored already, the answer is that one.
    """
    try:
        channel = channel_of(body.url, body.format)
        host = channel.check(body.url, service.settings)
    except ValueError as error:
        raise ConfigError("url", str(error)) from None
    digest = DigestTime() if body.digest is True else body.digest or None
    if digest and (channel.format == PROGRAMS or body.types):
        raise ConfigError("digest", "is for e-mail and chat, and goes with no `types`")
    with audited.change(host=host) as (connection, detail):
        streams = grants.meant(connection, body.streams)
        added = webhooks.add(connection, body.url, streams, body.types, channel.format, digest)
        detail["id"] = added["id"]
    return added


@router.get("", response_model=Page[Webhook])
def list_webhooks(service: Service, paging: Paging) -> Any:
    with service.database.read() as connection:
        return paging.of_numbered(webhooks.page(connection, paging.after, paging.fetch))


@router.get("/{id}", response_model=Webhook, responses=declared(404))
def get_webhook(id: Id, service: Service) -> Any:
    with service.database.read() as connection:
        return webhooks.get(connection, id)


@router.delete("/{id}", status_code=204, responses=declared(404))
def delete_webhook(id: Id, audited: Audited) -> None:
    """Its undelivered messages go with it."""
    with audited.change() as (connection, _):
        webhooks.remove(connection, id)


@router.get("/{id}/deliveries", response_model=Page[Delivery], responses=declared(404))
def list_deliveries(
    id: Id, service: Service, paging: Paging, status: DeliveryStatus | None = None
) -> Any:
    """The last 30 days' messages with their attempts, oldest first."""
    with service.database.read() as connection:
        found = webhooks.delivery_page(connection, id, status, paging.after, paging.fetch)
    return paging.of_numbered(found)


@router.post("/{id}/test", status_code=202, response_model=Delivery, responses=declared(404))
def test_webhook(id: Id, service: Service, audited: Audited) -> Any:
    """Send a message of the type `webhook.test`. The delivery log shows how it went."""
    with audited.change() as (connection, _):
        webhook_id, delivery = webhooks.send_test(connection, id)
    service.waker.ask(Task("deliver", webhook_id))
    return delivery


@router.post("/{id}/replay", status_code=202, response_model=Replayed, responses=declared(404))
def replay_deliveries(id: Id, service: Service, audited: Audited) -> Any:
    """Enable it again, and send its pending and failed messages now, unless they are outdated."""
    with audited.change() as (connection, detail):
        webhook_id, detail["replayed"] = webhooks.replay(connection, id)
    service.waker.ask(Task("deliver", webhook_id))
    return detail


@router.post("/{id}/rotate", response_model=NewWebhook, responses=declared(404))
def rotate_secret(id: Id, audited: Audited, body: Rotation | None = None) -> Any:
    """Replace its secret. Deliveries carry both signatures for a while."""
    overlap = (body or Rotation()).overlap_seconds
    with audited.change(overlap_seconds=overlap) as (connection, _):
        return webhooks.rotate(connection, id, overlap)
