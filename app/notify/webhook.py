"""Webhooks: signed JSON over HTTP, as Standard Webhooks describes."""

from collections.abc import Sequence
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import cached_property
from typing import ClassVar

import httpx
from standardwebhooks.webhooks import Webhook

from app.notify.addresses import refuse_plainly_forbidden
from app.notify.channel import Channel, Outcome
from app.notify.transport import FAILURES, Reply, Transport, described
from app.settings import Settings
from app.store.attempts import Delivery
from app.store.subscribers import PROGRAMS


class WebhookChannel(Channel):
    """Only a 2xx is success, and a 410 ends the subscription."""

    format = PROGRAMS
    prefixes = ("http://", "https://")
    seconds: ClassVar[float] = 30
    """For the answer. Standard Webhooks advises 15 to 30."""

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

    def outcome(self, reply: Reply) -> Outcome:
        text, wait = f"HTTP {reply.status}", seconds_in(reply.retry_after or "")
        if 200 <= reply.status < 300:
            return Outcome("delivered", text)
        return Outcome("pending", text, wait, gone=reply.status == 410)

    async def send(self, parcel: Sequence[Delivery]) -> list[Outcome]:
        [delivery] = parcel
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
            reply = await self._transport.post(delivery.url, headers, body, self.seconds)
        except FAILURES as error:
            return [Outcome("pending", described(error))]
        return [self.outcome(reply)]


class ChatChannel(WebhookChannel):
    """A chat cannot recognise a repeat, so it is given time to answer."""

    seconds = 120
    refusals: ClassVar[tuple[int, ...]]
    """The statuses that turn one message down for good, which then holds up no later one."""

    def outcome(self, reply: Reply) -> Outcome:
        found = super().outcome(reply)
        return found._replace(status="failed") if reply.status in self.refusals else found


def seconds_in(retry_after: str) -> float:
    """RFC 9110, section 10.2.3: a number of seconds, or a date."""
    if retry_after.isascii() and retry_after.isdigit():
        return float(retry_after)
    try:
        moment = parsedate_to_datetime(retry_after)
    except (ValueError, OverflowError):
        return 0
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.now(UTC)).total_seconds()
