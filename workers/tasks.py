"""Running the tasks of one lane, one at a time for each monitor, analysis or webhook."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager, nullcontext, suppress

import structlog
from redis import RedisError

from app.store.queue import LEASE, Lane, Queue, Task
from app.store.sql.database import UNAVAILABLE

log = structlog.get_logger(__name__)

RENEW_SECONDS = LEASE.total_seconds() / 4
RECONNECT_SECONDS = 0.5
FAULTS = (*UNAVAILABLE, RedisError, OSError)
"""Of the database or of Redis. The sweep finds the work that they leave undone."""

Job = Callable[[int, bool], Awaitable[None]]
"""It is given its subject, and whether a worker has abandoned that in the middle of a job."""
Share = Callable[[int], Awaitable[AbstractAsyncContextManager[object]]]
"""What a subject's task must hold besides a slot."""


async def _no_share(subject: int) -> AbstractAsyncContextManager[object]:
    return nullcontext()


class LaneWorker:
    """It takes a task only when it has a slot for it, and so leaves the rest to other workers."""

    def __init__(
        self, queue: Queue, lane: Lane, job: Job, slots: int, share: Share = _no_share
    ) -> None:
        self._queue, self._lane, self._job, self._share = queue, lane, job, share
        self._slots = asyncio.Semaphore(slots)
        self._in_hand: set[int] = set()
        self._leased: set[int] = set()
        self._tasks: set[asyncio.Task[None]] = set()
        self._is_stopping = False

    async def serve(self) -> None:
        """Until cancelled, and then until the jobs that have begun have ended.

        After a fault of Redis they go on without a lease. SQL turns away a job that another worker
        has overtaken.
        """
        renewing = asyncio.create_task(self._renew_forever())
        try:
            while True:
                try:
                    await self._take()
                except FAULTS as error:
                    log.warning("queue not read", lane=self._lane, cause=type(error).__name__)
                    await asyncio.sleep(RECONNECT_SECONDS)
        finally:
            self._is_stopping = True
            await asyncio.gather(*self._tasks)
            renewing.cancel()

    async def _take(self) -> None:
        async with self._slots:  # only to wait for one: a task that lacks its share holds none
            pass
        subject = await self._queue.take(self._lane)
        if subject is not None and subject not in self._in_hand:
            share = await self._share(subject)
            self._in_hand.add(subject)
            self._tasks.add(running := asyncio.create_task(self._run(subject, share)))
            running.add_done_callback(self._tasks.remove)
            await asyncio.sleep(0)  # for it to take its slot

    async def _run(self, subject: int, share: AbstractAsyncContextManager[object]) -> None:
        task = Task(self._lane, subject)
        try:
            async with share, self._slots:
                if not self._is_stopping and (claim := await self._queue.claim(task)) != "taken":
                    self._leased.add(subject)
                    await self._job(subject, claim == "abandoned")
        except FAULTS as error:
            log.warning("task left for the sweep", lane=self._lane, cause=type(error).__name__)
        except Exception:
            log.exception("task failed", lane=self._lane, subject=subject)
        finally:
            self._in_hand.remove(subject)  # first, since the release may queue it again
            if subject in self._leased:
                self._leased.remove(subject)
                with suppress(*FAULTS):
                    await self._queue.release(task)

    async def _renew_forever(self) -> None:
        while True:
            await asyncio.sleep(RENEW_SECONDS)
            with suppress(*FAULTS):
                if self._leased:
                    await self._queue.renew(self._lane, self._leased)
