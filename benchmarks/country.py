"""Brazil's 5,570 municipalities with 100 weekly diseases and three years of history."""

import csv
import statistics
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import psutil
import psycopg

from benchmarks import national, scene
from benchmarks.report import Options, Table, duration
from tests.support.cluster import Cluster
from tests.support.service import Stream

DISEASES, WEEKS, UPDATES = 100, 156, 5
COMMONEST = 1_500_000
"""Cases a year. The disease of rank k has this many over k^1.5."""
FIRST = date(2021, 1, 4)
REGIONS = national.FOLDER.parents[1] / "data/br_municipalities/regions.csv"

_BEHIND = (
    "SELECT 1 FROM monitors m JOIN streams s ON s.id = m.stream_id WHERE m.version < s.version"
)
_SIZES = """SELECT relname, pg_total_relation_size(oid) FROM pg_class
    WHERE relkind = 'r' AND relnamespace = 'public'::regnamespace ORDER BY 2 DESC LIMIT 3"""


class Disease:
    """Simulated: it has a season and an uneven spread of its own, and dispersion 10."""

    def __init__(self, rank: int, ids: list[str], people: np.ndarray) -> None:
        self.name, self._ids = f"disease-{rank}", ids
        self._random = np.random.default_rng(rank)
        risk = people * self._random.lognormal(0, 0.5, len(ids))
        self._usual = COMMONEST / rank**1.5 / 52 * risk / risk.sum()
        self._peak = self._random.uniform(0, 52)

    def table(self, weeks: range) -> bytes:
        """Without its zeros."""
        lines = ["region,period,count"]
        for week in weeks:
            mean = self._usual * (1 + 0.5 * np.cos(2 * np.pi * (week - self._peak) / 52.18))
            cases, day = self._random.negative_binomial(10, 10 / (10 + mean)), timedelta(7 * week)
            lines += (f"{self._ids[n]},{FIRST + day},{cases[n]}" for n in np.flatnonzero(cases))
        return "\n".join(lines).encode()


class Cost(NamedTuple):
    seconds: float
    cpu: list[float]
    memory: list[int]


class Meter:
    """Each part of the installation, with all the processes that it has started."""

    def __init__(self, cluster: Cluster, connection: psycopg.Connection) -> None:
        postgres = psutil.Process(connection.info.backend_pid).parent()
        ours = (*cluster.apis, *cluster.workers, cluster.redis)
        self._parts = [*(psutil.Process(one.process.pid) for one in ours), postgres]

    def _sums(self, value: Callable[[psutil.Process], float]) -> np.ndarray:
        sums = np.zeros(len(self._parts))
        for place, part in enumerate(self._parts):
            for process in (part, *part.children(recursive=True)):
                with suppress(psutil.Error):
                    sums[place] += value(process)
        return sums

    def cost(self, work: Callable[[], object]) -> Cost:
        def cpu() -> np.ndarray:
            return self._sums(lambda process: sum(process.cpu_times()[:4]))

        def watch() -> None:
            while not samples or not done.wait(3):
                samples.append(self._sums(lambda process: process.memory_full_info().pss))

        samples, done = [], threading.Event()
        (watcher := threading.Thread(target=watch)).start()
        started, before = time.perf_counter(), cpu()
        try:
            work()
            seconds = time.perf_counter() - started
        finally:
            done.set()
            watcher.join()
        return Cost(seconds, [*cpu() - before], [*np.max(samples, axis=0)])


def run(options: Options) -> Iterator[Table]:
    with scene.large() as cluster, psycopg.connect(cluster.database_url, autocommit=True) as sql:
        diseases, meter = _diseases(cluster), Meter(cluster, sql)

        def post(tables: list[bytes]) -> None:
            for disease, table in zip(diseases, tables, strict=True):
                Stream(cluster.client, disease.name, "counts").post(table)

        def catch_up() -> None:
            while sql.execute(_BEHIND).fetchone():
                time.sleep(0.1)
            if failed := sql.execute(
                "SELECT reason FROM monitors WHERE status = 'failed'"
            ).fetchone():
                raise SystemExit(f"a monitor failed: {failed[0]}")

        def count(table: str) -> int:
            return sql.execute(f"SELECT count(*) FROM {table}").fetchone()[0]

        def monitor(chosen: list[Disease], config: dict[str, object], name: str) -> None:
            for disease in chosen:
                Stream(cluster.client, disease.name, "counts").monitor(config, name)
            catch_up()

        def update(week: int) -> Cost:
            tables = [disease.table(range(week, week + 1)) for disease in diseases]
            return meter.cost(lambda: (post(tables), catch_up()))

        history = [disease.table(range(WEEKS)) for disease in diseases]
        load = meter.cost(lambda: post(history))
        rows = [_row(f"posting the history, {count('counts'):,} rows", load)]
        passes = meter.cost(lambda: monitor(diseases, {}, "recommended"))
        rows.append(_row("the monitors' first passes", passes))
        first, *later = map(update, range(WEEKS, WEEKS + UPDATES))
        rows.append(_row("the first week's update", first))
        middle = statistics.median_high(cost.seconds for cost in later)
        rows.append(
            _row("a later week's, the median", next(c for c in later if c.seconds == middle))
        )
        rows.append(_row("a later week's, the longest", max(later)))
        title = f"{DISEASES} weekly diseases on 5,570 municipalities; CPU time and peak memory"
        columns = ["work", "time", "API", "worker", "Redis", "PostgreSQL"]
        yield Table(title, columns, rows)
        whole = sql.execute("SELECT 'all', pg_database_size(current_database())").fetchall()
        sizes = [[name, _megabytes(size)] for name, size in whole + sql.execute(_SIZES).fetchall()]
        yield Table(f"The database, with {count('alarms')} alarms", ["table", "size"], sizes)


def _diseases(cluster: Cluster) -> list[Disease]:
    client = cluster.client
    client.ok("PUT", "/maps/brazil", REGIONS.read_bytes())
    regions = list(csv.DictReader(REGIONS.read_text().splitlines()))
    ids, people = [r["id"] for r in regions], np.array([float(r["population"]) for r in regions])
    diseases, config = [], {"kind": "counts", "map": "brazil", "period": "week", "clock": "data"}
    for rank in range(1, DISEASES + 1):
        client.ok("PUT", f"/streams/disease-{rank}", config)
        diseases.append(Disease(rank, ids, people))
    return diseases


def _row(work: str, cost: Cost) -> list[str]:
    parts = zip(cost.cpu, cost.memory, strict=True)
    return [work, duration(cost.seconds), *(f"{duration(c)}, {_megabytes(m)}" for c, m in parts)]


def _megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f} MB"
