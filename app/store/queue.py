"""The task queue. A task only says "catch up", so its order, repeats and loss do no harm."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from datetime import timedelta
from typing import Any, Literal, NamedTuple, Self, get_args

from docket import Docket
from redis import RedisError

Lane = Literal["advance", "calibrate", "analyse", "deliver"]
"""Each lane has its own queue and its own slots, so that slow work holds up no other kind.
`advance` has the live steps, and `calibrate` every pass that is long, for whatever reason."""

LANES: tuple[Lane, ...] = get_args(Lane)

FLAG_SECONDS: dict[Lane, int] = {"advance": 5, "calibrate": 30, "analyse": 30, "deliver": 5}
"""How long a wake-up is trusted to be in the queue."""
MOST_WAITING = 10_000
"""Tasks in a lane. Without workers, each flag that lapses would add another for ever."""
CONNECTIONS = 2000
"""To Redis, for a lane. redis-py fails at its default of 100, which a lane's tasks can pass."""


class Task(NamedTuple):
    lane: Lane
    subject: int


async def _elsewhere(subject: int) -> None:
    """Stands for a task in a process that only queues it: docket wants a function by that name."""


class Queue:
    def __init__(self, url: str) -> None:
        url += f"{'&' if '?' in url else '?'}max_connections={CONNECTIONS}"
        self.dockets = {
            lane: Docket(f"epivigia:{lane}", url, execution_ttl=timedelta(0)) for lane in LANES
        }
        self._stack = AsyncExitStack()
        for lane, docket in self.dockets.items():
            docket.register(_elsewhere, names=[lane])

    async def __aenter__(self) -> Self:
        for docket in self.dockets.values():
            await self._stack.enter_async_context(docket)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    async def wake(self, lane: Lane, subject: int) -> None:
        """Make sure that a task for this monitor, analysis or webhook starts after now.

        docket drops a task whose key is running, which would lose the wake-up. So tasks have no
        key, and a flag, lowered as a task starts, keeps a burst of posts from queueing one each.
        """
        docket = self.dockets[lane]
        async with docket.redis() as redis:
            raised = await redis.set(self._flag(lane, subject), 1, nx=True, ex=FLAG_SECONDS[lane])
            if raised and await redis.xlen(docket.stream_key) < MOST_WAITING:
                await docket.add(lane)(subject)

    async def starting(self, lane: Lane, subject: int) -> None:
        async with self.dockets[lane].redis() as redis:
            await redis.delete(self._flag(lane, subject))

    @asynccontextmanager
    async def in_pass(self, monitor_id: int) -> AsyncIterator[bool]:
        """Marks a live pass as under way. Gives whether an earlier one has never ended."""
        key = f"epivigia:in-pass:{monitor_id}"
        async with self.dockets["advance"].redis() as redis:
            is_first = await redis.set(key, 1, nx=True, ex=3600)
        try:
            yield not is_first
        finally:
            with suppress(RedisError):
                async with self.dockets["advance"].redis() as redis:
                    await redis.delete(key)

    async def count_refusals(self, cause: str, count: int) -> None:
        """The count is forgotten once there has been none for an hour."""
        redis: Any
        async with self.dockets["advance"].redis() as redis, redis.pipeline() as pipeline:
            key = f"epivigia:refused:{cause}"
            await pipeline.incrby(key, count).expire(key, 3600).execute()

    async def refusals(self, causes: list[str]) -> dict[str, int]:
        async with self.dockets["advance"].redis() as redis:
            counts = [await redis.get(f"epivigia:refused:{cause}") for cause in causes]
        return {cause: int(n) for cause, n in zip(causes, counts, strict=True) if n}

    async def workers(self) -> int:
        return len(await self.dockets["advance"].workers())

    async def depths(self) -> dict[Lane, int]:
        depths = {}
        for lane, docket in self.dockets.items():
            async with docket.redis() as redis:
                depths[lane] = await redis.xlen(docket.stream_key)
        return depths

    @staticmethod
    def _flag(lane: Lane, subject: int) -> str:
        return f"epivigia:queued:{lane}:{subject}"
