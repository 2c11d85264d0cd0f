"""Delivering one webhook's messages from the outbox."""

import asyncio
import random
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

import structlog
from standardwebhooks.webhooks import Webhook

from app.notify.addresses import ForbiddenAddressError
from app.notify.transport import FAILURES, TIMEOUT, Reply, Transport
from app.store import outbox
from app.store.outbox import Delivery
from app.store.sql.database import Database, now
from app.store.sql.moments import SECOND

log = structlog.get_logger(__name__)

MINUTE, HOUR = 60, 3600
RETRY_DELAYS = (
    2,
    5,
    15,
    MINUTE,
    5 * MINUTE,
    30 * MINUTE,
    *(h * HOUR for h in (2, 5, 10, 14, 20, 21)),
)
"""Seconds before each further attempt: three days in all."""
LONGEST_RETRY_AFTER = 24 * HOUR
AT_ONCE = 8
LEASE = round((TIMEOUT + 5) * SECOND)


class Deliverer:
    def __init__(self, database: Database, transport: Transport) -> None:
        self._database = database
        self._transport = transport

    async def drain(self, webhook_id: int) -> None:
        """Attempt all that is due. A batch never holds two messages on one subject."""
        while batch := await asyncio.to_thread(self._claim, webhook_id):
            await asyncio.gather(*(self._attempt(webhook_id, delivery) for delivery in batch))

    def _claim(self, webhook_id: int) -> list[Delivery]:
        with self._database.write() as connection:
            return outbox.claim(connection, webhook_id, LEASE, AT_ONCE)

    async def _attempt(self, webhook_id: int, delivery: Delivery) -> None:
        moment = datetime.now(UTC)
        headers = {
            "content-type": "application/json",
            "user-agent": "epivigia",
            "webhook-id": delivery.public_id,
            "webhook-timestamp": str(int(moment.timestamp())),
            "webhook-signature": " ".join(
                Webhook(secret).sign(delivery.public_id, moment, delivery.body.decode())
                for secret in delivery.secrets
            ),
        }
        answer: Reply | None = None
        try:
            answer = await self._transport.post(delivery.url, headers, delivery.body)
            outcome = f"HTTP {answer.status}"
        except FAILURES as error:
            outcome = (
                str(error) if isinstance(error, ForbiddenAddressError) else type(error).__name__
            )
        await asyncio.to_thread(self._settle, webhook_id, delivery, answer, outcome)

    def _settle(
        self, webhook_id: int, delivery: Delivery, answer: Reply | None, outcome: str
    ) -> None:
        with self._database.write() as connection:
            if answer and 200 <= answer.status < 300:
                outbox.settle(connection, delivery, "delivered", outcome)
                return
            attempts = delivery.attempts - delivery.replayed_after
            delay = retry_delay(attempts, answer.retry_after if answer else None)
            gone = answer is not None and answer.status == 410
            if gone:  # before its own row is locked, or two such answers would deadlock
                outbox.disable(connection, webhook_id)
            if gone or delay is None:
                outbox.settle(connection, delivery, "failed", outcome)
            else:
                outbox.settle(connection, delivery, "pending", outcome, now() + int(delay * SECOND))
        log.warning(
            "delivery failed",
            message=delivery.public_id,
            attempt=delivery.attempts,
            outcome=outcome,
        )


def retry_delay(attempts: int, retry_after: str | None) -> float | None:
    """Seconds until the next attempt, or None to give up."""
    if attempts > len(RETRY_DELAYS):
        return None
    delay = RETRY_DELAYS[attempts - 1] * random.uniform(0.9, 1.1)
    return max(delay, min(_seconds(retry_after or ""), LONGEST_RETRY_AFTER))


def _seconds(retry_after: str) -> float:
    """RFC 9110, section 10.2.3: a number of seconds, or a date."""
    if retry_after.isascii() and retry_after.isdigit():
        return float(retry_after)
    try:
        moment = parsedate_to_datetime(retry_after)
    except (ValueError, OverflowError):
        return 0
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.now(UTC)).total_seconds()
