"""How long this process takes over its requests."""

import time

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

PROCESS = CollectorRegistry()
"""The metrics that this process keeps itself. All others come from SQL."""
ProcessCollector(registry=PROCESS)


_REQUESTS = Histogram(
    "epivigia_request_seconds",
    "Requests answered by this process.",
    ["operation", "status"],
    buckets=(0.005, 0.025, 0.1, 0.5, 2.5, 10),
    registry=PROCESS,
)


class Timing:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.perf_counter()

        async def timed(message: Message) -> None:
            if message["type"] == "http.response.start":
                operation = getattr(scope.get("endpoint"), "__name__", "other")
                _REQUESTS.labels(operation, message["status"]).observe(
                    time.perf_counter() - started
                )
            await send(message)

        await self._app(scope, receive, timed)
