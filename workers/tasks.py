"""Running the tasks of one lane, one at a time for each monitor, analysis or webhook."""

import asyncio
from collections.abc import Awaitable, Callable
from datetime import timedelta
from typing import Annotated

import structlog
from docket import ConcurrencyLimit, Worker
from redis import RedisError

from app.store.queue import Lane, Queue
from app.store.sql.database import UNAVAILABLE

log = structlog.get_logger(__name__)

LEASE = timedelta(seconds=5)
"""A task whose worker has not been heard of for this long goes to another."""

Job = Callable[[int], Awaitable[None]]


async def serve(queue: Queue, lane: Lane, job: Job, slots: int) -> None:
    """Until cancelled, and then until the jobs in hand have ended.

    After any error from Redis, docket takes no new task until all that are running have returned.
    So at that moment they return, and their jobs go on without a lease. SQL turns away a job that
    another worker has overtaken.
    """
    running: dict[int, asyncio.Task[None]] = {}

    async def run(subject: int) -> None:
        try:
            await queue.starting(lane, subject)
            await job(subject)
        except (*UNAVAILABLE, RedisError) as error:
            log.warning("task left for the sweep", lane=lane, cause=type(error).__name__)
        except Exception:
            log.exception("task failed", lane=lane, subject=subject)
        finally:
            del running[subject]

    async def task(subject: Annotated[int, ConcurrencyLimit(1)]) -> None:
        session = worker._processing_session  # docket has no public word of this, and is pinned
        assert session is not None
        draining = asyncio.create_task(session.draining.wait())
        try:
            if subject in running:
                await asyncio.wait([running[subject], draining], return_when="FIRST_COMPLETED")
            if subject not in running:
                running[subject] = asyncio.create_task(run(subject))
                await asyncio.wait([running[subject], draining], return_when="FIRST_COMPLETED")
        finally:
            draining.cancel()

    docket = queue.dockets[lane]
    docket.register(task, names=[lane])
    worker = Worker(
        docket,
        concurrency=slots,
        redelivery_timeout=LEASE,
        reconnection_delay=timedelta(seconds=0.5),
    )
    try:
        async with worker:
            await worker.run_forever()
    finally:
        await asyncio.gather(*running.values())
