"""What a wide alarm stores for each case, and what thousands of open alarms cost."""

import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import orjson

from benchmarks import scene
from benchmarks.report import Options, Table, duration
from tests.support.receiver import Receiver
from tests.support.service import Client, Server, sql

WIDE, CASES = 3000, 100
OPEN, DAYS, LISTINGS = (200, 2000), 7, 30
EACH_REGION = {
    "detector": {"kind": "count", "cases": 5, "window": 1},
    "zones": {"shape": "single"},
    "resolve_after": 3,
}


def run(options: Options) -> Iterator[Table]:
    with scene.embedded() as server, Receiver() as receiver:
        yield _wide(server, receiver)
    with scene.embedded() as server, scene.embedded() as other:
        yield _many(server, other)


def _row(region: str, day: int, count: int) -> dict[str, object]:
    return {"region": region, "period": str(scene.FIRST + timedelta(day)), "count": count}


def _used_bytes(server: Server) -> int:
    """Of the whole database, without its free pages."""
    names = ("page_count", "freelist_count", "page_size")
    pages, free, size = (sql(server, f"PRAGMA {name}")[0][0] for name in names)
    return (pages - free) * size


def _wide(server: Server, receiver: Receiver) -> Table:
    town = scene.Town(server.client, scene.grid(WIDE))
    town.post_days(60)
    town.stream.monitor({})
    town.stream.settled()
    hook = town.stream.subscribe(receiver)
    town.wait(town.stream.post([_row(id_, town.days, 6) for id_ in town.ids])["version"])
    alarm = max(town.stream.alarms(state="open"), key=lambda a: len(a["overall"]["regions"]))
    path = f"/webhooks/{hook['id']}/deliveries"
    before, sent = _used_bytes(server), len(server.client.all(path))
    for region in town.ids[:CASES]:
        town.wait(town.stream.post([_row(region, town.days, 7)])["version"])
    stored = (_used_bytes(server) - before) / CASES
    answer = server.client.get(f"/v1/alarms/{alarm['id']}")
    first = len(orjson.dumps(alarm))
    assert answer.json()["overall"]["observed"] == alarm["overall"]["observed"] + CASES
    return Table(
        f"{CASES} single cases during an alarm, with the recommended monitor and a webhook.",
        ["its regions", "stored for each", "of the alarm's size", "messages", "its answer grew"],
        [
            [
                f"{len(alarm['overall']['regions']):,}",
                f"{stored:,.0f} bytes",
                f"{stored / first:.2%}",
                str(len(server.client.all(path)) - sent),
                f"from {first / 1000:.0f} to {len(answer.content) / 1000:.0f} kB",
            ]
        ],
    )


def _many(*servers: Server) -> Table:
    """Each has a server of its own, since `/outbreaks` lists all streams."""
    towns = []
    for server, alarms in zip(servers, OPEN, strict=True):
        town = scene.Town(server.client, scene.grid(2 * alarms))
        town.stream.monitor(EACH_REGION)
        towns.append(town)
    rounds = [
        [_one_day(server, town, day) for server, town in zip(servers, towns, strict=True)]
        for day in range(DAYS + 2)
    ][2:]
    few, many = (
        [statistics.median(times) for times in zip(*days, strict=True)]
        for days in zip(*rounds, strict=True)
    )
    found = [len(server.client.all("/outbreaks")) for server in servers]
    assert found == [*OPEN], found
    return Table(
        f"Half of the open alarms gain cases each day; the median of {DAYS} days, taking turns.",
        ["open alarms", "a day's pass", "`/outbreaks?limit=20`", "another stream's slowest post"],
        [
            [f"{OPEN[0]:,}", *map(duration, few)],
            [f"{OPEN[1]:,}", *map(duration, many)],
            ["ratio", *(f"{b / a:.1f}" for a, b in zip(few, many, strict=True))],
        ],
    )


def _one_day(server: Server, town: scene.Town, day: int) -> tuple[float, float, float]:
    rows = [_row(id_, day, 9 * (n % 4 == 2 * (day % 2))) for n, id_ in enumerate(town.ids)]
    with Client(server.url) as client, ThreadPoolExecutor(1) as pool:
        other, waits = client.stream(scene.grid(4)), []
        started = time.perf_counter()
        version = town.stream.post(orjson.dumps(rows))["version"]
        passed = pool.submit(lambda: (town.wait(version), time.perf_counter())[1])
        while not (waits and passed.done()):
            waits.append(_seconds(other.post, [_row("r0", len(waits), 1)]))
            time.sleep(0.02)
    listings = [_seconds(server.client.get, "/v1/outbreaks?limit=20") for _ in range(LISTINGS)]
    return passed.result() - started, statistics.median(listings), max(waits)


def _seconds(work: Callable[..., object], *arguments: object) -> float:
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started
