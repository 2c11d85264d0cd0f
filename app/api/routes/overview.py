"""Every stream's health, and whatever keeps alarms from people."""

import asyncio
from typing import Any

from fastapi import APIRouter
from pydantic import Field
from redis import RedisError

from app import limits
from app.api.context import Service, Services
from app.api.middleware.access import Caller, allow
from app.api.refusals import CAUSES
from app.api.routes.monitors import Monitor, views
from app.api.routes.streams import Stream, view
from app.api.schemas.paging import Page, Paging
from app.store import curves, metrics, monitors, streams, troubles
from app.store.curves import Recent
from app.store.keys import Key
from app.store.observations import sources
from app.store.observations.sources import Source
from app.store.queue import Queue
from app.store.sql.database import Connection
from app.store.troubles import Trouble

router = APIRouter(tags=["streams"])


class MonitorHealth(Monitor):
    lag_seconds: float = Field(description="How long its oldest unfinished work has waited.")


class StreamHealth(Stream):
    monitors: list[MonitorHealth]
    recent: Recent
    silent_sources: list[Source]
    troubles: list[Trouble] = Field(description="Its own, and those of the whole installation.")


@router.get("/overview", response_model=Page[StreamHealth])
@allow("read")
async def get_overview(service: Service, caller: Caller, paging: Paging) -> Any:
    """Each stream with its monitors, how far they are behind, and its troubles."""
    shared = await _of_installation(service.queue)

    def read() -> list[tuple[int, dict[str, Any]]]:
        with service.database.read(long=True) as connection:
            lags = {
                (m.stream, m.name): metrics.lag_seconds(m) for m in metrics.of_monitors(connection)
            }
            page = streams.page(connection, paging.after, paging.fetch, caller.streams)
            stored, found = _stored(connection, caller, page), []
            for stream in page:
                watching = monitors.page(connection, stream, 0, limits.MONITORS)
                health = {
                    "monitors": [
                        monitor | {"lag_seconds": lags[stream.name, monitor["name"]]}
                        for monitor in views(connection, stream, watching)
                    ],
                    "recent": curves.recent(connection, stream),
                    "silent_sources": [
                        s for s in sources.of_stream(connection, stream) if s["silent"]
                    ],
                    "troubles": shared + [one for one in stored if one["stream"] == stream.name],
                }
                found.append((stream.id, view(stream) | health))
        return found

    return paging.of_numbered(await asyncio.to_thread(read))


@router.get("/troubles", response_model=Page[Trouble])
@allow("read")
async def list_troubles(service: Service, caller: Caller, paging: Paging) -> Any:
    """Whatever may keep an alarm from being raised, or from reaching people."""
    return paging.of_next((await all_troubles(service, caller))[paging.after :])


async def all_troubles(service: Services, caller: Key) -> list[Trouble]:
    def read() -> list[Trouble]:
        with service.database.read() as connection:
            return _stored(connection, caller, streams.page(connection, 0, 1 << 30, caller.streams))

    return await _of_installation(service.queue) + await asyncio.to_thread(read)


def _stored(connection: Connection, caller: Key, shown: list[streams.Stream]) -> list[Trouble]:
    return troubles.of_webhooks(connection, shown, caller) + troubles.of_streams(connection, shown)


async def _of_installation(queue: Queue) -> list[Trouble]:
    try:
        async with asyncio.timeout(2):
            workers, refusals = await queue.workers(), await queue.refusals([*CAUSES])
    except (RedisError, OSError):
        summary = "Redis does not answer, so no monitor is running."
        return [{"kind": "redis_down", "stream": None, "summary": summary}]
    found: list[Trouble] = [
        {"kind": "refused", "stream": None, "summary": f"Lately, {count:,} {CAUSES[cause]}."}
        for cause, count in refusals.items()
    ]
    if not workers:
        summary = "No worker is running, so no monitor is."
        found.insert(0, {"kind": "no_workers", "stream": None, "summary": summary})
    return found
