"""A long line list through the running service, against `csv` and `sqlite3` with no checks."""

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

import numpy as np
import orjson
import psutil
import xlsxwriter

from benchmarks import scene
from benchmarks.report import Options, Table, cpu_seconds, duration
from tests.support.service import KEY, Server, Stream, epivigia

SIZE = 1_000_000
REGIONS = [
    {"id": f"{n:05}", "lat": -20 + n // 50 / 50, "lon": -44 + n % 50 / 50} for n in range(2500)
]


def run(options: Options) -> Iterator[Table]:
    rows, lines = [], line_list(SIZE)
    plain = cpu_seconds(partial(_plainly, lines))
    rows.append(["`csv` and `sqlite3`, no checks", "", "", duration(plain), ""])
    for name, make, load, is_compared in (
        ("one POST", lambda: lines, _post, True),
        ("`epivigia send`", lambda: lines, _send, True),
        ("one POST, counts", lambda: _counts(SIZE), _post, True),
        ("one POST, JSON", lambda: as_json(lines), _post, False),
        ("one POST, xlsx", lambda: _as_workbook(lines), _post, False),
        ("one POST, every row bad", lambda: _bad_rows(SIZE), _refuse, False),
    ):
        data = make()
        for version, program in list(options.programs.items())[0 if is_compared else -1 :]:
            wall, cpu, memory = _measure(program, load, data, SIZE)
            rows.append([name, version, duration(wall), duration(cpu), memory])
    columns = ["way", "version", "wall", "CPU", "peak memory"]
    yield Table(f"{SIZE:,} rows on a map of 2,500 regions", columns, rows)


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


def _post(server: Server, stream: Stream, data: bytes, size: int) -> None:
    response = server.client.post(f"/v1{stream.path}/{stream.kind}", content=data, timeout=600)
    assert response.json()["created"] == size


def _refuse(server: Server, stream: Stream, data: bytes, size: int) -> None:
    response = server.client.post(f"/v1{stream.path}/events", content=data)
    assert response.json()["detail"].startswith(f"{size:,} bad rows")


def _send(server: Server, stream: Stream, data: bytes, size: int) -> None:
    (file := server.folder / "cases.csv").write_bytes(data)
    done = epivigia(
        "send", file, "--stream", stream.name, program=server.program, url=server.url, key=KEY
    )
    assert f"{size:,} created" in done.stdout, done.stderr


def _measure(
    program: str, load: Callable[[Server, Stream, bytes, int], None], data: bytes, size: int
) -> tuple[float, float, str]:
    """Wall time, the CPU time of the API and of any command, and the peaks of their memory."""
    with scene.embedded(program) as server:
        stream = server.client.stream(REGIONS, kind="counts" if data[:6] == b"region" else "events")
        [api] = server.children("api")

        def cpu() -> float:
            return sum(api.cpu_times()[:4]) + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

        peaks: dict[int, int] = {}
        together = 0
        with ThreadPoolExecutor(1) as pool:
            started, used = time.perf_counter(), cpu()
            loading = pool.submit(load, server, stream, data, size)
            while wait([loading], 0.25).not_done:
                family = [api, *api.children(recursive=True)]
                together = max(
                    together, sum(_megabytes(one, "smaps_rollup", "Pss") for one in family)
                )
                for child in psutil.Process().children():
                    if child.pid != server.process.pid:
                        peaks[child.pid] = _peak(child) or peaks.get(child.pid, 0)
            loading.result()
        memory = f"API {_peak(api)} MB, with its readers {together} MB"
        memory += f"; command {max(peaks.values())} MB" if peaks else ""
        return time.perf_counter() - started, cpu() - used, memory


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
