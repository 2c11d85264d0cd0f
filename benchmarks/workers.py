"""Two workers against one, on many monitors."""

import statistics
import time
from collections.abc import Iterator

from benchmarks import scene
from benchmarks.report import Options, Table
from tests.support.cluster import Cluster
from tests.support.service import eventually, sql

STREAMS = 12
MONITORS = 5
"""Of each stream."""
DAYS = 100
ROUNDS = 3


def run(options: Options) -> Iterator[Table]:
    rates = []
    with scene.large(workers=2) as cluster:
        towns = [scene.Town(cluster.client, scene.grid(200)) for _ in range(STREAMS)]
        for town in towns:
            town.post_days(30)
            for number in range(MONITORS):
                town.stream.monitor(scene.FIXED, f"m{number}")
        _until_idle(cluster)
        for _ in range(2):
            rates.append([_rate(cluster, towns, days) for days in (1, DAYS)])
            cluster.workers[1].stop()
    two, one = rates
    yield Table(
        f"{STREAMS * MONITORS} monitors of 200 regions on PostgreSQL, in steps a second; "
        f"the median of {ROUNDS} rounds.",
        ["each catches up on", "one worker", "two workers", "ratio"],
        [
            [name, f"{a:,.0f}", f"{b:,.0f}", f"{b / a:.2f}"]
            for name, a, b in zip(("one day", f"{DAYS} days"), one, two, strict=True)
        ],
    )


def _rate(cluster: Cluster, towns: list[scene.Town], days: int) -> float:
    rates = []
    for _ in range(ROUNDS):
        started = time.perf_counter()
        for town in towns:
            town.post_days(days)
        _until_idle(cluster)
        rates.append(STREAMS * MONITORS * days / (time.perf_counter() - started))
    return statistics.median(rates)


def _until_idle(cluster: Cluster) -> None:
    behind = (
        "SELECT 1 FROM monitors m JOIN streams s ON s.id = m.stream_id WHERE m.version < s.version"
    )
    eventually(lambda: not sql(cluster, behind), 600)
