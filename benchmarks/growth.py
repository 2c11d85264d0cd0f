"""Whether time or memory grow with a stream's age."""

import statistics
import time
from collections.abc import Iterator

import orjson
from redis import Redis

from benchmarks import scene
from benchmarks.report import Options, Table, duration
from tests.support.service import Server, sql

HISTORIES = (365, 3650)
NEW_DAYS = 64
SOAK = 10_000


def run(options: Options) -> Iterator[Table]:
    with scene.embedded() as server:
        yield _history(server)
    with scene.embedded() as server:
        yield _soak(server)


def _history(server: Server) -> Table:
    towns = [scene.Town(server.client, scene.grid(200)) for _ in HISTORIES]
    for town, days in zip(towns, HISTORIES, strict=True):
        town.post_days(days)
        town.stream.monitor(scene.FIXED)
        town.stream.settled()
    rounds = [[_one_day(server, town) for town in towns] for _ in range(NEW_DAYS)]
    young, old = (
        [statistics.median(times) for times in zip(*days, strict=True)]
        for days in zip(*rounds, strict=True)
    )
    return Table(
        f"A new day on 200 regions; the median of {NEW_DAYS}, taking turns.",
        ["history", "post", "catch-up", "from the post to the stored step"],
        [
            [f"{HISTORIES[0]:,} days", *map(duration, young)],
            [f"{HISTORIES[1]:,} days", *map(duration, old)],
            ["ratio", *(f"{b / a:.2f}" for a, b in zip(young, old, strict=True))],
        ],
    )


def _one_day(server: Server, town: scene.Town) -> tuple[float, float, float]:
    def worked() -> float:
        return float(sql(server, "SELECT sum(seconds) FROM monitors")[0][0])

    body, before = orjson.dumps(town.next_day()), worked()
    started = time.perf_counter()
    version = town.stream.post(body)["version"]
    posted = time.perf_counter()
    town.wait(version)
    stepped = time.perf_counter()
    return posted - started, worked() - before, stepped - started


def _soak(server: Server) -> Table:
    town = scene.Town(server.client, scene.grid(30))
    town.stream.monitor({"threshold": {"value": 3}})  # low, so that alarms come and go
    processes = [*server.children(" api"), *server.children(" worker")]
    rows = []
    with Redis.from_url(server.redis_url) as redis:
        for step in range(1, SOAK + 1):
            town.wait(town.post_days(1))
            if step in (SOAK // 10, SOAK // 4, SOAK // 2, SOAK):
                sizes = [process.memory_info().rss for process in processes]
                sizes.append(redis.info("memory")["used_memory"])
                rows.append([f"{step:,}", *(f"{size / 1e6:.1f} MB" for size in sizes)])
    return Table(
        f"{SOAK:,} days on 30 regions, each posted and stepped alone; "
        f"{len(town.stream.alarms())} alarms.",
        ["steps", "API", "worker", "Redis"],
        rows,
    )
