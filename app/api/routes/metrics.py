"""Prometheus metrics."""

import asyncio
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import get_args

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from prometheus_client.registry import Collector
from redis import RedisError

from app.api.context import Service
from app.api.middleware.access import Caller, allow
from app.api.middleware.timing import PROCESS
from app.api.routes.overview import all_troubles
from app.store import metrics
from app.store.keys import Key
from app.store.messages import uninterpreted
from app.store.monitors import Status
from app.store.queue import Queue
from app.store.sql.database import Database, now
from app.store.sql.moments import SECOND
from app.store.troubles import Kind, Trouble

router = APIRouter(tags=["health"])


class _Snapshot(Collector):
    def __init__(self, families: list[Metric]) -> None:
        self._families = families

    def collect(self) -> list[Metric]:
        return self._families


@router.get("/metrics", response_class=PlainTextResponse)
@allow("read")
async def get_metrics(service: Service, caller: Caller) -> Response:
    """In Prometheus's text format."""
    families = await asyncio.to_thread(lambda: list(_stored(service.database, caller)))
    families.append(_troubles(await all_troubles(service, caller)))
    families += [*await _queued(service.queue), *PROCESS.collect()]
    return Response(generate_latest(_Snapshot(families)), media_type=CONTENT_TYPE_PLAIN_0_0_4)


def _gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"epivigia_{name}", meaning, labels=labels)


def _stored(database: Database, caller: Key) -> Iterator[Metric]:
    with database.read() as connection:
        monitors = metrics.of_monitors(connection)
        deliveries = metrics.of_deliveries(connection, caller.streams)
        unknown = uninterpreted.by_stream(connection, caller.streams)
    moment, labels = now(), ("stream", "monitor")
    lag = _gauge("monitor_lag_seconds", "How long its oldest unfinished work has waited.", *labels)
    behind = _gauge("monitor_lag_versions", "Versions of its stream not yet processed.", *labels)
    status = _gauge("monitor_status", "1 for its present status.", *labels, "status")
    alarms = _gauge("open_alarms", "Its open alarms.", *labels)
    steps = CounterMetricFamily("epivigia_monitor_steps", "Steps taken.", labels=labels)
    seconds = CounterMetricFamily(
        "epivigia_monitor_step_seconds", "Time spent on catching up.", labels=labels
    )
    for row in monitors:
        if not caller.covers(row.stream):
            continue
        names = [row.stream, row.name]
        lag.add_metric(names, metrics.lag_seconds(row))
        behind.add_metric(names, row.behind)
        for name in get_args(Status):
            status.add_metric([*names, name], name == row.status)
        alarms.add_metric(names, row.details.get("open_alarms", 0))
        steps.add_metric(names, row.steps)
        seconds.add_metric(names, row.seconds)
    yield from (lag, behind, status, alarms, steps, seconds)

    messages = _gauge("deliveries", "Messages in the delivery log.", "webhook", "status")
    attempts = _gauge("delivery_attempts", "Attempts made on them.", "webhook", "status")
    age = _gauge("delivery_lag_seconds", "The age of the oldest pending message.", "webhook")
    for row in deliveries:
        messages.add_metric([row.public_id, row.status], row.messages)
        attempts.add_metric([row.public_id, row.status], float(row.attempts))
        if row.status == "pending":
            age.add_metric([row.public_id], (moment - row.oldest) / SECOND)
    unclear = _gauge("uninterpreted_reports", "Hospital reports that may be cases.", "stream")
    for stream, values in unknown.items():
        unclear.add_metric([stream], sum(value.reports for value in values))
    yield from (messages, attempts, age, unclear)


def _troubles(found: list[Trouble]) -> Metric:
    gauge = _gauge("troubles", "Things that may keep alarms from people.", "kind", "stream")
    counts = Counter((trouble["kind"], trouble["stream"] or "") for trouble in found)
    for kind in get_args(Kind):  # so that each has a series before it first happens
        counts[kind, ""] += 0
    for labels, count in counts.items():
        gauge.add_metric(labels, count)
    return gauge


async def _queued(queue: Queue) -> list[Metric]:
    up = _gauge("redis_up", "Whether Redis answers.")
    depth = _gauge("queue_depth", "Tasks that are waiting or running.", "lane")
    workers = _gauge("workers", "Workers heard from in the last 10 seconds.")
    with suppress(RedisError, OSError):
        async with asyncio.timeout(2):
            for lane, tasks in (await queue.depths()).items():
                depth.add_metric([lane], tasks)
            workers.add_metric([], await queue.workers())
    up.add_metric([], bool(workers.samples))
    return [up, depth, workers]
