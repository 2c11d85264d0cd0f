"""What a national monitor holds in Redis and in a worker, and how soon `serve` is ready."""

import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import orjson
import psutil
from redis import Redis

from benchmarks import national, scene
from benchmarks.areas import CONFIGS
from benchmarks.report import Options, Table, duration
from tests.support.service import Server, Stream, eventually

STARTS = 3
NEW_DAYS = 7


def run(options: Options) -> Iterator[Table]:
    data, rows = national.load(), []
    with tempfile.TemporaryDirectory() as folder:
        server = Server(Path(folder) / "data")
        for config in CONFIGS:
            with server:
                rows.append(_measure(server, data, config.kind))
        yield Table(
            f"One monitor on 3,000 regions, with zones of up to {national.NEAREST}: "
            f"a first pass over {len(data.counts)} days, then {NEW_DAYS} new days.",
            ["detector", "in Redis", "worker, idle", "in the first pass", "on new days"],
            rows,
        )
        servers = [
            Server(Path(folder) / str(number), program=program)
            for number, program in enumerate(options.programs.values())
        ]
        _, *later = ([_start(server) for server in servers] for _ in range(1 + STARTS))
    yield Table(
        f"A later start of `serve`, until its worker runs; the median of {STARTS}, taking turns.",
        [*options.programs],
        [[duration(statistics.median(times)) for times in zip(*later, strict=True)]],
    )


def _load(server: Server, data: national.National) -> Stream:
    places = zip(data.map.ids, data.map.places.tolist(), strict=True)
    stream = server.client.stream([{"id": region, "x": x, "y": y} for region, (x, y) in places])
    stream.post(orjson.dumps([row for day in range(len(data.counts)) for row in _day(data, day)]))
    return stream


def _day(data: national.National, day: int) -> list[dict[str, object]]:
    """The counts repeat after their last day."""
    counts = data.counts[day % len(data.counts)].tolist()
    return [
        {"region": region, "period": scene.FIRST + timedelta(day), "count": count}
        for region, count in zip(data.map.ids, counts, strict=True)
    ]


def _measure(server: Server, data: national.National, kind: str) -> list[str]:
    stream = _load(server, data)
    [worker] = server.children(" worker")
    eventually(lambda: _has_worker(server) and worker.cpu_percent(1) < 10)
    zones = {"max_regions": national.NEAREST}
    config = {"detector": {"kind": kind}, "zones": zones, "threshold": {"published": 0.01}}

    def first_pass() -> None:
        stream.monitor(config)
        stream.settled()

    def new_days() -> None:
        for day in range(len(data.counts), len(data.counts) + NEW_DAYS):
            stream.post(orjson.dumps(_day(data, day)))
            stream.settled()

    sizes = [_memory(worker), _peak(worker, first_pass), _peak(worker, new_days)]
    with Redis.from_url(server.redis_url) as redis:
        [key] = eventually(lambda: redis.keys("epivigia:state:*"))
        held = redis.memory_usage(key, samples=0)
    server.client.ok("DELETE", f"{stream.path}/monitors/m")
    return [f"`{kind}`", f"{held / 1e6:.1f} MB", *(f"{size / 1e6:.0f} MB" for size in sizes)]


def _peak(worker: psutil.Process, work: Callable[[], None]) -> int:
    peak = 0
    with ThreadPoolExecutor(1) as pool:
        working = pool.submit(work)
        while wait([working], 0.02).not_done:
            peak = max(peak, _memory(worker))
        working.result()
    return peak


def _memory(worker: psutil.Process) -> int:
    """The proportional set size, with the processes in which the worker does its long work."""
    total = 0
    for process in (worker, *worker.children(recursive=True)):
        with suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total


def _has_worker(server: Server) -> bool:
    return bool(server.client.get("/readyz").json().get("workers"))


def _start(server: Server) -> float:
    started = time.perf_counter()
    with server:
        eventually(lambda: _has_worker(server))
        return time.perf_counter() - started
