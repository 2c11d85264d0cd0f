"""Metrics, logs, deletion, retention and backups."""

import json
import stat
from datetime import UTC, datetime, timedelta

import pytest
from prometheus_client.parser import text_string_to_metric_families
from redis import Redis

from app.store.checkpoints.cache import PieceCache
from app.store.sql.tables import metadata
from tests.support.cluster import Cluster
from tests.support.scenes import GRID, MONITOR, counts, day, quiet
from tests.support.service import (
    Server,
    Stream,
    epivigia,
    eventually,
    finished,
    sql,
    standing,
    unique,
)

KNOX = {"detector": {"kind": "knox_cusum", "radius": 1, "lag": 3}, "threshold": {"value": 3}}


def metrics(client):
    families = text_string_to_metric_families(client.get("/metrics").text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def test_metrics_tell_of_monitors_queues_and_deliveries(client, receiver):
    town = client.stream(GRID)
    webhook = town.subscribe(receiver)["id"]
    town.post(quiet(range(5)) + counts(5, r11=20))
    town.monitor(MONITOR)
    eventually(lambda: metrics(client).get(("epivigia_deliveries", "delivered", webhook)) == 1)
    found = metrics(client)
    assert found["epivigia_monitor_steps_total", "m", town.name] == 6
    assert found["epivigia_monitor_step_seconds_total", "m", town.name] > 0
    assert found["epivigia_monitor_lag_seconds", "m", town.name] == 0
    assert found["epivigia_open_alarms", "m", town.name] == 1
    assert found["epivigia_monitor_status", "m", "alarm", town.name] == 1
    assert ("epivigia_queue_depth", "advance") in found
    assert found["epivigia_workers",] >= found["epivigia_redis_up",] == 1


def test_deleting_a_stream_leaves_nothing_of_it(client, server, receiver):
    stream, marker = client.stream(GRID, kind="events"), unique("visit")
    stream.subscribe(receiver)
    stream.monitor(
        {"baseline": {"kind": "forecast", "guard": 0, "span": 3}, "threshold": {"value": 3}}
    )
    cases = [{"id": f"{marker}-{n}", "time": day(min(n, 9)), "region": "r11"} for n in range(40)]
    stream.post(cases)
    stream.post(cases[0] | {"region": "r12"})
    receiver.wait_for("alarm.opened")
    stream.settled()
    client.ok(
        "POST", f"{stream.path}/analyses", {"kind": "evaluation", "monitors": ["m"], "steps": 50}
    )
    query = "SELECT s.id, m.id FROM streams s JOIN monitors m ON stream_id = s.id WHERE s.name = :n"
    [(stream_id, monitor_id)] = sql(server, query, n=stream.name)

    def holding():
        owners = {"stream_id": stream_id, "monitor_id": monitor_id}
        return {
            table.name
            for table in metadata.sorted_tables
            for column, owner in owners.items()
            if column in table.c
            and sql(server, f"SELECT 1 FROM {table.name} WHERE {column} = {owner}")
        }

    redis = Redis.from_url(server.redis_url)
    assert {"events", "earlier_events", "timeline", "alarms", "deliveries", "analyses"} <= holding()
    eventually(lambda: redis.exists(PieceCache.at(server.redis_url).key(monitor_id)))
    client.ok("DELETE", stream.path)
    assert holding() == set()
    assert "stream was deleted" in receiver.wait_for("alarm.retracted")["data"]["reason"]
    assert not redis.exists(PieceCache.at(server.redis_url).key(monitor_id))
    assert marker not in server.log.read_text()


def test_logs_are_json_lines_without_case_data(client, server):
    stream = client.stream()
    stream.monitor(KNOX)
    case = {"id": "visit-7731", "time": day(0), "lat": 12.34567, "lon": 45.0, "name": "Mary Smith"}
    stream.post(case)
    assert (
        client.post(f"/v1{stream.path}/events", json=case | {"time": "Mary Smith"}).status_code
        == 422
    )
    stream.settled()
    log = server.log.read_text()
    assert all(
        {"event", "level", "timestamp"} <= json.loads(line).keys() for line in log.splitlines()
    )
    assert "worker started" in log
    assert not any(secret in log for secret in ("visit-7731", "12.34567", "Mary"))


@pytest.mark.slow
def test_after_expiry_results_equal_those_of_one_pass_over_all_that_was_sent(
    client, server, receiver, tmp_path
):
    first = datetime.now(UTC).date() - timedelta(200)
    rows = [
        row
        for number in range(200)
        for row in counts(number, first, **({"r11": 30} if number % 25 == 12 else {}))
    ]
    monitor = MONITOR | {"baseline": {"kind": "share", "span": 20, "warm_up": 30}}
    town = client.stream(GRID)
    town.post(rows)
    town.post(rows[0] | {"count": 3})
    town.monitor(monitor)
    before = town.alarms()
    town.subscribe(receiver)
    settings = {"kind": "counts", "map": town.name, "clock": "data", "retain_days": 100}
    client.ok("PUT", town.path, settings)
    kept_from = eventually(lambda: client.ok("GET", town.path)["kept_from"])
    assert kept_from == (first + timedelta(100)).replace(day=1).isoformat()

    (tmp_path / "regions.json").write_text(json.dumps(GRID))
    (tmp_path / "counts.json").write_text(json.dumps([*rows[1:], rows[0] | {"count": 3}]))
    files = ["--regions", tmp_path / "regions.json", "--counts", tmp_path / "counts.json"]
    one_pass = json.loads(
        epivigia("run", *files, "--monitor", json.dumps(monitor), "--json").stdout
    )
    assert town.timeline() == [step for step in one_pass["timeline"] if step["step"] >= kept_from]
    after = town.alarms()
    assert standing(after) == standing(a for a in one_pass["alarms"] if a["last_step"] >= kept_from)
    assert [a["id"] for a in after] == [a["id"] for a in before[-len(after) :]]
    assert 0 < len(after) < len(before)
    assert receiver.requests == []
    query = "SELECT 1 FROM earlier_counts JOIN streams ON id = stream_id WHERE name = :name"
    assert sql(server, query, name=town.name) == []
    receipt = town.post(rows)
    assert receipt["filtered"] == sum(row["period"] < kept_from for row in rows)
    assert receipt["unchanged"] == len(rows) - receipt["filtered"]
    exported = client.get(f"/v1{town.path}/monitors/m/timeline?format=csv").text.splitlines()
    assert exported[1].startswith(kept_from)
    curve = client.ok("GET", f"/alarms/{after[0]['id']}/charts")["curve"]
    assert curve["label"][0] >= kept_from
    assert curve["observed"][curve["label"].index(after[0]["first_step"])] == 30


@pytest.mark.slow
def test_expiry_takes_single_cases_out_of_analyses_and_off_the_disk(embedded):
    client, today, marker = embedded.client, datetime.now(UTC).date(), unique("visit")
    stream = client.stream(coordinates="planar", keep=["ward"])
    ages = {f"{marker}-{n}": 400 + n for n in range(5)} | {f"recent-{n}": n for n in range(5)}
    stream.post(
        [
            {"id": id_, "time": day(-age, today), "x": 1, "y": 1, "ward": id_}
            for id_, age in ages.items()
        ]
    )
    knox = {"kind": "knox_test", "radius": 1, "lag": 3, "local": True, "replicates": 0}
    bodies = knox, knox | {"start": day(-30, today)}
    tests = [finished(client, client.ok("POST", f"{stream.path}/analyses", b)) for b in bodies]
    assert marker in str(tests[0]["result"])
    config = {"kind": "events", "coordinates": "planar", "clock": "data", "keep": ["ward"]}
    client.ok("PUT", stream.path, config | {"retain_days": 90})
    eventually(lambda: client.ok("GET", stream.path)["kept_from"])
    after = [client.ok("GET", f"/analyses/{test['id']}")["result"] for test in tests]
    assert after == [tests[0]["result"] | {"local": None}, tests[1]["result"]]
    files = list(embedded.folder.glob("epivigia.db*"))
    eventually(lambda: not any(marker.encode() in file.read_bytes() for file in files))


def test_a_read_key_sees_the_day_of_a_case_and_not_its_hour(client):
    stream = client.stream(coordinates="planar")
    stream.monitor(KNOX)
    stream.post({"id": "a", "time": "2024-01-05T14:37:21", "x": 1, "y": 1})
    assert stream.timeline()[0]["time"].startswith("2024-01-05T14:37:21")
    with client.with_key("read") as reader:
        path = f"{stream.path}/monitors/m/timeline"
        assert reader.all(path)[0]["time"] == "2024-01-05"
        assert ",2024-01-05," in reader.get(f"/v1{path}?format=csv").text


@pytest.mark.slow
def test_a_backup_moves_everything_to_postgresql_and_back(tmp_path, postgres, receiver):
    def everything(client):
        paths = (
            "/maps",
            "/streams",
            "/alarms",
            "/keys",
            "/webhooks",
            f"{town.path}/monitors/m/timeline",
        )
        return [client.all(path) for path in paths]

    first, second, url = tmp_path / "first.db", tmp_path / "second.db", postgres.new_database()
    with Server(tmp_path / "data", forked=True) as server:
        town = server.client.stream(GRID)
        town.subscribe(receiver)
        town.monitor(MONITOR)
        town.post(quiet(range(40)) + counts(40, r11=20))
        town.post(counts(3, r11=3))
        cases = server.client.stream(coordinates="planar")
        for x in (1, 2):
            cases.post({"id": "moved", "time": "2024-01-01", "x": x, "y": 1})
        key = server.client.with_key("write", all_sources=True).key["key"]
        receiver.wait_for("alarm.opened")
        town.settled()  # the alarm may have opened before the correction was seen
        stored = everything(server.client)
        assert epivigia("backup", first, "--data", server.folder).returncode == 0
    assert stat.S_IMODE(first.stat().st_mode) == 0o600

    assert epivigia("restore", first, database_url=url).returncode == 0
    assert "not empty" in epivigia("restore", first, database_url=url).stderr
    with Cluster(tmp_path, url, apis=1, workers=1, forked=True) as cluster:
        assert everything(cluster.client) == stored
        Stream(cluster.new_client(key), town.name, "counts").post(counts(41, r11=20, r55=20))
        assert receiver.wait_for("alarm.updated")["data"]["id"] == stored[2][0]["id"]
        assert len(cluster.client.all("/alarms")) == 2
        assert epivigia("backup", second, database_url=url).returncode == 0
        tables = [f"SELECT count(*) FROM {table.name}" for table in metadata.sorted_tables]
        sizes = [sql(cluster, query) for query in tables]

    again = Server(tmp_path / "again")
    assert epivigia("restore", second, "--data", again.folder).returncode == 0
    assert [sql(again, query) for query in tables] == sizes
    whole = second.read_bytes()
    for damaged in (whole[:5000], whole[:-4096] + b"\xff" * 4096):
        second.write_bytes(damaged)
        assert "damaged" in epivigia("restore", second, "--data", tmp_path / "third").stderr
