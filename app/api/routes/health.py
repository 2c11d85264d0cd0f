"""Probes. They need no key."""

import asyncio

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, Field
from redis import RedisError

from app.api.context import Service
from app.api.middleware.problems import declared

router = APIRouter(tags=["health"])


class Alive(BaseModel):
    status: str = "ok"


class Ready(Alive):
    workers: int = Field(description="Heard from in the last 10 seconds. With 0, monitors wait.")


@router.get("/healthz")
async def alive() -> Alive:
    """The process answers."""
    return Alive()


@router.get("/readyz", responses=declared(503))
async def ready(service: Service) -> Ready:
    """The database and Redis answer."""
    await asyncio.to_thread(service.database.ping)
    try:
        async with asyncio.timeout(2):
            return Ready(workers=await service.queue.workers())
    except (RedisError, OSError):
        detail = "Redis is unavailable: observations are still accepted, but monitors wait"
        raise HTTPException(503, detail) from None
