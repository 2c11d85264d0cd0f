"""Finding work that SQL says is left: lost wake-ups, new days, retries, mutes, expiry."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial

import structlog

from app.store import analyses, monitors, outbox, streams
from app.store.checkpoints import catalogue
from app.store.checkpoints.cache import PieceCache
from app.store.imports import records
from app.store.observations import retention, sources, staging, uploads
from app.store.queue import Queue, Task
from app.store.sql.database import Database
from app.store.triage import announcing, daily_digest, mutes
from workers.tasks import FAULTS

log = structlog.get_logger(__name__)

SECONDS = 1.0
TIDY_SECONDS = 600.0


async def sweep_forever(
    database: Database, queue: Queue, cache: PieceCache, public_url: str | None
) -> None:
    """Plain loops and not recurring tasks, which would be lost with an emptied Redis.

    Wake-ups have their own, which only reads, so that no slow or failing write delays an alarm.
    """

    async def wake() -> None:
        await queue.wake(*await asyncio.to_thread(_tasks, database))

    await asyncio.gather(
        _repeat(wake, SECONDS),
        _repeat(partial(asyncio.to_thread, announce, database, public_url), SECONDS),
        _repeat(partial(asyncio.to_thread, _upkeep, database), SECONDS),
        _repeat(partial(asyncio.to_thread, _tidy, database, cache), TIDY_SECONDS),
    )


async def _repeat(work: Callable[[], Awaitable[None]], seconds: float) -> None:
    while True:
        try:
            await work()
        except FAULTS as error:
            log.warning("sweep skipped", cause=type(error).__name__)
        except Exception:
            log.exception("sweep failed")
        await asyncio.sleep(seconds)


def _tasks(database: Database) -> list[Task]:
    with database.read() as connection:
        return [
            *monitors.behind(connection),
            *(Task("deliver", webhook) for webhook in outbox.webhooks_with_work(connection)),
            *(Task("analyse", analysis) for analysis in analyses.running(connection)),
        ]


def announce(database: Database, public_url: str | None) -> None:
    """The messages that time alone brings about: silences, ends of mutes, updates and digests."""
    with database.read() as connection:
        silent, unmuted = sources.newly_silent(connection), mutes.lapsed(connection)
        waiting = announcing.with_updates_due(connection)
        digests = {n: daily_digest.compose(connection, n) for n in daily_digest.due(connection)}
    for stream_id in silent:
        with database.write() as connection:
            sources.announce_silence(connection, stream_id)
    for stream_id in sorted({*unmuted, *waiting}):
        with database.write() as connection:
            if stream := streams.lock_by_id(connection, stream_id):
                announcing.lock(connection, stream)
                mutes.remove_lapsed(connection, stream)
                announcing.Announcer(connection, stream, public_url).review()
    for webhook_id, digest in digests.items():
        if digest:
            with database.write() as connection:
                daily_digest.queue(connection, webhook_id, digest)


def _upkeep(database: Database) -> None:
    with database.read() as connection:
        abandoned, expiring = staging.abandoned(connection), retention.due(connection)
    for stream_id in abandoned:
        staging.finish(database, stream_id)
    for stream_id in expiring:
        expire(database, stream_id)


def expire(database: Database, stream_id: int) -> None:
    """As far as it can go without waiting for a monitor."""
    deleted = 0
    while True:
        with database.write() as connection:
            if not retention.expire(connection, stream_id):
                break
        deleted += 1
        database.make_way()
    if deleted:
        database.scrub()


def _tidy(database: Database, cache: PieceCache) -> None:
    with database.write() as connection:
        retention.prune_logs(connection)
        uploads.prune(connection)
        monitor_ids = catalogue.holders(connection)
    cache.drop_others(monitor_ids)
    more = True
    while more:
        with database.write() as connection:
            more = records.prune_some(connection)
        database.make_way()
