import asyncio
from collections import defaultdict
from contextlib import asynccontextmanager, suppress

import pytest

from app.store.queue import LEASE, Queue, Task
from workers import sweep, tasks
from workers.tasks import LaneWorker


@pytest.fixture
def url(redis):
    redis.flushall()
    return redis.url


@asynccontextmanager
async def running(work):
    task = asyncio.create_task(work)
    try:
        yield task
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


async def until(check):
    async with asyncio.timeout(30):
        while not check():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


def deliveries(*subjects):
    return [Task("deliver", subject) for subject in subjects]


class Jobs:
    """Each stays running until all are released."""

    def __init__(self):
        self.started, self.abandoned, self.released = [], [], asyncio.Event()

    async def __call__(self, subject, was_abandoned):
        self.started.append(subject)
        self.abandoned += [subject] * was_abandoned
        await self.released.wait()

    @asynccontextmanager
    async def served(self, queue, slots=8, lane="deliver", **share):
        async with running(LaneWorker(queue, lane, self, slots, **share).serve()) as serving:
            try:
                yield serving
            finally:
                self.released.set()

    async def start(self, queue, *subjects):
        """Wakes them again and again, as the sweep does."""
        async with asyncio.timeout(30):
            while waiting := [subject for subject in subjects if subject not in self.started]:
                await queue.wake(*deliveries(*waiting))
                await asyncio.sleep(0.1)


@pytest.mark.parametrize("fault", ["FLUSHALL", "SCRIPT FLUSH", "CLIENT KILL TYPE normal"])
def test_after_a_fault_of_redis_a_long_task_holds_up_no_other(redis, url, fault):
    async def scenario():
        jobs = Jobs()
        async with Queue(url) as queue, jobs.served(queue):
            await jobs.start(queue, 1)
            redis.execute_command(*fault.split())
            await asyncio.sleep(0.3)
            await queue.wake(*deliveries(1))
            await jobs.start(queue, 2)
            return list(jobs.started)

    assert asyncio.run(scenario()) == [1, 2]


def test_a_lane_can_fill_more_slots_than_it_has_connections(redis, url):
    async def scenario():
        jobs = Jobs()
        async with Queue(url) as queue:
            await queue.wake(*deliveries(*range(150)))
            async with jobs.served(queue, 150):
                await until(lambda: len(jobs.started) == 150)
            return jobs.started, await queue.depths()

    started, depths = asyncio.run(scenario())
    assert sorted(started) == list(range(150))
    assert depths["deliver"] == 0


def test_the_queue_holds_a_subject_once_and_in_the_order_of_first_waking(url):
    async def scenario():
        async with Queue(url) as queue:
            await queue.wake(*deliveries(9, 10, 2))
            await queue.wake(*deliveries(1, 2, 9), Task("advance", 9))
            depths = await queue.depths()
            return depths, [await queue.take("deliver") for _ in range(4)]

    depths, taken = asyncio.run(scenario())
    assert depths == {"advance": 1, "calibrate": 0, "analyse": 0, "deliver": 4}
    assert taken == [9, 10, 2, 1]


def test_wake_ups_during_a_job_run_it_once_more_afterwards_and_never_beside_it(url):
    async def scenario():
        jobs = Jobs()
        async with Queue(url) as queue, jobs.served(queue), jobs.served(queue):
            await queue.wake(*deliveries(1))
            await until(lambda: jobs.started)
            for _ in range(3):
                await queue.wake(*deliveries(1))
            assert await queue.claim(Task("deliver", 1)) == "taken"
            await queue.wake(*deliveries(2))
            await until(lambda: 2 in jobs.started)
            assert jobs.started == [1, 2]
            jobs.released.set()
            await until(lambda: len(jobs.started) > 2)
            await asyncio.sleep(0.2)
            return jobs.started, await queue.depths()

    started, depths = asyncio.run(scenario())
    assert (started, depths["deliver"]) == ([1, 2, 1], 0)


def test_a_full_worker_leaves_the_other_tasks_to_a_second(url):
    async def scenario():
        first, second = Jobs(), Jobs()
        async with Queue(url) as queue, first.served(queue, 3):
            await queue.wake(*deliveries(*range(6)))
            await until(lambda: len(first.started) == 3)
            async with second.served(queue, 3):
                await until(lambda: len(second.started) == 3)
                return sorted(first.started), sorted(second.started)

    assert asyncio.run(scenario()) == ([0, 1, 2], [3, 4, 5])


def test_tasks_that_wait_for_their_share_hold_no_slot(url):
    async def scenario():
        jobs, shares = Jobs(), defaultdict(asyncio.Semaphore)

        async def share(subject):
            return shares[subject // 100]

        async with Queue(url) as queue, jobs.served(queue, 2, share=share):
            await queue.wake(*deliveries(*range(20), 100))
            await until(lambda: 100 in jobs.started)
            return sorted(jobs.started)

    assert asyncio.run(scenario()) == [0, 100]


def test_a_lease_is_renewed_while_its_job_runs_and_one_that_ran_out_is_told_of(
    redis, url, monkeypatch
):
    async def scenario():
        jobs = Jobs()
        async with Queue(url) as queue, jobs.served(queue):
            assert await queue.claim(Task("deliver", 2)) == "free"
            redis.zincrby(leased, -LEASE.total_seconds(), 2)
            await jobs.start(queue, 1, 2)
            ends = redis.zscore(leased, 1)
            await until(lambda: redis.zscore(leased, 1) > ends)
        return jobs.abandoned

    leased = Queue(url).keys("deliver")[1]
    monkeypatch.setattr(tasks, "RENEW_SECONDS", 0.05)
    assert asyncio.run(scenario()) == [2]
    assert not redis.exists(leased)


def test_a_stopping_worker_ends_its_jobs_and_begins_no_other(url):
    async def scenario():
        jobs, one = Jobs(), asyncio.Semaphore()

        async def share(subject):
            return one

        async with Queue(url) as queue, jobs.served(queue, share=share) as serving:
            await queue.wake(*deliveries(1, 2))
            await jobs.start(queue, 1)
            serving.cancel()
            await asyncio.sleep(0.1)
            assert not serving.done()
        return jobs.started

    assert asyncio.run(scenario()) == [1]


def test_workers_count_until_they_stop(url):
    async def scenario():
        async with Queue(url) as queue:
            for name in "aba":
                await queue.worker_lives(name)
            both = await queue.workers()
            await queue.worker_stops("a")
            return both, await queue.workers()

    assert asyncio.run(scenario()) == (2, 1)


def test_upkeep_that_fails_does_not_stop_the_sweep(rig, url, monkeypatch):
    async def scenario():
        jobs = Jobs()
        jobs.released.set()
        async with (
            Queue(url) as queue,
            running(sweep.sweep_forever(stream.database, queue, None, None)),
            jobs.served(queue, lane="advance"),
        ):
            await until(lambda: jobs.started.count(stream.id) >= 2)
        return jobs.started

    stream = rig({})
    monkeypatch.setattr(sweep, "SECONDS", 0.1)
    monkeypatch.setattr(sweep, "_tidy", lambda *_: None)
    monkeypatch.setattr(sweep.retention, "due", lambda connection: 1 / 0)
    assert stream.id in asyncio.run(scenario())
