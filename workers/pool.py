"""A worker process: its four lanes, and the sweep."""

import asyncio
import secrets
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import structlog

from app.settings import Settings
from app.store import monitors
from app.store.checkpoints.cache import PieceCache
from app.store.queue import Queue, Task
from app.store.sql.database import Database
from core.monitors import precompile
from workers.deliver import Deliverer
from workers.long_work import LongWork
from workers.monitors.advance import Advancer, Followup
from workers.sweep import sweep_forever
from workers.tasks import FAULTS, RENEW_SECONDS, LaneWorker
from workers.turns import EACH_STREAM

log = structlog.get_logger(__name__)

SLOTS = 500
"""Of a lane whose tasks mostly wait, for their turn or for an endpoint."""
LIVE_THREADS = 8


class StreamShares:
    """So that one stream's monitors cannot take all the live threads."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._streams: dict[int, int] = {}
        self._shares = defaultdict[int, asyncio.Semaphore](lambda: asyncio.Semaphore(EACH_STREAM))

    async def of(self, monitor_id: int) -> asyncio.Semaphore:
        if monitor_id not in self._streams:
            self._streams[monitor_id] = await asyncio.to_thread(self._stream_of, monitor_id)
        return self._shares[self._streams[monitor_id]]

    def _stream_of(self, monitor_id: int) -> int:
        with self._database.read_once() as connection:
            monitor = monitors.by_id(connection, monitor_id)
        return monitor.stream_id if monitor else 0


async def work(settings: Settings) -> None:
    """Until cancelled."""
    assert settings.redis_url
    database = Database(settings.database)
    database.fold_log_in_background()
    cache = PieceCache.at(settings.redis_url)
    advancer = Advancer(database, cache, settings.public_url)
    long_work = LongWork(settings, database, advancer)
    deliverer = Deliverer(database, settings)
    loop = asyncio.get_running_loop()
    # Kernels run in threads and release the GIL: a blocked event loop would lose its leases.
    live, watching = ThreadPoolExecutor(LIVE_THREADS), ThreadPoolExecutor(2 * SLOTS)
    # For queries. Deliveries that wait for SQLite's write lock must leave the sweep a thread.
    loop.set_default_executor(ThreadPoolExecutor(40))
    watching.submit(lambda: [*map(precompile.precompile, precompile.RECOMMENDED)])

    async with Queue(settings.redis_url) as queue:

        async def live_pass(monitor_id: int, was_abandoned: bool) -> None:
            found = await loop.run_in_executor(
                live, advancer.catch_up, monitor_id, False, was_abandoned
            )
            await queue.wake(*_tasks_after(monitor_id, found))

        async def long_pass(monitor_id: int, _: bool) -> None:
            found = await loop.run_in_executor(watching, long_work.catch_up, monitor_id)
            meanwhile = Task("advance", monitor_id)
            await queue.wake(*_tasks_after(monitor_id, found), meanwhile)

        async def analysis(analysis_id: int, _: bool) -> None:
            await loop.run_in_executor(watching, long_work.analyse, analysis_id)

        async def deliveries(webhook_id: int, _: bool) -> None:
            await deliverer.drain(webhook_id)

        async with asyncio.TaskGroup() as group:
            for lane in (
                LaneWorker(queue, "advance", live_pass, LIVE_THREADS, StreamShares(database).of),
                LaneWorker(queue, "calibrate", long_pass, SLOTS),
                LaneWorker(queue, "analyse", analysis, SLOTS),
                LaneWorker(queue, "deliver", deliveries, SLOTS),
            ):
                group.create_task(lane.serve())
            group.create_task(sweep_forever(database, queue, cache, settings.public_url))
            group.create_task(_show_life(queue))
            log.info("worker started")


def _tasks_after(monitor_id: int, followup: Followup) -> list[Task]:
    deliveries = [Task("deliver", webhook_id) for webhook_id in followup.webhooks]
    return [*deliveries, Task("calibrate", monitor_id)] if followup.is_long else deliveries


async def _show_life(queue: Queue) -> None:
    name = secrets.token_hex(8)
    try:
        while True:
            with suppress(*FAULTS):
                await queue.worker_lives(name)
            await asyncio.sleep(RENEW_SECONDS)
    finally:
        with suppress(*FAULTS):
            await queue.worker_stops(name)
