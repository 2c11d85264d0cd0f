"""Real processes under load, killed, paused and starved. `make faults` runs the long version."""

import json
import os
import signal
import subprocess
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from itertools import cycle
from operator import itemgetter

import httpx
import numpy as np
import pytest

from app.store.queue import LEASE
from app.store.sql.database import STALL_SECONDS, Database
from tests.support.cluster import Cluster, Postgres
from tests.support.scenes import GRID, MONITOR, counts, day, quiet
from tests.support.service import Server, Stream, epivigia, eventually, sql, standing

pytestmark = pytest.mark.slow

KILLS = int(os.environ.get("TEST_KILLS", "16"))
KEPT_DAYS = 150
"""Far more than any row is late, so that none is filtered."""
FIRST = date(1990, 1, 1)
STEP = itemgetter("step", "time", "threshold")

MONITORS = {
    "counts": {
        "default": {
            "threshold": {"value": 6},
            "detector": {"kind": "shiryaev_roberts", "window": 4},
        },
        "weights": MONITOR
        | {"detector": {"kind": "alr", "rule": "weight", "adaptive": True, "window": 4}},
    },
    "events": {
        "knox": {
            "detector": {"kind": "knox_cusum", "radius": 1, "lag": 2},
            "threshold": {"value": 3},
        }
    },
}
# Expiry gives a point monitor stand-ins, so it equals one pass only on a twin that keeps its cases.
MONITORS["lasting"] = MONITORS["events"]


