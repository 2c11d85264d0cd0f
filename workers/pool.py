"""A worker process: a docket worker for each lane, and the sweep."""

import asyncio
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import structlog

from app.settings import Settings
from app.store import monitors
from app.store.checkpoints.cache import PieceCache
from app.store.queue import LANES, Lane, Queue
from app.store.sql.database import Database
from core.monitors import precompile
from workers.deliver import Deliverer
from workers.long_work import LongWork
from workers.monitors.advance import Advancer, Followup
from workers.sweep import sweep_forever
from workers.tasks import Job, serve
from workers.turns import EACH_STREAM

log = structlog.get_logger(__name__)

SLOTS = 500
"""Tasks of a lane in hand. Most only wait for their turn, so one stream's cannot fill the lane."""
LIVE_THREADS = 8


async def work(settings: Settings) -> None:
    """Until cancelled."""
    assert settings.redis_url
    database = Database(settings.database)
    database.fold_log_in_background()
    cache = PieceCache.at(settings.redis_url)
    advancer = Advancer(database, cache, settings.public_url)
    long_work = LongWork(settings, database, advancer)
    loop = asyncio.get_running_loop()
    # Kernels run in threads and release the GIL: a blocked event loop would lose its leases.
    live, watching = ThreadPoolExecutor(LIVE_THREADS), ThreadPoolExecutor(2 * SLOTS)
    shares: defaultdict[int, asyncio.Semaphore] = defaultdict(
        lambda: asyncio.Semaphore(EACH_STREAM)
    )
    # For queries. Deliveries that wait for SQLite's write lock must leave the sweep a thread.
    loop.set_default_executor(ThreadPoolExecutor(40))
    watching.submit(lambda: [*map(precompile.precompile, precompile.RECOMMENDED)])

    @lru_cache(100_000)
    def stream_of(monitor_id: int) -> int:
        with database.read_once() as connection:
            monitor = monitors.by_id(connection, monitor_id)
        return monitor.stream_id if monitor else 0

    async with Queue(settings.redis_url) as queue:

        async def follow_up(monitor_id: int, followup: Followup) -> None:
            for webhook_id in followup.webhooks:
                await queue.wake("deliver", webhook_id)
            if followup.is_long:
                await queue.wake("calibrate", monitor_id)

        async def live_pass(monitor_id: int) -> None:
            share = shares[await asyncio.to_thread(stream_of, monitor_id)]
            async with share, queue.in_pass(monitor_id) as suspect:
                found = await loop.run_in_executor(
                    live, advancer.catch_up, monitor_id, False, suspect
                )
                await follow_up(monitor_id, found)

        async def long_pass(monitor_id: int) -> None:
            await follow_up(
                monitor_id, await loop.run_in_executor(watching, long_work.catch_up, monitor_id)
            )
            await queue.wake("advance", monitor_id)  # for what has come meanwhile

        async def analysis(analysis_id: int) -> None:
            await loop.run_in_executor(watching, long_work.analyse, analysis_id)

        jobs: dict[Lane, Job] = {
            "advance": live_pass,
            "calibrate": long_pass,
            "analyse": analysis,
            "deliver": Deliverer(database, settings).drain,
        }
        async with asyncio.TaskGroup() as group:
            for lane in LANES:
                group.create_task(serve(queue, lane, jobs[lane], SLOTS))
            group.create_task(sweep_forever(database, queue, cache, settings.public_url))
            log.info("worker started")
