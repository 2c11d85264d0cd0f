"""Delivering one webhook's messages from the outbox."""

import asyncio
import random
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress

import structlog

from app.notify.channel import Outcome
from app.notify.registry import CHANNELS
from app.settings import Settings
from app.store import attempts
from app.store.attempts import Delivery
from app.store.sql.database import UNAVAILABLE, Database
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
"""Messages that are on their way to one recipient."""
LOOK_SECONDS = 1.0
"""Between looks for further work, while attempts are under way."""
RENEW_SECONDS = attempts.LEASE / SECOND / 4
RECORDING_TRIES = 30


class Deliverer:
    """Sends what the outbox holds, and records each attempt."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        self._channels = {channel.format: channel(settings) for channel in CHANNELS}

    async def drain(self, webhook_id: int) -> None:
        """Until nothing is due or under way. A slow attempt keeps its lease, and delays only the
        later messages on its subject to its recipients."""
        running: dict[asyncio.Task[None], list[Delivery]] = {}
        renewed = time.monotonic()
        while True:
            in_hand = [delivery for parcel in running.values() for delivery in parcel]
            # What is under way goes on through a fault of the database. The sweep finds the rest.
            with suppress(*UNAVAILABLE):
                if in_hand and time.monotonic() > renewed + RENEW_SECONDS:
                    await asyncio.to_thread(self._renew, in_hand)
                    renewed = time.monotonic()
                for parcel in _parcels(await asyncio.to_thread(self._claim, webhook_id, in_hand)):
                    running[asyncio.create_task(self._attempt(webhook_id, parcel))] = parcel
            if not running:
                return
            done, _ = await asyncio.wait(running, timeout=LOOK_SECONDS)
            for task in done:
                del running[task]
                task.result()

    def _renew(self, in_hand: list[Delivery]) -> None:
        with self._database.write() as connection:
            attempts.renew(connection, in_hand)

    def _claim(self, webhook_id: int, in_hand: list[Delivery]) -> list[Delivery]:
        loads, ours = Counter(d.recipient for d in in_hand), {d.id for d in in_hand}
        with self._database.read_once() as connection:
            busy = [recipient for recipient, load in loads.items() if load >= AT_ONCE]
            ready = attempts.ready(connection, webhook_id, busy)
        ids = []
        for id_, recipient in ready:
            if id_ not in ours and loads[recipient] < AT_ONCE:
                loads[recipient] += 1
                ids.append(id_)
        if not ids:
            return []
        with self._database.write() as connection:
            attempts.hold(connection, webhook_id)
            return attempts.claim(connection, ids)

    async def _attempt(self, webhook_id: int, parcel: list[Delivery]) -> None:
        try:
            outcomes = await self._channels[parcel[0].format].send(parcel)
        except Exception:  # else it would be tried for ever, with no trouble to show for it
            log.exception("delivery crashed", message=parcel[0].public_id)
            outcomes = [Outcome("pending", "a fault in epivigia; see its log")] * len(parcel)
        for delivery, outcome in zip(parcel, outcomes, strict=True):
            if outcome.status not in attempts.ARRIVED:
                about = {"message": delivery.public_id, "attempt": delivery.attempts}
                log.warning("delivery failed", **about, outcome=outcome.text)
        for _ in range(RECORDING_TRIES):  # an attempt that is not recorded is made again
            with suppress(*UNAVAILABLE):
                await asyncio.to_thread(self._settle, webhook_id, parcel, outcomes)
                break
            await asyncio.sleep(LOOK_SECONDS)

    def _settle(self, webhook_id: int, parcel: list[Delivery], outcomes: list[Outcome]) -> None:
        with self._database.write() as connection:
            if any(outcome.gone for outcome in outcomes):
                attempts.disable(connection, webhook_id)
            else:
                attempts.hold(connection, webhook_id)
            for delivery, (status, text, retry_after, _) in zip(parcel, outcomes, strict=True):
                attempts.settle(connection, delivery, status, text, retry_delays(retry_after))


def _parcels(claimed: Sequence[Delivery]) -> list[list[Delivery]]:
    """A message first goes to all its recipients together. Each retry goes alone, so that
    whatever one address does to an attempt, it does to the others only once."""
    found = defaultdict[str, list[Delivery]](list)
    for delivery in claimed:
        found[delivery.message_id if delivery.attempts == 1 else str(delivery.id)].append(delivery)
    return [*found.values()]


def retry_delays(retry_after: float) -> list[float]:
    """With jitter, and none shorter than the endpoint asked for."""
    asked = min(retry_after, LONGEST_RETRY_AFTER)
    return [max(delay * random.uniform(0.9, 1.1), asked) for delay in RETRY_DELAYS]
