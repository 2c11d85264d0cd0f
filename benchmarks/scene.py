"""Streams for the benchmarks of the running service."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import orjson

from tests.support.cluster import Cluster, Postgres
from tests.support.service import EPIVIGIA, Client, Server, Stream

FIRST = date(1980, 1, 1)
FIXED = {"detector": {"kind": "shiryaev_roberts"}, "threshold": {"value": 8}}
"""A monitor with no calibration, for what measures the service and not the detector."""


@contextmanager
def embedded(program: str = EPIVIGIA) -> Iterator[Server]:
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(Path(folder) / "data", program=program) as server,
    ):
        yield server


@contextmanager
def large(workers: int = 1, program: str = EPIVIGIA) -> Iterator[Cluster]:
    with (
        tempfile.TemporaryDirectory() as folder,
        Postgres() as postgres,
        Cluster(
            folder, postgres.new_database(), apis=1, workers=workers, program=program
        ) as cluster,
    ):
        yield cluster


def grid(size: int) -> list[dict[str, object]]:
    side, jitter = math.isqrt(size), np.random.default_rng(0).random((size, 2)).tolist()
    return [
        {"id": f"r{n}", "x": n % side + x / 2, "y": n // side + y / 2}
        for n, (x, y) in enumerate(jitter)
    ]


class Town:
    """A daily stream with three cases a region, and dispersion 10."""

    def __init__(self, client: Client, regions: list[dict[str, object]]) -> None:
        self.stream: Stream = client.stream(regions)
        self.ids = [region["id"] for region in regions]
        self.days = 0
        self._random = np.random.default_rng(len(regions))

    def next_day(self) -> list[dict[str, object]]:
        period = (FIRST + timedelta(self.days)).isoformat()
        self.days += 1
        counts = self._random.negative_binomial(10, 10 / 13, len(self.ids)).tolist()
        return [
            {"region": region, "period": period, "count": count}
            for region, count in zip(self.ids, counts, strict=True)
        ]

    def post_days(self, days: int) -> int:
        """Returns the stream's version."""
        version, at_once = 0, max(1, 50_000 // len(self.ids))
        for first in range(0, days, at_once):
            rows = [row for _ in range(min(at_once, days - first)) for row in self.next_day()]
            version = self.stream.post(orjson.dumps(rows))["version"]
        return version

    def wait(self, version: int) -> None:
        path = f"{self.stream.path}/monitors/m"
        while self.stream.client.ok("GET", path, wait=version)["version"] < version:
            pass
