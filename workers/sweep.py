"""Finding work that SQL says is left: lost wake-ups, new days, retries, silence, expiry."""

import asyncio
from itertools import count

import structlog
from redis import RedisError

from app.store import analyses, monitors, outbox, retention, sources
from app.store.checkpoints import PieceCache
from app.store.database import UNAVAILABLE, Database
from app.store.queue import Queue, Task

log = structlog.get_logger(__name__)

SECONDS = 1.0
TIDY_EVERY = 600


async def sweep_forever(database: Database, queue: Queue, cache: PieceCache) -> None:
    """A plain loop and not a recurring task, which would be lost with an emptied Redis."""
    for round_ in count():
        try:
            for lane, subject in await asyncio.to_thread(_survey, database):
                await queue.wake(lane, subject)
            if round_ % TIDY_EVERY == 0:
                await asyncio.to_thread(_tidy, database, cache)
        except (*UNAVAILABLE, RedisError, OSError) as error:
            log.warning("sweep skipped", cause=type(error).__name__)
        await asyncio.sleep(SECONDS)


def _survey(database: Database) -> list[Task]:
    with database.read() as connection:
        silence, expiring = sources.any_newly_silent(connection), retention.due(connection)
    for stream_id in expiring:
        with database.write() as connection:
            retention.expire(connection, stream_id)
    if silence:
        with database.write() as connection:
            sources.announce_silence(connection)
    with database.read() as connection:
        return [
            *monitors.behind(connection),
            *(Task("deliver", webhook) for webhook in outbox.webhooks_with_work(connection)),
            *(Task("analyse", analysis) for analysis in analyses.running(connection)),
        ]


def _tidy(database: Database, cache: PieceCache) -> None:
    with database.read() as connection:
        monitor_ids = monitors.all_ids(connection)
    cache.drop_others(monitor_ids)
    with database.write() as connection:
        retention.prune_logs(connection)
