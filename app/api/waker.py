"""Telling the workers of new data, off the request's path."""

import asyncio

import structlog
from redis import RedisError

from app.store import monitors
from app.store.queue import Queue, Task
from app.store.sql.database import UNAVAILABLE, Database

log = structlog.get_logger(__name__)

PAUSE = 0.04
"""Posts that come within this time of a round share the next one."""


class Waker:
    """A wake-up may be lost, as when Redis is down: the workers' sweep then finds the work."""

    def __init__(self, database: Database, queue: Queue) -> None:
        self._database = database
        self._queue = queue
        self._streams: set[int] = set()
        self._asked: list[Task] = []
        self._pending = asyncio.Event()
        self._loop = asyncio.get_running_loop()

    def changed(self, stream_id: int) -> None:
        """Safe to call from any thread."""
        self._loop.call_soon_threadsafe(self._note, stream_id)

    def ask(self, task: Task) -> None:
        """Safe to call from any thread."""
        self._loop.call_soon_threadsafe(self._asked.append, task)
        self._loop.call_soon_threadsafe(self._pending.set)

    def _note(self, stream_id: int) -> None:
        self._streams.add(stream_id)
        self._pending.set()

    async def run(self) -> None:
        while await self._pending.wait():
            self._pending.clear()
            streams, self._streams = self._streams, set()
            try:
                asked, self._asked[:] = list(self._asked), []
                await self._queue.wake(*asked, *await asyncio.to_thread(self._tasks, streams))
            except (*UNAVAILABLE, RedisError, OSError) as error:
                log.warning("wake-up left for the sweep", cause=type(error).__name__)
                await asyncio.sleep(1)
            await asyncio.sleep(PAUSE)

    def _tasks(self, streams: set[int]) -> list[Task]:
        with self._database.read_once() as connection:
            return monitors.behind(connection, streams)
