"""How many monitors a worker brings up to date in a second, and what a second worker adds."""

import signal
import statistics
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import NamedTuple

import psutil
import psycopg

from benchmarks import scene
from benchmarks.report import Options, Table, duration
from tests.support.cluster import Cluster, Process

STREAMS = 20
MONITORS = 5
"""Of each stream."""
ROUNDS = 3
POLL_SECONDS = 0.05

_BEHIND = (
    "SELECT 1 FROM monitors m JOIN streams s ON s.id = m.stream_id WHERE m.version < s.version"
)
_WAITING = "SELECT 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock'"


class Round(NamedTuple):
    rate: float
    worker_seconds: float
    """Of CPU time, for one catch-up."""
    cores: float
    """That the whole machine kept busy."""
    waiting: float
    """The share of looks that found a transaction waiting for a lock."""


class Fleet:
    """Streams with monitors that have caught up, and two workers that are paused between rounds."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._towns = [scene.Town(cluster.client, scene.grid(200)) for _ in range(STREAMS)]
        for town in self._towns:
            town.post_days(30)
            for number in range(MONITORS):
                town.stream.monitor(scene.FIXED, f"m{number}")
        self._catch_up(cluster.workers)

    def drop_a_worker(self) -> None:
        self._cluster.workers.pop().stop()

    def round(self) -> Round:
        """The days are posted before the clock starts."""
        for town in self._towns:
            town.post_days(1)
        time.sleep(0.3)  # for the API to queue the last tasks
        return self._catch_up(self._cluster.workers)

    def _catch_up(self, workers: list[Process]) -> Round:
        def used() -> float:
            return sum(sum(psutil.Process(w.process.pid).cpu_times()[:2]) for w in workers)

        with psycopg.connect(self._cluster.database_url, autocommit=True) as connection:
            psutil.cpu_percent()
            started, before, looks = time.perf_counter(), used(), []
            _signal(workers, signal.SIGCONT)
            while connection.execute(_BEHIND).fetchone():
                looks.append(bool(connection.execute(_WAITING).fetchone()))
                time.sleep(POLL_SECONDS)
            seconds, spent, count = (
                time.perf_counter() - started,
                used() - before,
                STREAMS * MONITORS,
            )
            cores = psutil.cpu_percent() / 100 * (psutil.cpu_count() or 1)
        time.sleep(0.3)  # for the workers to end their tasks
        _signal(workers, signal.SIGSTOP)
        return Round(count / seconds, spent / count, cores, statistics.fmean(looks or [0]))


def _signal(workers: list[Process], number: int) -> None:
    for worker in workers:
        with suppress(ProcessLookupError):
            worker.process.send_signal(number)


def run(options: Options) -> Iterator[Table]:
    found = {}
    with ExitStack() as stack:
        fleets = {
            name: Fleet(stack.enter_context(scene.large(2, program)))
            for name, program in options.programs.items()
        }
        for workers in (2, 1):
            rounds = [[fleet.round() for fleet in fleets.values()] for _ in range(ROUNDS)]
            for name, its in zip(fleets, zip(*rounds, strict=True), strict=True):
                found[name, workers] = Round(*map(statistics.median, zip(*its, strict=True)))
                fleets[name].drop_a_worker()
    yield Table(
        f"{STREAMS * MONITORS} monitors of 200 regions on PostgreSQL, each one day behind; "
        f"the median of {ROUNDS} alternating rounds.",
        [
            "version",
            "workers",
            "catch-ups a second",
            "a worker's CPU for each",
            "cores busy",
            "waiting for a lock",
        ],
        [
            [name, str(workers), f"{rate:.0f}", duration(cpu), f"{cores:.1f}", f"{waiting:.0%}"]
            for (name, workers), (rate, cpu, cores, waiting) in sorted(found.items())
        ],
    )
