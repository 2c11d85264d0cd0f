"""Alarms keep coming on a Redis cluster, through failovers, and when Redis is full."""

import asyncio

import pytest
from redis import RedisError

from app.store.checkpoints.cache import PieceCache
from app.store.primary import Primary
from app.store.queue import Queue, Task
from tests.support.cluster import Cluster, RedisServer
from tests.support.redis_sets import LOGIN, BehindOneAddress, Pair, RedisCluster, Sentinels
from tests.support.scenes import GRID, MONITOR, counts, quiet
from tests.support.service import eventually

pytestmark = pytest.mark.slow


def service(folder, redis_url):
    database_url = f"sqlite:///{folder}/epivigia.db"
    return Cluster(folder, database_url, apis=1, workers=1, forked=True, redis_url=redis_url)


def raise_an_alarm(client, receiver):
    receiver.requests.clear()
    town = client.stream(GRID)
    town.subscribe(receiver)
    town.monitor(MONITOR)
    town.post(quiet(range(5)) + counts(5, r11=20))
    alarm = receiver.wait_for("alarm.opened")["data"]
    assert (alarm["stream"], alarm["regions"]) == (town.name, ["r11"])
    return town


def is_ready(client):
    return client.get("/readyz").json().get("workers") == 1


def states(server):
    return set(server.client.keys("epivigia:state:*"))


@pytest.mark.parametrize("kind", [BehindOneAddress, Sentinels, RedisCluster])
def test_alarms_keep_coming_through_a_failover(kind, receiver, tmp_path):
    with kind(tmp_path) as redis, service(tmp_path, redis.url) as running:
        client = running.client
        town = raise_an_alarm(client, receiver)

        redis.fail_over()
        receiver.requests.clear()
        town.post(quiet(range(6, 12)) + counts(12, r44=20))
        eventually(lambda: ["r44"] in [m["data"]["regions"] for m in receiver.messages()])

        eventually(lambda: is_ready(client))
        assert not [t for t in client.all("/troubles") if t["stream"] is None]
        assert "epivigia_redis_up 1" in client.get("/metrics").text
    assert "Traceback" not in running.log.read_text()


def test_checkpoints_and_tasks_follow_a_primary_that_has_become_a_replica(tmp_path):
    async def scenario():
        async with Queue(redis.url) as queue:
            await queue.rehearse()
            cache.drop_others([])
            redis.fail_over()
            with pytest.raises(RedisError, match="read only"):
                await queue.rehearse()
            await queue.wake(Task("advance", 7))
            return await queue.take("advance")

    with Pair(tmp_path) as redis:
        cache = PieceCache.at(redis.url)
        assert asyncio.run(scenario()) == 7
        redis.primary.client.select(2)
        redis.primary.client.hset(cache.key(1), "digest", "piece")
        for _ in range(2):  # the first meets the replica
            cache.drop([1])
        assert not states(redis.primary)


def test_any_server_of_a_cluster_may_be_named_and_a_number_parts_installations(tmp_path):
    async def depths():
        async with Queue(first) as ours, Queue(second) as theirs:
            await ours.wake(Task("advance", 7))
            return [(await queue.depths())["advance"] for queue in (ours, theirs)]

    with RedisCluster(tmp_path) as redis:
        first, second = f"{LOGIN}:{redis.other.port}", f"{LOGIN}:{redis.replica.port}/1"
        assert asyncio.run(depths()) == [1, 0]
        ours, theirs = map(PieceCache.at, (first, second))
        for key in (ours.key(1), ours.key(2), theirs.key(2), "epivigia:state:0:1"):
            redis.primary.client.hset(key, "digest", "piece")
        ours.drop_others([1])
        assert states(redis.primary) == {ours.key(1).encode(), theirs.key(2).encode()}


def test_a_sentinel_of_several_servers_asks_which_is_meant(tmp_path):
    with Sentinels(tmp_path) as redis:
        primary = Primary(redis.url.partition("?")[0])
        with pytest.raises(RedisError, match=r"add \?primary=.*ours"):
            primary.find()
        redis.sentinel.client.sentinel_remove("other")
        assert primary.find().startswith(f"{LOGIN}:{redis.primary.port}/2")


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    with RedisServer(folder) as redis, service(folder, redis.wait().url) as running:
        yield redis, running.client
    assert "Traceback" not in running.log.read_text()


def test_all_but_the_queue_expires_and_that_empties_itself(plain, receiver):
    def lasting():
        return [key for key in redis.client.scan_iter() if redis.client.ttl(key) == -1]

    redis, client = plain
    raise_an_alarm(client, receiver)
    client.post("/v1/streams/any/counts", headers={"authorization": "Bearer wrong"})
    eventually(lambda: states(redis) and redis.client.keys("epivigia:refused:*"))
    eventually(lambda: lasting() == [b"epivigia:workers:{epivigia0}"])


@pytest.mark.parametrize("policy", ["volatile-lru", "noeviction"])
def test_a_full_redis_still_wakes_monitors(plain, receiver, policy):
    redis, client = plain
    redis.client.config_set("maxmemory-policy", policy)
    redis.client.config_set("maxmemory", 1)
    try:
        with pytest.raises(RedisError, match="maxmemory"):
            redis.client.set("more", 1)
        raise_an_alarm(client, receiver)
        assert is_ready(client)
    finally:
        redis.client.config_set("maxmemory", 0)


@pytest.mark.parametrize("command", ["bzpopmin", "zadd", "srem"])
def test_the_service_is_not_ready_if_redis_refuses_what_workers_need(plain, command):
    redis, client = plain
    eventually(lambda: is_ready(client))
    redis.client.execute_command("ACL", "SETUSER", "default", f"-{command}")
    try:
        assert client.get("/readyz").status_code == 503
    finally:
        redis.client.execute_command("ACL", "SETUSER", "default", "+@all")
