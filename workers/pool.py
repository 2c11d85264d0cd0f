"""A worker process: a docket worker for each lane, and the sweep."""

import asyncio
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import structlog

from app.settings import Settings
from app.store.checkpoints.cache import PieceCache
from app.store.queue import LANES, Lane, Queue
from app.store.sql.database import Database
from core.monitors import precompile
from workers.analyses import analyse
from workers.deliver import Deliverer
from workers.monitors.advance import Advancer
from workers.sweep import sweep_forever
from workers.tasks import Job, serve

log = structlog.get_logger(__name__)

SLOTS: dict[Lane, int] = {"advance": 8, "calibrate": 3, "analyse": 2, "deliver": 500}


async def work(settings: Settings) -> None:
    """Until cancelled."""
    assert settings.redis_url
    database = Database(settings.database)
    cache = PieceCache.at(settings.redis_url)
    advancer = Advancer(database, cache, settings.public_url)
    # Kernels run in threads and release the GIL: a blocked event loop would lose its leases.
    threads = {
        "advance": ThreadPoolExecutor(SLOTS["advance"]),
        "calibrate": ThreadPoolExecutor(SLOTS["calibrate"], initializer=_yield_to_others),
        "analyse": ThreadPoolExecutor(SLOTS["analyse"], initializer=_yield_to_others),
    }

    # For queries. Deliveries that wait for SQLite's write lock must leave the sweep a thread.
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(40))
    for monitor in precompile.RECOMMENDED:  # so that the first alarm does not wait for its kernels
        threads["analyse"].submit(precompile.precompile, monitor)

    async with Queue(settings.redis_url) as queue:

        async def catch_up(lane: Lane, monitor_id: int) -> None:
            followup = await asyncio.get_running_loop().run_in_executor(
                threads[lane], advancer.catch_up, monitor_id, lane == "calibrate"
            )
            for webhook_id in followup.webhooks:
                await queue.wake("deliver", webhook_id)
            if followup.calibrate:
                await queue.wake("calibrate", monitor_id)

        async def run_analysis(analysis_id: int) -> None:
            loop = asyncio.get_running_loop()
            await loop.run_in_executor(threads["analyse"], analyse, database, analysis_id)

        jobs: dict[Lane, Job] = {
            "advance": partial(catch_up, "advance"),
            "calibrate": partial(catch_up, "calibrate"),
            "analyse": run_analysis,
            "deliver": Deliverer(database, settings).drain,
        }
        async with asyncio.TaskGroup() as group:
            for lane in LANES:
                group.create_task(serve(queue, lane, jobs[lane], SLOTS[lane]))
            group.create_task(sweep_forever(database, queue, cache))
            log.info("worker started")


def _yield_to_others() -> None:
    if sys.platform == "linux":  # where a thread has a priority of its own
        thread = threading.get_native_id()
        os.setpriority(os.PRIO_PROCESS, thread, max(5, os.getpriority(os.PRIO_PROCESS, thread)))
