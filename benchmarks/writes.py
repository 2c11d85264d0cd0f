"""Posting counts, beside a bare FastAPI route that commits the same rows to the same database."""

import math
import statistics
import sys
import time
from collections.abc import Iterator

import orjson

from benchmarks import scene
from benchmarks.report import Options, Table
from tests.support.cluster import Api, Cluster
from tests.support.service import Client, Server, environment, sql

REGIONS = 1000
ROUNDS = 9
POSTS = {1000: 6, 1: 100}
"""In a round, by the rows in each."""


def run(options: Options) -> Iterator[Table]:
    rows = []
    for name, start in (("SQLite", scene.embedded), ("PostgreSQL", scene.large)):
        for version, program in options.programs.items():
            with start(program=program) as server:
                rows += [[name, version, *row] for row in _compare(server)]
    yield Table(
        f"New rows from one client with a `write` key; the median of {ROUNDS} alternating rounds.",
        ["database", "version", "rows in a post", "bare, rows a second", "epivigia", "ratio"],
        rows,
    )


def _compare(server: Server | Cluster) -> Iterator[list[str]]:
    bare = Api(server.log, environment(database_url=server.database_url))
    bare.command = [sys.executable, "-m", "uvicorn", "benchmarks.bare:app", "--no-access-log"]
    bare.command += ["--port", str(bare.port)]
    town, twin = (scene.Town(server.client, scene.grid(REGIONS)) for _ in range(2))
    [(twin_id,)] = sql(server, "SELECT id FROM streams WHERE name = :name", name=twin.stream.name)
    with bare, Client(bare.wait().url) as plain, server.client.with_key("write") as ours:
        targets = (plain, f"/{twin_id}"), (ours, f"/v1{town.stream.path}/counts")
        for size, posts in POSTS.items():
            rounds = []
            for _ in range(ROUNDS):
                days = math.ceil(posts * size / REGIONS)
                rows = [row for _ in range(days) for row in town.next_day()]
                bodies = [orjson.dumps(rows[n * size : (n + 1) * size]) for n in range(posts)]
                rounds.append([size * _rate(*target, bodies) for target in targets])
            rates = (f"{statistics.median(found):,.0f}" for found in zip(*rounds, strict=True))
            yield [f"{size:,}", *rates, f"{statistics.median(b / a for a, b in rounds):.2f}"]


def _rate(client: Client, path: str, bodies: list[bytes]) -> float:
    started = time.perf_counter()
    for body in bodies:
        response = client.post(path, content=body, headers={"content-type": "application/json"})
        response.raise_for_status()
    return len(bodies) / (time.perf_counter() - started)
