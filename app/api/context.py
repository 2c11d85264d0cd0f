"""What routes are given: the process's connections, and the usual parameters."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, TypeVar

from fastapi import Depends, Path, Request
from fastapi.concurrency import run_in_threadpool

from app.api.refusals import Refusals
from app.api.waker import Waker
from app.settings import Settings
from app.store.checkpoints.cache import PieceCache
from app.store.queue import Queue
from app.store.sql.database import Database
from core.streams.settings import NAME

Entry = TypeVar("Entry")

LONGEST_WAIT = 30.0


@dataclass(frozen=True, slots=True)
class Services:
    settings: Settings
    database: Database
    cache: PieceCache
    queue: Queue
    waker: Waker
    refusals: Refusals


async def _services(request: Request) -> Services:
    services: Services = request.state.services
    return services


Service = Annotated[Services, Depends(_services)]
Name = Annotated[str, Path(pattern=NAME, description="Letters, digits, `.`, `_` and `-`.")]
Id = Annotated[str, Path(pattern=NAME)]
PRINTABLE = r"^[^\x00-\x1f\x7f]*$"


async def hold(read: Callable[[], Entry], is_ready: Callable[[Entry], bool]) -> Entry:
    """For `?wait=`: read until it is ready, or the time is up."""
    started = time.monotonic()
    while True:
        found = await run_in_threadpool(read)
        waited = time.monotonic() - started
        if is_ready(found) or waited >= LONGEST_WAIT:
            return found
        await asyncio.sleep(min(0.01 + waited / 10, 0.2, LONGEST_WAIT - waited))
