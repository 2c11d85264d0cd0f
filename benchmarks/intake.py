"""A long line list through the running service, and the next night's with 1% changed."""

import csv
import io
import re
import resource
import sqlite3
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import orjson
import psutil
import xlsxwriter

from benchmarks import scene
from benchmarks.report import Options, Table, cpu_seconds, duration
from tests.support.cluster import Cluster
from tests.support.service import KEY, Server, Stream, epivigia

SIZE = 1_000_000
REGIONS = [
    {"id": f"{n:05}", "lat": -20 + n // 50 / 50, "lon": -44 + n % 50 / 50} for n in range(2500)
]


Load = Callable[[Server | Cluster, Stream, bytes, int, int], None]
"""It sends a file, and checks how many rows were created and updated."""


def run(options: Options) -> Iterator[Table]:
    lines, rows = line_list(SIZE), []
    nights = {"first load": lines, "next night": _changed(lines)}
    for database, start in (("SQLite", scene.embedded), ("PostgreSQL", scene.large)):
        for way, load in (("one POST", _post), ("`epivigia send`", _send)):
            release: list[Used] = []
            for version, program in options.programs.items():
                with start(program=program) as server:
                    used = list(_measure(server, load, [*nights.values()]))
                for place, (night, one) in enumerate(zip(nights, used, strict=True)):
                    ratios = one.against(release[place]) if release else ""
                    rows.append([database, way, night, version, *one.cells(), ratios])
                release = used
    columns = ["wall", "CPU", "peak memory"]
    title = f"{SIZE:,} cases on a map of 2,500 regions. CPU is the API's and the command's."
    yield Table(title, ["database", "way", "file", "version", *columns, "times as fast"], rows)
    plain = duration(cpu_seconds(partial(_plainly, lines)))
    rows = [["`csv` and `sqlite3`, no checks", "", plain, ""]]
    for name, make, load in (
        ("counts", lambda: _counts(SIZE), _post),
        ("JSON", lambda: as_json(lines), _post),
        ("xlsx", lambda: _as_workbook(lines), _post),
        ("every row bad", lambda: _bad_rows(SIZE), _refuse),
    ):
        with scene.embedded() as server:
            rows += [[name, *one.cells()] for one in _measure(server, load, [make()])]
    yield Table("As many rows in other forms, in one POST to SQLite", ["form", *columns], rows)


class Used(NamedTuple):
    wall: float
    cpu: float
    memory: str

    def cells(self) -> list[str]:
        return [duration(self.wall), duration(self.cpu), self.memory]

    def against(self, other: "Used") -> str:
        return f"{other.wall / self.wall:.1f}; by CPU {other.cpu / self.cpu:.1f}"


def _changed(table: bytes) -> bytes:
    """Every hundredth case has moved a little."""
    lines = table.splitlines()
    lines[1::100] = [line + b"5" for line in lines[1::100]]
    return b"\n".join(lines) + b"\n"


def line_list(size: int) -> bytes:
    """Ids in no order, with a time and a place of its own for each case."""
    random = np.random.default_rng(1)
    times = np.datetime64("2023-01-01") + random.integers(0, 86_400 * 700, size).astype("m8[s]")
    columns = (
        random.permutation(size).tolist(),
        times.astype(str).tolist(),
        random.uniform(-20, -19, size).tolist(),
        random.uniform(-44, -43, size).tolist(),
    )
    lines = (
        f"c{n:07},{at},{lat:.5f},{lon:.5f}\n" for n, at, lat, lon in zip(*columns, strict=True)
    )
    return ("id,time,lat,lon\n" + "".join(lines)).encode()


def as_json(table: bytes) -> bytes:
    rows = csv.DictReader(io.TextIOWrapper(io.BytesIO(table)))
    return orjson.dumps([row | {k: float(row[k]) for k in ("lat", "lon")} for row in rows])


def _as_workbook(table: bytes) -> bytes:
    with xlsxwriter.Workbook(file := io.BytesIO(), {"strings_to_numbers": True}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(csv.reader(io.TextIOWrapper(io.BytesIO(table)))):
            sheet.write_row(number, 0, row)
    return file.getvalue()


def _counts(size: int) -> bytes:
    days = (np.datetime64("2023-01-02") + np.arange(size // len(REGIONS))).astype(str).tolist()
    cases = iter(np.random.default_rng(1).poisson(3, size).tolist())
    lines = (f"{region['id']},{day},{next(cases)}\n" for day in days for region in REGIONS)
    return ("region,period,count\n" + "".join(lines)).encode()


def _bad_rows(size: int) -> bytes:
    return b"id,time,lat,lon\n" + b"w,x,y,z\n" * size


def _post(server: Server | Cluster, stream: Stream, data: bytes, *expected: int) -> None:
    response = server.client.post(f"/v1{stream.path}/{stream.kind}", content=data, timeout=900)
    assert tuple(map(response.json().get, ("created", "updated"))) == expected, response.text


def _refuse(server: Server | Cluster, stream: Stream, data: bytes, *expected: int) -> None:
    response = server.client.post(f"/v1{stream.path}/events", content=data)
    assert response.json()["detail"].startswith(f"{expected[0]:,} bad rows")


def _send(server: Server | Cluster, stream: Stream, data: bytes, *expected: int) -> None:
    (file := server.folder / "cases.csv").write_bytes(data)
    settings = {"program": server.program, "url": server.url, "key": KEY}
    done = epivigia("send", file, "--stream", stream.name, afresh=True, **settings)
    assert "{:,} created, {:,} updated".format(*expected) in done.stdout, done.stderr


def _measure(server: Server | Cluster, load: Load, files: list[bytes]) -> Iterator[Used]:
    """Each file in turn, to one new stream."""
    stream = server.client.stream(REGIONS, kind="counts" if files[0][:6] == b"region" else "events")
    is_cluster = isinstance(server, Cluster)
    [api] = [psutil.Process(server.apis[0].process.pid)] if is_cluster else server.children("api")
    servers = set(psutil.Process().children())

    def cpu() -> float:
        return sum(api.cpu_times()[:4]) + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    for data, expected in zip(files, [(SIZE, 0), (0, SIZE // 100)], strict=False):
        command = together = 0
        with ThreadPoolExecutor(1) as pool:
            started, used = time.perf_counter(), cpu()
            loading = pool.submit(load, server, stream, data, *expected)
            while wait([loading], 0.25).not_done:
                family = [api, *api.children(recursive=True)]
                together = max(
                    together, sum(_megabytes(one, "smaps_rollup", "Pss") for one in family)
                )
                command = max([command, *map(_peak, {*psutil.Process().children()} - servers)])
            loading.result()
        memory = f"API with its readers {together} MB" + f"; command {command} MB" * bool(command)
        yield Used(time.perf_counter() - started, cpu() - used, memory)


def _peak(process: psutil.Process) -> int:
    return _megabytes(process, "status", "VmHWM")


def _megabytes(process: psutil.Process, file: str, name: str) -> int:
    """As Linux has recorded them; 0 once the process has ended."""
    with suppress(OSError):
        if found := re.search(rf"{name}:\s+(\d+)", Path(f"/proc/{process.pid}/{file}").read_text()):
            return round(int(found[1]) * 1024 / 1e6)
    return 0


def _plainly(data: bytes) -> None:
    rows = csv.reader(io.TextIOWrapper(io.BytesIO(data)))
    with tempfile.TemporaryDirectory() as folder, closing(sqlite3.connect(f"{folder}/db")) as db:
        db.execute("PRAGMA journal_mode=WAL")
        db.execute("CREATE TABLE cases (id PRIMARY KEY, time, lat REAL, lon REAL) WITHOUT ROWID")
        db.execute("CREATE INDEX by_time ON cases (time)")
        db.executemany("INSERT INTO cases VALUES (?, ?, ?, ?)", rows)
        db.commit()
