"""The HTTP application."""

import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from importlib.metadata import version

from anyio.to_thread import current_default_thread_limiter
from fastapi import Depends, FastAPI

from app.api.context import Services
from app.api.hospitals import digest_key, mllp
from app.api.middleware import problems
from app.api.middleware.access import authorise
from app.api.middleware.authentication import Authentication
from app.api.middleware.filters import refuse_ignored_filters
from app.api.middleware.timing import Timing
from app.api.refusals import Refusals
from app.api.routes import (
    alarms,
    analyses,
    charts,
    health,
    imports,
    keys,
    line_lists,
    maps,
    messages,
    metrics,
    monitors,
    observations,
    outbreaks,
    overview,
    pages,
    plans,
    regions,
    senders,
    signals,
    sources,
    streams,
    totals,
    triage,
    uninterpreted,
    webhooks,
)
from app.api.schemas import document, webhook_bodies
from app.api.waker import Waker
from app.dashboard import site
from app.settings import Settings
from app.store.checkpoints.cache import PieceCache
from app.store.queue import Queue
from app.store.sql.database import Database

DESCRIPTION = """
Where and since when a disease is clustering.

1. Press **Authorize** and give your key.
2. `PUT` a map named `city`, a stream on it, and a monitor with the body `{}`.
3. `POST` counts or single cases as they come, late and corrected ones too.
4. Read the alarms, or subscribe a webhook.
"""


THREADS = 1000
"""A write holds one while it waits for its turn, and a read must never be left without."""


def create_app(settings: Settings) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[dict[str, Services]]:
        assert settings.redis_url
        current_default_thread_limiter().total_tokens = THREADS
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(THREADS))
        database = Database(settings.database)
        database.fold_log_in_background()
        cache = PieceCache.at(settings.redis_url)
        async with Queue(settings.redis_url) as queue:
            waker = Waker(database, queue)
            waking = asyncio.create_task(waker.run())
            refusals = Refusals(queue)
            sharing = asyncio.create_task(refusals.share_forever())
            services = Services(settings, database, cache, queue, waker, refusals)
            await asyncio.to_thread(digest_key.check, services)
            async with mllp.listening(services):
                yield {"services": services}
            waking.cancel()
            sharing.cancel()
        database.close()

    app = FastAPI(
        title="epivigia",
        version=version("epivigia"),
        description=DESCRIPTION,
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.add_middleware(Authentication, settings=settings)
    app.add_middleware(Timing)
    problems.install(app)
    responses = problems.declared(400, 401, 403, 413, 422, 429, 503)
    guard = [Depends(authorise), Depends(refuse_ignored_filters)]
    for resource in (
        maps,
        streams,
        sources,
        overview,
        regions,
        observations,
        imports,
        messages,
        totals,
        senders,
        plans,
        uninterpreted,
        monitors,
        signals,
        alarms,
        outbreaks,
        triage,
        line_lists,
        charts,
        webhooks,
        analyses,
        keys,
    ):
        app.include_router(resource.router, prefix="/v1", responses=responses, dependencies=guard)
    app.include_router(metrics.router, responses=responses, dependencies=guard)
    app.include_router(health.router)
    pages.install(app)
    site.install(app, settings)
    app.webhooks.include_router(webhook_bodies.router)
    document.complete(app)
    return app