class Writer:
    """Three of these race on the same cells and cases, and send until they get an answer."""

    def __init__(self, cluster, streams, number, clock, stopping):
        self.client, self.streams = cluster.new_client(), streams
        self.number, self.clock, self.stopping = number, clock, stopping
        self.random = np.random.default_rng(number)
        self.acknowledged = {kind: [] for kind in MONITORS}
        self.retries, self.next_backlog = 0, 50

    def run(self):
        for sent in range(20_000):
            if self.stopping.wait(0.15):
                return
            today = self.clock()
            number = max(0, today - int(self.random.choice([0, 0, 0, 1, 2, 9])))
            stamp = datetime(2020, 1, 1, tzinfo=UTC) + timedelta(seconds=3 * sent + self.number)
            outbreak = number % 20 >= 16
            focus = GRID[number // 20 * 7 % len(GRID)]
            rows = [
                row
                | {
                    "count": int(
                        self.random.poisson(14 if outbreak and row["region"] == focus["id"] else 2)
                    )
                }
                for row in counts(number, FIRST)
            ]
            self.send("counts", rows, stamp)
            places = (
                self.random.uniform(0, 12, (4, 2))
                if not outbreak
                else [(focus["x"], focus["y"])] * 4
            )
            cases = [
                {
                    "id": f"{number}-{self.random.integers(8)}",
                    "time": day(number, FIRST),
                    "x": x,
                    "y": y,
                }
                for x, y in np.array(places, dtype=float).tolist()
            ]
            cases[0]["retracted"] = bool(self.random.random() < 0.2)
            self.send("events", list({case["id"]: case for case in cases}.values()), stamp)
            if self.number == 0 and today >= self.next_backlog:
                self.send_backlog(today, stamp)

    def send_backlog(self, today, stamp):
        """A laboratory's last three weeks, which began with an outbreak that is over by now."""
        self.next_backlog, focus = today + 30, GRID[today * 5 % len(GRID)]
        days = [(n, day(today - 21 + n, FIRST)) for n in range(21)]
        lab = {"source": "laboratory", "region": focus["id"]}
        self.send("counts", [lab | {"period": at, "count": 40 * (n < 3)} for n, at in days], stamp)
        place = {"source": "laboratory", "x": 20 + today % 7 * 3, "y": 20}
        cases = [place | {"id": f"{today - 21}-lab{n}", "time": days[0][1]} for n in range(12)]
        self.send("events", cases, stamp)

    def send_missed_outbreak(self, today):
        """Midway between two of the story's own, so that it cannot become part of either."""
        first, lab = (today - 22) // 20 * 20 + 8, {"source": "archive", "region": GRID[0]["id"]}
        rows = [lab | {"period": day(first + n, FIRST), "count": 200} for n in range(2)]
        self.send("counts", rows, datetime(2020, 1, 1, tzinfo=UTC))

    def send(self, kind, rows, stamp):
        if kind == "events":
            self.send("lasting", rows, stamp)
        rows = [row | {"reported_at": stamp.isoformat()} for row in rows]
        stream = self.streams[kind]
        for _ in range(1200):
            with suppress(httpx.TransportError):
                response = self.client.post(f"/v1{stream.path}/{stream.kind}", json=rows)
                assert response.status_code in (202, 503), response.text
                if response.status_code == 202:
                    assert response.json()["filtered"] == 0
                    self.acknowledged[kind] += rows
                    return
            self.retries += 1
            time.sleep(0.1)
        raise AssertionError("a write was never accepted")


def shorten_retention(client, streams, today):
    """The boundary is set by the calendar, so this moves it along behind the story's own days."""
    days = (datetime.now(UTC).date() - FIRST).days - today + KEPT_DAYS
    for stream in streams["counts"], streams["events"]:
        settings = {"kind": stream.kind, "clock": "data", "retain_days": days}
        settings |= {"map": stream.name} if stream.kind == "counts" else {"coordinates": "planar"}

        def is_accepted(stream=stream, settings=settings):
            with suppress(httpx.TransportError):
                return client.put(f"/v1{stream.path}", json=settings).is_success

        eventually(is_accepted)


def wreak_havoc(cluster, postgres, expire):
    random, done = np.random.default_rng(0), Counter()

    def kill(name, process):
        process.kill()
        process.start().wait()
        done[f"{name} killed"] += 1

    def kill_worker():
        # Five deaths in a row during one long pass fail its monitor, and are meant to.
        if sql(cluster, "SELECT 1 FROM monitors WHERE long_attempts >= 3"):
            return
        started = cluster.log.read_text().count("worker started")
        kill("worker", cluster.workers[done["worker killed"] % 2])
        eventually(lambda: cluster.log.read_text().count("worker started") > started)

    def pause_worker():
        process = cluster.workers[random.integers(2)].process
        process.send_signal(signal.SIGSTOP)
        time.sleep(max(STALL_SECONDS, LEASE.total_seconds()) + 2)
        process.send_signal(signal.SIGCONT)
        done["worker paused"] += 1

    def empty_redis():
        cluster.redis.client.flushall()
        done["Redis emptied"] += 1

    def restart_postgres():
        postgres.stop()
        postgres.start().wait()
        done["PostgreSQL restarted"] += 1

    common = [
        kill_worker,
        lambda: kill("Redis", cluster.redis),
        lambda: kill("API", cluster.apis[random.integers(2)]),
        empty_redis,
    ]
    rare = [lambda: kill("PostgreSQL", postgres), pause_worker, restart_postgres]
    faults = cycle([*common, *rare, *[*common * 4, expire] * (1 + KILLS // 250)])
    while sum(n for name, n in done.items() if name.endswith("killed")) < KILLS:
        time.sleep(random.uniform(0.05, 0.6))
        next(faults)()
    return done


def assert_nothing_lost(cluster, rows, kept_from):
    stored = sql(cluster, "SELECT period, region, source, cases FROM counts")
    latest = {
        (date.fromisoformat(row["period"]).toordinal(), row["region"], row.get("source", "")): row[
            "count"
        ]
        for row in sorted(rows["counts"], key=lambda row: row["reported_at"])
        if row["period"] >= kept_from
    }
    assert {tuple(row[:3]): row[3] for row in stored} == latest
    ordered = sorted(rows["events"], key=lambda row: row["reported_at"])
    cases = {row["id"]: None if row.get("retracted") else row["x"] for row in ordered}
    kept = {id_ for id_ in cases if day(int(id_.split("-")[0]), FIRST) >= kept_from}
    query = "SELECT id, x FROM events WHERE stream_id {} (SELECT max(id) FROM streams)"
    stored, lasting = (dict(sql(cluster, query.format(sign))) for sign in "<=")
    assert lasting == cases
    assert {id_: stored[id_] for id_ in kept} == {id_: cases[id_] for id_ in kept}
    assert all(stored[id_] is None for id_ in stored.keys() - kept)


def assert_equal_to_one_pass(streams, rows, kept_from, folder):
    """Over all the rows, those that have expired too."""
    (folder / "regions.json").write_text(json.dumps(GRID))
    for kind, monitors in MONITORS.items():
        (folder / "rows.json").write_text(json.dumps(rows[kind]))
        files = [f"--{streams[kind].kind}", folder / "rows.json"]
        files += ["--regions", folder / "regions.json"] * (kind == "counts")
        for name, config in monitors.items():
            one_pass = json.loads(
                epivigia("run", *files, "--monitor", json.dumps(config), "--json").stdout
            )
            since = "" if kind == "lasting" else kept_from
            steps = [s for s in one_pass["timeline"] if str(s.get("time", s["step"])) >= since]
            assert steps
            assert (len(steps) < len(one_pass["timeline"])) == bool(since)
            if kind == "events":
                assert [*map(STEP, streams[kind].timeline(name))] == [*map(STEP, steps)]
                continue
            assert streams[kind].timeline(name) == steps
            first = steps[0]["step"]
            alarms = [
                a for a in one_pass["alarms"] if a["last_step"] >= first or a["state"] == "open"
            ]
            assert alarms
            assert standing(streams[kind].alarms(name)) == standing(alarms)


def assert_told_once_and_in_order(client, webhook, receiver):
    path = f"/webhooks/{webhook['id']}/deliveries"
    eventually(lambda: not client.all(path, status="pending"), 120)
    log = client.all(path)
    assert {delivery["status"] for delivery in log} == {"delivered"}
    assert {d["id"] for d in log} == {
        request.headers["webhook-id"] for request in receiver.requests
    }
    heard = defaultdict(list)
    for message in receiver.messages():
        heard[message["data"]["id"]].append(message)
    stored = {alarm["id"]: alarm for alarm in client.all("/alarms")}
    for id_, messages in heard.items():
        revisions = [message["data"]["revision"] for message in messages]
        assert revisions == sorted(set(revisions))
        assert messages[0]["type"] == "alarm.opened"
        states = ["none", *(message["data"]["state"] for message in messages)]
        for before, message in zip(states, messages, strict=False):
            assert (before, message["type"]) != ("open", "alarm.opened")
        alarm = stored.pop(id_, None)  # else it has expired
        assert (states[-1] == "open") == (alarm is not None and alarm["state"] == "open")
    assert all(alarm["state"] != "open" for alarm in stored.values())
    assert any(
        "late reports" in message["data"].get("reason", "") for message in receiver.messages()
    )
    return len(log)


@pytest.mark.timeout(600 + 5 * KILLS)
def test_nothing_is_lost_or_doubled_through_kills_pauses_and_restarts(tmp_path, receiver):
    with Postgres() as postgres, Cluster(tmp_path, postgres.new_database(), forked=True) as cluster:
        client = cluster.client
        streams = {"counts": client.stream(GRID), "events": client.stream(coordinates="planar")}
        streams["lasting"] = client.stream(coordinates="planar")
        webhook = streams["counts"].subscribe(receiver, streams=None)
        for kind, monitors in MONITORS.items():
            for name, config in monitors.items():
                streams[kind].monitor(config, name)
        started, stopping = time.monotonic(), threading.Event()

        def today():
            return int(3 * (time.monotonic() - started))

        def expire():
            assert "monitor.failed" not in receiver.types()  # expiry would wait a day for it
            shorten_retention(cluster.new_client(), streams, today())

        writers = [Writer(cluster, streams, n, today, stopping) for n in range(3)]
        with ThreadPoolExecutor(3) as pool:
            running = [pool.submit(writer.run) for writer in writers]
            try:
                faults = wreak_havoc(cluster, postgres, expire)
                eventually(lambda: today() > 100)
            finally:
                stopping.set()
                ended = today()
            for writer in running:
                writer.result()

        client = cluster.new_client()
        streams = {kind: Stream(client, one.name, one.kind) for kind, one in streams.items()}
        # Whether a backlog under way was late for the monitors depends on how far behind they were.
        for name in MONITORS["counts"]:
            streams["counts"].settled(name)
        writers[0].send_missed_outbreak(ended)
        rows = {kind: [row for w in writers for row in w.acknowledged[kind]] for kind in MONITORS}
        last = max(ended, KEPT_DAYS + 40)
        shorten_retention(client, streams, last)
        kept_from = (FIRST + timedelta(last - KEPT_DAYS)).replace(day=1).isoformat()

        def has_expired():
            assert "monitor.failed" not in receiver.types()
            return [s["kept_from"] for s in client.all("/streams")].count(kept_from) == 2

        # Expiry waits for the monitors, which many kills can leave far behind.
        eventually(has_expired, 60 + KILLS / 2)
        assert_nothing_lost(cluster, rows, kept_from)
        assert_equal_to_one_pass(streams, rows, kept_from, tmp_path)
        messages = assert_told_once_and_in_order(client, webhook, receiver)
        assert all(process.process.poll() is None for process in cluster.workers + cluster.apis)
        assert "monitor failed" not in cluster.log.read_text()
        assert "monitor.failed" not in receiver.types()
        alarms = {message["data"]["id"] for message in receiver.messages()}
        print(
            f"\n{dict(faults)}; {sum(map(len, rows.values())):,} rows acknowledged, "
            f"{sum(w.retries for w in writers):,} retries, {len(alarms)} alarms, "
            f"{messages} messages, {len(receiver.requests) - messages} delivered twice"
        )


def test_with_redis_down_writes_are_accepted_and_then_caught_up(tmp_path, postgres, receiver):
    with Cluster(tmp_path, postgres.new_database(), apis=1, workers=1, forked=True) as cluster:
        town = cluster.client.stream(GRID)
        town.subscribe(receiver)
        town.monitor(MONITOR)
        town.settled()
        cluster.redis.kill()
        cluster.apis[0].stop()
        cluster.apis[0].start().wait()
        town.client = client = cluster.new_client()
        assert town.post(quiet(range(3)) + counts(3, r11=20))["created"] == 144
        assert client.get("/readyz").status_code == 503
        metrics = client.get("/metrics").text
        assert "epivigia_redis_up 0.0" in metrics
        assert f'epivigia_monitor_lag_versions{{monitor="m",stream="{town.name}"}} 1.0' in metrics
        cluster.redis.start().wait()
        receiver.wait_for("alarm.opened")
        eventually(lambda: client.get("/readyz").is_success)
        assert cluster.workers[0].stop() == 0


def test_postgresql_frees_the_locks_of_a_process_that_stalls_in_a_transaction(large):
    town = large.client.stream(GRID)
    database = Database(large.database_url)
    with pytest.raises(Exception, match=r"idle-in-transaction|closed"), database.write() as stalled:
        stalled.exec_driver_sql(f"UPDATE streams SET version = 99 WHERE name = '{town.name}'")
        assert town.post(counts(0))["version"] == 1
    database.close()


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", disk], capture_output=True
    ).returncode:
        pytest.skip("mounting a small file system needs root on Linux")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_full_disk_refuses_writes_whole_and_all_recovers_with_space(
    small_disk, tmp_path, receiver
):
    server = Server(small_disk / "data")
    server.log = tmp_path / "log"
    with server:
        town = server.client.stream(GRID)
        town.subscribe(receiver)
        town.monitor(MONITOR)
        town.post(quiet(range(3)))
        town.settled()
        with suppress(OSError), (small_disk / "filler").open("wb", buffering=0) as filler:
            for _ in range(5000):
                filler.write(bytes(4096))
        rows = quiet(range(3, 200)) + counts(200, r11=20)
        refusal = server.client.post(f"/v1{town.path}/counts", json=rows)
        assert (refusal.status_code, refusal.headers["retry-after"]) == (503, "2")
        assert len(town.timeline()) == 3
        (small_disk / "filler").unlink()
        assert town.post(rows)["created"] == len(rows)
        assert receiver.wait_for("alarm.opened")["data"]["first_step"] == day(200)
        assert sql(server, "PRAGMA integrity_check") == [("ok",)]
