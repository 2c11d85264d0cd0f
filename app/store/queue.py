"""The task queue. A task only says "catch up", so its order, repeats and loss do no harm.

A lane is three sets of ids in Redis: those that wait, those that a worker has leased, and those
that were woken during their lease. Nothing is redelivered, since the sweep finds what is left.
"""

import asyncio
from collections.abc import Collection
from datetime import timedelta
from typing import Any, Literal, NamedTuple, Self, get_args

from redis.asyncio import BlockingConnectionPool, Redis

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

_WORKERS = "epivigia:workers"
# Redis's own clock, since those of the workers' machines may differ.
_NOW = "local clock = redis.call('TIME') local now = clock[1] + clock[2] / 1e6\n"
_LANE = f"""{_NOW}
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
    "workers": f"""{_NOW}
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


def keys(lane: Lane) -> list[str]:
    return [f"epivigia:{name}:{lane}" for name in ("waiting", "leased", "woken")]


class Queue:
    """Every method may raise RedisError or OSError."""

    def __init__(self, url: str) -> None:
        # redis-py's own timeout can swallow the cancellation of its caller.
        pool = BlockingConnectionPool.from_url(
            url, max_connections=CONNECTIONS, socket_timeout=None
        )
        self._redis = Redis.from_pool(pool)
        self._scripts = {name: self._redis.register_script(text) for name, text in _SCRIPTS.items()}

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._redis.aclose()

    async def wake(self, *tasks: Task) -> None:
        """Make sure that each of these starts after now. A burst of wake-ups queues it once."""
        for lane in LANES:
            if subjects := [task.subject for task in tasks if task.lane == lane]:
                await self._call("wake", keys(lane), *subjects)

    async def take(self, lane: Lane) -> int | None:
        """The subject that has waited longest. None if there has been none for a while."""
        async with asyncio.timeout(WAIT_SECONDS + TIMEOUT_SECONDS):
            found = await self._redis.bzpopmin(keys(lane)[0], WAIT_SECONDS)
        return int(found[1]) if found else None

    async def claim(self, task: Task) -> Claim:
        claim: Claim = (await self._call("claim", keys(task.lane), task.subject)).decode()
        return claim

    async def renew(self, lane: Lane, subjects: Collection[int]) -> None:
        await self._call("renew", keys(lane), *subjects)

    async def release(self, task: Task) -> None:
        await self._call("release", keys(task.lane), task.subject)

    async def depths(self) -> dict[Lane, int]:
        """The tasks that are waiting or running."""
        return {lane: await self._call("depth", keys(lane)) for lane in LANES}

    async def workers(self) -> int:
        return int(await self._call("workers", [_WORKERS]))

    async def worker_lives(self, name: str) -> None:
        await self._call("workers", [_WORKERS], name)

    async def worker_stops(self, name: str) -> None:
        async with asyncio.timeout(TIMEOUT_SECONDS):
            await self._redis.zrem(_WORKERS, name)

    async def count_refusals(self, cause: str, count: int) -> None:
        """The count is forgotten once there has been none for an hour."""
        key = f"epivigia:refused:{cause}"
        async with asyncio.timeout(TIMEOUT_SECONDS), self._redis.pipeline() as pipeline:
            pipeline.incrby(key, count)
            pipeline.expire(key, 3600)
            await pipeline.execute()

    async def refusals(self, causes: list[str]) -> dict[str, int]:
        async with asyncio.timeout(TIMEOUT_SECONDS):
            counts = await self._redis.mget([f"epivigia:refused:{cause}" for cause in causes])
        return {cause: int(n) for cause, n in zip(causes, counts, strict=True) if n}

    async def _call(self, script: str, names: list[str], *values: int | str) -> Any:
        async with asyncio.timeout(TIMEOUT_SECONDS):
            return await self._scripts[script](names, values)
