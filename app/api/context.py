"""What routes are given: the process's connections, and the usual parameters."""

import asyncio
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Generic, TypeVar

from fastapi import Depends, Path, Query, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, Field

from app.api.waker import Waker
from app.settings import Settings
from app.store.database import Database
from app.store.pieces import PieceCache
from app.store.queue import Queue
from core.streams import NAME

Entry = TypeVar("Entry")

LONGEST_WAIT = 30.0


@dataclass(frozen=True, slots=True)
class Services:
    settings: Settings
    database: Database
    cache: PieceCache
    queue: Queue
    waker: Waker


async def _services(request: Request) -> Services:
    services: Services = request.state.services
    return services


Service = Annotated[Services, Depends(_services)]
Name = Annotated[str, Path(pattern=NAME, description="Letters, digits, `.`, `_` and `-`.")]
Id = Annotated[str, Path(pattern=NAME)]
PRINTABLE = r"^[^\x00-\x1f\x7f]*$"


class Page(BaseModel, Generic[Entry]):
    items: list[Entry]
    next: str | None = Field(description="The `cursor` of the next page.")


@dataclass(frozen=True, slots=True)
class Window:
    after: int
    limit: int

    @property
    def fetch(self) -> int:
        """One more than is shown, to learn whether there is a next page."""
        return self.limit + 1

    def of_numbered(self, rows: Sequence[tuple[int, Any]]) -> dict[str, Any]:
        """From up to `fetch` rows, each with the number that the next page comes after."""
        shown = rows[: self.limit]
        following = str(shown[-1][0]) if len(rows) > self.limit else None
        return {"items": [item for _, item in shown], "next": following}

    def of_next(self, items: Sequence[Any]) -> dict[str, Any]:
        """From the items that follow the first `after`."""
        return self.of_numbered(list(enumerate(items[: self.fetch], self.after + 1)))


async def _window(
    limit: Annotated[int, Query(ge=1, le=10_000)] = 1000,
    cursor: Annotated[str, Query(pattern=r"^[0-9]{1,15}$")] = "0",
) -> Window:
    return Window(int(cursor), limit)


Paging = Annotated[Window, Depends(_window)]


async def hold(read: Callable[[], Entry], is_ready: Callable[[Entry], bool]) -> Entry:
    """For `?wait=`: read until it is ready, or the time is up."""
    started = time.monotonic()
    while True:
        found = await run_in_threadpool(read)
        waited = time.monotonic() - started
        if is_ready(found) or waited >= LONGEST_WAIT:
            return found
        await asyncio.sleep(min(0.01 + waited / 10, 0.2, LONGEST_WAIT - waited))
