import asyncio
from contextlib import asynccontextmanager, suppress

import pytest

from app.store import queue as queues
from app.store.queue import Queue
from workers import sweep
from workers.tasks import serve


@pytest.fixture
def url(redis):
    redis.flushall()
    return f"unix://{redis.connection_pool.connection_kwargs['path']}"


@asynccontextmanager
async def running(work):
    task = asyncio.create_task(work)
    try:
        yield
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


class Jobs:
    """Each stays running until all are released."""

    def __init__(self):
        self.started, self.released = [], asyncio.Event()

    async def __call__(self, subject):
        self.started.append(subject)
        await self.released.wait()

    async def start(self, queue, *subjects):
        """Wakes them again and again, as the sweep does."""
        try:
            async with asyncio.timeout(30):
                while waiting := [subject for subject in subjects if subject not in self.started]:
                    for subject in waiting:
                        await queue.wake("deliver", subject)
                    await asyncio.sleep(0.1)
        except TimeoutError:
            self.released.set()
            raise


@pytest.mark.parametrize("fault", ["FLUSHALL", "CLIENT KILL TYPE normal"])
def test_after_a_fault_of_redis_a_long_task_holds_up_no_other(redis, url, fault):
    async def scenario():
        jobs = Jobs()
        async with Queue(url) as queue, running(serve(queue, "deliver", jobs, 8)):
            await jobs.start(queue, 1)
            redis.execute_command(*fault.split())
            await asyncio.sleep(0.3)
            await queue.wake("deliver", 1)
            await jobs.start(queue, 2)
            started = list(jobs.started)
            jobs.released.set()
        return started

    assert asyncio.run(scenario()) == [1, 2]


def test_a_lane_can_fill_more_slots_than_redis_py_has_connections_by_default(url, caplog):
    async def scenario():
        jobs = Jobs()
        async with Queue(url) as queue:
            for subject in range(150):
                await queue.wake("deliver", subject)
            async with running(serve(queue, "deliver", jobs, 150)):
                await jobs.start(queue, *range(150))
                jobs.released.set()
        return jobs.started

    assert sorted(asyncio.run(scenario())) == list(range(150))
    assert not [record for record in caplog.records if record.name.startswith("docket")]


def test_the_queue_stops_growing_while_no_worker_runs(url, monkeypatch):
    async def scenario():
        async with Queue(url) as queue:
            for subject in range(8):
                await queue.wake("advance", subject)
            return await queue.depths()

    monkeypatch.setattr(queues, "MOST_WAITING", 5)
    assert asyncio.run(scenario())["advance"] == 5


def test_upkeep_that_fails_does_not_stop_the_sweep(rig, url, monkeypatch):
    async def scenario():
        jobs = Jobs()
        jobs.released.set()
        async with (
            Queue(url) as queue,
            running(sweep.sweep_forever(stream.database, queue, None, None)),
            running(serve(queue, "advance", jobs, 8)),
            asyncio.timeout(30),
        ):
            while jobs.started.count(stream.id) < 2:  # noqa: ASYNC110
                await asyncio.sleep(0.05)
        return jobs.started

    stream = rig({})
    monkeypatch.setattr(sweep, "SECONDS", 0.1)
    monkeypatch.setattr(sweep, "_tidy", lambda *_: None)
    monkeypatch.setattr(sweep.retention, "due", lambda connection: 1 / 0)
    assert stream.id in asyncio.run(scenario())
