"""Webhooks."""

from datetime import datetime
from typing import Annotated, Any

import httpx
from fastapi import APIRouter, Body
from pydantic import BaseModel, Field

from app.addresses import refuse_plainly_forbidden
from app.api.context import Id, Page, Paging, Service
from app.api.problems import declared
from app.settings import Settings
from app.store import webhooks
from app.store.outbox import MessageType
from core.config import Config, ConfigError
from core.streams import NAME

router = APIRouter(prefix="/webhooks", tags=["webhooks"])

EXAMPLE = {"url": "https://alerts.example.org/epivigia", "types": ["alarm.opened"]}


class Subscription(Config):
    url: str = Field(max_length=2000, pattern=r"^[^\x00-\x20\x7f]+$")
    streams: list[Annotated[str, Field(pattern=NAME)]] | None = Field(
        None, min_length=1, max_length=1000, description="Else all."
    )
    types: list[MessageType] | None = Field(
        None, min_length=1, max_length=100, description="Else all."
    )


class Webhook(BaseModel):
    id: str
    url: str
    streams: list[str] | None
    types: list[MessageType] | None
    enabled: bool = Field(description="False once the endpoint has answered 410.")
    created_at: datetime


class NewWebhook(Webhook):
    secret: str = Field(description="For verifying signatures. Shown only this once.")


def _check(url: str, settings: Settings) -> None:
    try:
        parsed = httpx.URL(url)
        if parsed.scheme not in ("http", "https") or not parsed.host:
            raise ValueError("must begin with http:// or https:// and name a host")
        if parsed.userinfo:
            raise ValueError("must not hold a user name or password; deliveries are signed")
        if parsed.port is not None and not 0 < parsed.port < 65536:
            raise ValueError("has an impossible port")
        refuse_plainly_forbidden(parsed.raw_host.decode(), settings.webhook_allow)
    except (ValueError, httpx.InvalidURL) as error:
        raise ConfigError("url", str(error)) from None


@router.post("", status_code=201, response_model=NewWebhook)
def add_webhook(body: Annotated[Subscription, Body(examples=[EXAMPLE])], service: Service) -> Any:
    """Subscribe an endpoint. Deliveries follow Standard Webhooks."""
    _check(body.url, service.settings)
    with service.database.write() as connection:
        return webhooks.add(connection, body.url, body.streams, body.types)


@router.get("", response_model=Page[Webhook])
def list_webhooks(service: Service, window: Paging) -> Any:
    with service.database.read() as connection:
        return window.of_numbered(webhooks.page(connection, window.after, window.fetch))


@router.get("/{id}", response_model=Webhook, responses=declared(404))
def get_webhook(id: Id, service: Service) -> Any:
    with service.database.read() as connection:
        return webhooks.get(connection, id)


@router.delete("/{id}", status_code=204, responses=declared(404))
def delete_webhook(id: Id, service: Service) -> None:
    """Its undelivered messages go with it."""
    with service.database.write() as connection:
        webhooks.remove(connection, id)
