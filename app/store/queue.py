"""The task queue. A task only says "catch up", so its order, repeats and loss do no harm.

A lane is three sets of ids in Redis: those that wait, those that a worker has leased, and those
that were woken during their lease. Nothing is redelivered, since the sweep finds what is left.
"""

import asyncio
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager, suppress
from datetime import timedelta
from typing import Any, Literal, NamedTuple, Self, get_args

from redis.asyncio import BlockingConnectionPool, Redis
from redis.exceptions import OutOfMemoryError, RedisError

from app.store.primary import Primary

Lane = Literal["advance", "calibrate", "analyse", "deliver"]
"""Each lane has its own queue and its own slots, so that slow work holds up no other kind.
`advance` has the live steps, and `calibrate` every pass that is long, for whatever reason."""

LANES: tuple[Lane, ...] = get_args(Lane)

LEASE = timedelta(seconds=5)
"""A task whose worker has not been heard of for this long goes to another."""
WORKER_SILENCE = timedelta(seconds=10)
"""After which a worker no longer counts as running."""
TIMEOUT_SECONDS, WAIT_SECONDS = 5, 2
CONNECTIONS = 32

# A full Redis refuses a script only if its first write needs memory, and PERSIST needs none. The
# keys are small and empty themselves. If they expired, `volatile-lru` would evict waiting tasks.
# `now` is by Redis's own clock, since those of the workers' machines may differ.
_START = """
redis.call('PERSIST', KEYS[1])
local clock = redis.call('TIME') local now = clock[1] + clock[2] / 1e6
"""
_LANE = f"""{_START}
local waiting, leased, woken = unpack(KEYS)
local lease = {LEASE.total_seconds()}
local function is_leased(id) return tonumber(redis.call('ZSCORE', leased, id) or 0) > now end
"""
_SCRIPTS = {
    "wake": f"""{_LANE}
        for place, id in ipairs(ARGV) do
            if is_leased(id) then redis.call('SADD', woken, id)
            else redis.call('ZADD', waiting, 'NX', now + place / 1e6, id) end
        end""",
    "claim": f"""{_LANE}
        if is_leased(ARGV[1]) then redis.call('SADD', woken, ARGV[1]) return 'taken' end
        redis.call('SREM', woken, ARGV[1])
        return redis.call('ZADD', leased, now + lease, ARGV[1]) == 1 and 'free' or 'abandoned'""",
    "renew": f"""{_LANE}
        for _, id in ipairs(ARGV) do redis.call('ZADD', leased, 'XX', now + lease, id) end
        redis.call('ZREMRANGEBYSCORE', leased, 0, now - 3600)""",
    "release": f"""{_LANE}
        redis.call('ZREM', leased, ARGV[1])
        if redis.call('SREM', woken, ARGV[1]) == 1 then
            redis.call('ZADD', waiting, 'NX', now, ARGV[1])
        end""",
    "depth": f"""{_LANE}
        return redis.call('ZCARD', waiting) + redis.call('ZCOUNT', leased, now, '+inf')""",
    "workers": f"""{_START}
        if ARGV[1] then redis.call('ZADD', KEYS[1], now, ARGV[1]) end
        redis.call('ZREMRANGEBYSCORE', KEYS[1], 0, now - {WORKER_SILENCE.total_seconds()})
        return redis.call('ZCARD', KEYS[1])""",
}

Claim = Literal["free", "abandoned", "taken"]
"""A task was `abandoned` if its last lease ran out, as when its worker died. One that is `taken`
is running elsewhere, and will run again afterwards."""


class Task(NamedTuple):
    lane: Lane
    subject: int


class Queue:
    """Every method may raise RedisError or OSError."""

    def __init__(self, url: str) -> None:
        self._primary = Primary(url)
        self._workers = self._primary.key("workers")
        self._client: asyncio.Task[Redis] | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        if (client := self._client) and not client.cancel() and not client.exception():
            await client.result().aclose()

    def keys(self, lane: str) -> list[str]:
        return [self._primary.key(f"{name}:{lane}") for name in ("waiting", "leased", "woken")]

    async def wake(self, *tasks: Task) -> None:
        """Make sure that each of these starts after now. A burst of wake-ups queues it once."""
        for lane in LANES:
            if subjects := [task.subject for task in tasks if task.lane == lane]:
                await self._call("wake", self.keys(lane), *subjects)

    async def take(self, lane: Lane) -> int | None:
        """The subject that has waited longest. None if there has been none for a while."""
        async with self._redis(WAIT_SECONDS + TIMEOUT_SECONDS) as redis:
            found = await redis.bzpopmin(self.keys(lane)[0], WAIT_SECONDS)
        return int(found[1]) if found else None

    async def claim(self, task: Task) -> Claim:
        claim: Claim = (await self._call("claim", self.keys(task.lane), task.subject)).decode()
        return claim

    async def renew(self, lane: Lane, subjects: Collection[int]) -> None:
        await self._call("renew", self.keys(lane), *subjects)

    async def release(self, task: Task) -> None:
        await self._call("release", self.keys(task.lane), task.subject)

    async def rehearse(self) -> None:
        """All that is done with a task, in a lane that no worker reads."""
        keys = self.keys("rehearsal")
        await self._call("wake", keys, 0)
        async with self._redis() as redis:
            await redis.bzpopmin(keys[0], 0.01)
        for script in ("claim", "renew", "release"):
            await self._call(script, keys, 0)

    async def depths(self) -> dict[Lane, int]:
        """The tasks that are waiting or running."""
        return {lane: await self._call("depth", self.keys(lane)) for lane in LANES}

    async def workers(self) -> int:
        return int(await self._call("workers", [self._workers]))

    async def worker_lives(self, name: str) -> None:
        await self._call("workers", [self._workers], name)

    async def worker_stops(self, name: str) -> None:
        async with self._redis() as redis:
            await redis.zrem(self._workers, name)

    async def count_refusals(self, cause: str, count: int) -> None:
        """The count is forgotten once there has been none for an hour."""
        key = self._primary.key(f"refused:{cause}")
        async with self._redis() as redis, redis.pipeline() as pipeline:
            pipeline.incrby(key, count)
            pipeline.expire(key, 3600)
            await pipeline.execute()

    async def refusals(self, causes: list[str]) -> dict[str, int]:
        async with self._redis() as redis:
            counts = await redis.mget([self._primary.key(f"refused:{cause}") for cause in causes])
        return {cause: int(n) for cause, n in zip(causes, counts, strict=True) if n}

    async def _call(self, script: str, names: list[str], *values: int | str) -> Any:
        async with self._redis() as redis:
            return await redis.register_script(_SCRIPTS[script])(names, values)

    @asynccontextmanager
    async def _redis(self, seconds: float = TIMEOUT_SECONDS) -> AsyncIterator[Redis]:
        """After a fault, or a wait that the caller gave up, the primary is looked for again."""
        self._client = client = self._client or asyncio.create_task(self._connect())
        redis = None
        try:
            async with asyncio.timeout(seconds):
                yield (redis := await asyncio.shield(client))
        except BaseException as error:
            if self._client is client and client.done() and not isinstance(error, OutOfMemoryError):
                self._client = None
            raise
        finally:
            if redis and self._client is not client:
                with suppress(RedisError, OSError):
                    await redis.connection_pool.disconnect(inuse_connections=False)

    async def _connect(self) -> Redis:
        url = await asyncio.to_thread(self._primary.find)
        # redis-py's own timeout can swallow the cancellation of its caller.
        return Redis.from_pool(
            BlockingConnectionPool.from_url(url, max_connections=CONNECTIONS, socket_timeout=None)
        )
