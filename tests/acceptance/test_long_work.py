"""No monitor holds up another stream's alarm, and one that kills its process fails once."""

import resource
import sys
import time

import pytest
from redis import Redis

from app.store import queue
from tests.support.scenes import GRID, MONITOR, counts, day, quiet
from tests.support.service import Server, eventually, finished, is_running, sql

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="uses prlimit")]

COUNTRY = [{"id": str(n), "x": n % 20, "y": n // 20} for n in range(400)]
SLOW = {
    "detector": {"kind": "scan"},
    "baseline": {"kind": "given"},
    "threshold": {"recurrence": "5y"},
}


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("long") / "data", forked=True) as server:
        [server.worker] = server.children("worker")
        yield server


@pytest.fixture
def country(alone):
    stream = alone.client.stream(COUNTRY)
    rows = (f"{r['id']},{day(n)},{n % 5},2\n" for n in range(300) for r in COUNTRY)
    stream.post("region,period,count,expected\n" + "".join(rows))
    yield stream
    alone.client.delete(f"/v1{stream.path}")


def long_work(server):
    """The forks of the process that the worker keeps for them."""
    return [
        fork for child in server.worker.children() for fork in child.children() if is_running(fork)
    ]


def assert_an_outbreak_is_pushed(client, receiver):
    town = client.stream(GRID)
    town.subscribe(receiver)
    town.monitor(MONITOR)
    town.post(quiet(range(5)) + counts(5, r11=20))
    assert receiver.wait_for("alarm.opened")["data"]["stream"] == town.name


def test_eight_slow_monitors_stop_no_alarm_and_end_with_their_stream(alone, country, receiver):
    for number in range(8):
        country.monitor(SLOW, f"slow{number}")
    eventually(lambda: long_work(alone))
    assert_an_outbreak_is_pushed(alone.client, receiver)
    calibrated = alone.client.stream(GRID)
    calibrated.monitor(MONITOR | {"threshold": {"false_alarm_every": 20}})
    calibrated.post(quiet(range(9)))
    assert calibrated.settled()["calibration"]
    country.monitor(MONITOR, "quick")
    assert country.settled("quick")["step"] == day(299)
    behind = eventually(
        lambda: [t for t in alone.client.all("/troubles") if t["kind"] == "monitor_behind"]
    )
    assert "long pass" in behind[0]["summary"]
    assert long_work(alone)
    alone.client.ok("DELETE", country.path)
    eventually(lambda: not long_work(alone), 20)


def test_work_whose_process_is_killed_fails_once_and_the_worker_goes_on(alone, country, receiver):
    client = alone.client
    country.subscribe(receiver)
    country.monitor(SLOW)
    eventually(lambda: long_work(alone))[0].kill()
    assert "ran out of memory" in receiver.wait_for("monitor.failed")["data"]["reason"]
    version = country.post({"region": "0", "period": day(300), "count": 1})["version"]
    assert client.ok("GET", f"{country.path}/monitors/m", wait=version)["status"] == "failed"
    assert (long_work(alone), receiver.types()) == ([], ["monitor.failed"])

    analysis = client.ok("POST", f"{country.path}/analyses", {"kind": "replay", "monitor": SLOW})
    eventually(lambda: long_work(alone))[0].kill()
    assert "ran out of memory" in finished(client, analysis)["reason"]
    assert is_running(alone.worker)
    assert country.monitor(SLOW)["status"] == "warming_up"


def test_a_monitor_that_needs_more_memory_than_there_is_fails_with_that_reason(alone, country):
    def forkserver():
        return [child for child in alone.worker.children() if "forkserver" in str(child.cmdline())]

    finished(
        alone.client,
        alone.client.ok(
            "POST", f"{country.path}/analyses", {"kind": "scan", "window": 1, "replicates": 0}
        ),
    )
    [parent] = forkserver()
    parent.rlimit(
        resource.RLIMIT_DATA, (parent.memory_info().data + (60 << 20), resource.RLIM_INFINITY)
    )
    try:
        country.monitor(MONITOR | {"zones": {"shape": "ellipse", "max_regions": 200}})
        found = eventually(
            lambda: (
                (m := alone.client.ok("GET", f"{country.path}/monitors/m"))["status"] == "failed"
                and m
            )
        )
    finally:
        parent.rlimit(resource.RLIMIT_DATA, (resource.RLIM_INFINITY, resource.RLIM_INFINITY))
    assert "ran out of memory" in found["reason"]


def test_a_monitor_in_whose_pass_a_worker_died_is_next_run_apart(alone):
    town = alone.client.stream(GRID)
    town.monitor(MONITOR)
    town.settled()
    query = (
        "SELECT m.id, revision FROM monitors m JOIN streams s ON stream_id = s.id WHERE s.name = :n"
    )
    [(monitor_id, before)] = sql(alone, query, n=town.name)
    redis, lapsed = Redis.from_url(alone.redis_url), {monitor_id: time.time() - 1}
    eventually(lambda: not redis.exists(*queue.Queue(alone.redis_url).keys("advance")))
    redis.zadd(queue.Queue(alone.redis_url).keys("advance")[1], lapsed)
    town.post(quiet(range(5)) + counts(5, r11=20))
    assert town.settled()["status"] == "alarm"
    assert sql(alone, query, n=town.name)[0][1] == before + 2  # handed over, then stored
