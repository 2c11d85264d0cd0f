"""Webhooks: signed JSON over HTTP, as Standard Webhooks describes."""

from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import cached_property

import httpx
from standardwebhooks.webhooks import Webhook

from app.notify.addresses import ForbiddenAddressError, refuse_plainly_forbidden
from app.notify.channel import Channel, Outcome
from app.notify.transport import FAILURES, Transport
from app.settings import Settings
from app.store.outbox import Delivery


class WebhookChannel(Channel):
    """Only a 2xx is success, and a 410 ends the subscription."""

    format = "standard"
    prefixes = ("http://", "https://")

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    @cached_property
    def _transport(self) -> Transport:
        return Transport(self._settings.webhook_allow)

    @staticmethod
    def check(url: str, settings: Settings) -> str:
        try:
            parsed = httpx.URL(url)
        except httpx.InvalidURL as error:
            raise ValueError(str(error)) from None
        if not parsed.host:
            raise ValueError("must name a host")
        if parsed.userinfo:
            raise ValueError("must not hold a user name or password; deliveries are signed")
        if parsed.port is not None and not 0 < parsed.port < 65536:
            raise ValueError("has an impossible port")
        refuse_plainly_forbidden(parsed.raw_host.decode(), settings.webhook_allow)
        return parsed.host  # many endpoints keep a token in their path

    def body(self, delivery: Delivery) -> bytes:
        return delivery.body

    async def send(self, delivery: Delivery) -> Outcome:
        moment, body = datetime.now(UTC), self.body(delivery)
        headers = {
            "content-type": "application/json",
            "user-agent": "epivigia",
            "webhook-id": delivery.public_id,
            "webhook-timestamp": str(int(moment.timestamp())),
            "webhook-signature": " ".join(
                Webhook(secret).sign(delivery.public_id, moment, body.decode())
                for secret in delivery.secrets
            ),
        }
        try:
            status, retry_after = await self._transport.post(delivery.url, headers, body)
        except ForbiddenAddressError as error:
            return Outcome(False, str(error))
        except FAILURES as error:
            return Outcome(False, type(error).__name__)
        wait = seconds_in(retry_after or "")
        return Outcome(200 <= status < 300, f"HTTP {status}", wait, gone=status == 410)


def seconds_in(retry_after: str) -> float:
    """RFC 9110, section 10.2.3: a number of seconds, or a date."""
    if retry_after.isascii() and retry_after.isdigit():
        return float(retry_after)
    try:
        moment = parsedate_to_datetime(retry_after)
    except (ValueError, OverflowError):
        return 0
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.now(UTC)).total_seconds()
