"""One stream's alarm, while the worker is full of replays and a million rows are being posted."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import orjson

from app.store.sql.database import Database
from benchmarks import intake, scene
from benchmarks.latency import arrival
from benchmarks.report import Options, Table, duration
from tests.support.cluster import Cluster
from tests.support.receiver import Receiver
from tests.support.service import Client, Server

REPLAYS = 8
SLOW = {"detector": {"kind": "scan"}, "threshold": {"recurrence": "5y"}}
SENDERS = 45
ROWS = 1_000_000


def run(options: Options) -> Iterator[Table]:
    body, rows = intake.as_json(intake.line_list(ROWS)), []
    for name, start in (("SQLite", scene.embedded), ("PostgreSQL", scene.large)):
        with start() as server, Receiver() as receiver:
            town = scene.Town(server.client, scene.grid(200))
            town.post_days(70)
            town.stream.monitor({})
            town.stream.settled()
            town.stream.subscribe(receiver)
            until = time.monotonic() + 15
            alone = _measure(server, town, receiver, lambda t=until: time.monotonic() < t)
            _fill_the_worker(server.client)
            with Client(server.url) as client, ThreadPoolExecutor(1) as pool:
                stream = client.stream(intake.REGIONS, kind="events")
                started = time.monotonic()
                post = pool.submit(
                    client.post, f"/v1{stream.path}/events", content=body, timeout=900
                )
                busy = _measure(server, town, receiver, lambda p=post: not p.done())
                assert post.result().json()["created"] == ROWS
                took = duration(time.monotonic() - started)
        for load, times, last in (("none", alone, ""), ("full", busy, took)):
            cells = [
                f"{duration(np.median(t))}, {duration(max(t))} ({len(t)})" if t else ""
                for t in times
            ]
            rows.append([name, load, *cells, last])
    columns = [
        "database",
        "load",
        "POST to webhook",
        "with a calibration",
        "GET /alarms",
        "a small post",
    ]
    title = "`{}` on 200 regions. Each cell has the median, the longest, and how many."
    yield Table(title, [*columns, "the million rows"], rows)


def _fill_the_worker(client: Client) -> None:
    country = scene.Town(client, scene.grid(400))
    country.post_days(3 * 365)
    for number in range(REPLAYS):
        country.stream.monitor(SLOW, f"slow{number}")
        client.ok("POST", f"{country.stream.path}/analyses", {"kind": "replay", "monitor": SLOW})
    time.sleep(10)


def _measure(
    server: Server | Cluster, town: scene.Town, receiver: Receiver, goes_on: Callable[[], bool]
) -> tuple[list[float], ...]:
    """The times of alarms, of those whose own monitor first needed a new threshold, of reads,
    and of the posts of senders that each send every 5 s."""
    alarms, calibrated, reads, posts, stopping = [], [], [], [], threading.Event()

    def repeat(
        request: Callable[[], object], times: list[float], wait: float, pause: float
    ) -> None:
        while not stopping.wait(wait):
            started, wait = time.monotonic(), pause
            request()
            times.append(time.monotonic() - started)

    with (
        closing(Database(server.database_url)) as database,
        Client(server.url) as client,
        ThreadPoolExecutor(SENDERS + 1) as pool,
    ):
        small = client.stream(coordinates="planar")

        def case() -> object:
            return small.post({"id": str(time.monotonic()), "time": "2024-01-01", "x": 1, "y": 1})

        others = [pool.submit(repeat, case, posts, 5 * n / SENDERS, 5) for n in range(SENDERS)]
        others.append(pool.submit(repeat, lambda: client.ok("GET", "/alarms"), reads, 0, 0.2))
        try:
            while goes_on():
                known, seconds = _calibrations(database), _alarm(town, receiver)
                (alarms if _calibrations(database) == known else calibrated).append(seconds)
                time.sleep(0.5)
        finally:
            stopping.set()
        for other in others:
            other.result()
    return alarms, calibrated, reads, posts


def _calibrations(database: Database) -> int:
    """The slow monitors have none, so a new one is the town's."""
    with database.read_once() as connection:
        return connection.exec_driver_sql("SELECT count(*) FROM calibrations").scalar_one()


def _alarm(town: scene.Town, receiver: Receiver) -> float:
    """The outbreak is then corrected away, so that the next one opens an alarm of its own."""
    rows = town.next_day()
    place = town.days * 37 % len(rows)
    usual, rows[place] = rows[place], rows[place] | {"count": 150}
    heard, started = len(receiver.requests), time.monotonic()
    town.stream.post(orjson.dumps(rows))
    seconds = arrival(receiver, heard, usual["region"]) - started
    town.wait(town.stream.post([usual])["version"])
    return seconds
