"""Probes. They need no key."""

import asyncio

from fastapi import APIRouter, HTTPException
from redis import RedisError

from app.api.context import Service
from app.api.problems import declared

router = APIRouter(tags=["health"])


@router.get("/healthz")
async def alive() -> dict[str, str]:
    """The process answers."""
    return {"status": "ok"}


@router.get("/readyz", responses=declared(503))
async def ready(service: Service) -> dict[str, str]:
    """The database and Redis answer."""
    await asyncio.to_thread(service.database.ping)
    try:
        async with asyncio.timeout(2):
            await service.queue.ping()
    except (RedisError, OSError):
        raise HTTPException(
            503, "Redis is unavailable: data are stored, but monitors wait"
        ) from None
    return {"status": "ok"}
