"""What a national monitor holds in Redis and in a worker, and how soon `serve` is ready."""

import re
import statistics
import tempfile
import time
from collections.abc import Iterator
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


def run(options: Options) -> Iterator[Table]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        server = Server(Path(folder) / "data")
        with server:
            name = _load(server).name
        for config in CONFIGS:
            with server:
                rows.append(_measure(server, Stream(server.client, name, "counts"), config.kind))
        yield Table(
            f"One monitor on 3,000 regions, with zones of up to {national.NEAREST}, after 60 days.",
            ["detector", "in Redis", "worker, idle", "worker, at its peak", "difference"],
            rows,
        )
        starts = [_start(server) for _ in range(STARTS)]
    yield Table(
        f"A later start of `serve`; the median of {STARTS}.",
        ["/readyz answers", "a worker is running"],
        [[duration(statistics.median(times)) for times in zip(*starts, strict=True)]],
    )


def _load(server: Server) -> Stream:
    data = national.load()
    places = zip(data.map.ids, data.map.places.tolist(), strict=True)
    stream = server.client.stream([{"id": region, "x": x, "y": y} for region, (x, y) in places])
    rows = [
        {"region": region, "period": scene.FIRST + timedelta(day), "count": count}
        for day, counts in enumerate(data.counts.tolist())
        for region, count in zip(data.map.ids, counts, strict=True)
    ]
    stream.post(orjson.dumps(rows))
    return stream


def _measure(server: Server, stream: Stream, kind: str) -> list[str]:
    [worker] = server.children(" worker")
    eventually(lambda: _has_worker(server) and worker.cpu_percent(1) < 10)
    idle = worker.memory_info().rss
    zones = {"max_regions": national.NEAREST}
    stream.monitor({"detector": {"kind": kind}, "zones": zones, "threshold": {"published": 0.01}})
    stream.settled()
    with Redis.from_url(server.redis_url) as redis:
        [key] = eventually(lambda: redis.keys("epivigia:state:*"))
        held = redis.memory_usage(key, samples=0)
    peak = _peak(worker)
    server.client.ok("DELETE", f"{stream.path}/monitors/m")
    sizes = (f"{size / 1e6:.0f} MB" for size in (idle, peak, peak - idle))
    return [f"`{kind}`", f"{held / 1e6:.1f} MB", *sizes]


def _peak(process: psutil.Process) -> int:
    status = Path(f"/proc/{process.pid}/status")
    found = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return 1024 * int(found[1]) if found else int(process.memory_info().rss)


def _has_worker(server: Server) -> bool:
    return bool(server.client.get("/readyz").json().get("workers"))


def _start(server: Server) -> tuple[float, float]:
    started = time.perf_counter()
    with server:
        ready = time.perf_counter()
        eventually(lambda: _has_worker(server))
        return ready - started, time.perf_counter() - started
