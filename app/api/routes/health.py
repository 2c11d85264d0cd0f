"""Probes. They need no key."""

import asyncio

import structlog
from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, Field
from redis import RedisError

from app.api.context import Service
from app.api.middleware.problems import declared

log = structlog.get_logger(__name__)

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
    """The database takes writes, and a task can go through the queue in Redis."""
    await asyncio.to_thread(service.database.ping)
    try:
        async with asyncio.timeout(2):
            await service.queue.rehearse()
            return Ready(workers=await service.queue.workers())
    except (RedisError, OSError) as error:
        log.error("Redis unavailable", cause=str(error) or type(error).__name__)
        detail = "Redis is unavailable: observations are still accepted, but monitors wait"
        raise HTTPException(503, detail) from None
