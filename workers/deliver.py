"""Delivering one webhook's messages from the outbox."""

import asyncio
import random

import structlog

from app.notify.channel import TIMEOUT, Outcome
from app.notify.registry import CHANNELS, channel_of
from app.settings import Settings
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
LEASE = round((TIMEOUT + 5) * SECOND)


class Deliverer:
    """Sends what the outbox holds, and records each attempt."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        self._channels = {channel: channel(settings) for channel in CHANNELS}

    async def drain(self, webhook_id: int) -> None:
        """Attempt all that is due. A batch never holds two messages on one subject."""
        while batch := await asyncio.to_thread(self._claim, webhook_id):
            await asyncio.gather(*(self._attempt(webhook_id, delivery) for delivery in batch))

    def _claim(self, webhook_id: int) -> list[Delivery]:
        with self._database.write() as connection:
            return outbox.claim(connection, webhook_id, LEASE, outbox.AT_ONCE)

    async def _attempt(self, webhook_id: int, delivery: Delivery) -> None:
        outcome = await self._channels[channel_of(delivery.url, delivery.format)].send(delivery)
        await asyncio.to_thread(self._settle, webhook_id, delivery, outcome)

    def _settle(self, webhook_id: int, delivery: Delivery, outcome: Outcome) -> None:
        delivered, text, retry_after, gone, reached = outcome
        with self._database.write() as connection:
            if delivered:
                outbox.settle(connection, delivery, "delivered", text)
                return
            attempts = delivery.attempts - delivery.replayed_after
            delay = retry_delay(attempts, retry_after)
            if gone:  # before its own row is locked, or two such answers would deadlock
                outbox.disable(connection, webhook_id)
            if gone or delay is None:
                outbox.settle(connection, delivery, "failed", text, None, reached)
            else:
                due_at = now() + int(delay * SECOND)
                outbox.settle(connection, delivery, "pending", text, due_at, reached)
        log.warning(
            "delivery failed",
            message=delivery.public_id,
            attempt=delivery.attempts,
            outcome=text,
        )


def retry_delay(attempts: int, retry_after: float) -> float | None:
    """Seconds until the next attempt, or None to give up."""
    if attempts > len(RETRY_DELAYS):
        return None
    delay = RETRY_DELAYS[attempts - 1] * random.uniform(0.9, 1.1)
    return max(delay, min(retry_after, LONGEST_RETRY_AFTER))
