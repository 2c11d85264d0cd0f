"""Large posts, dry runs and loads of history keep nobody waiting, and lose nothing."""

import gzip
import json
import stat
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import pytest
from sqlalchemy import text

from app.store import streams
from app.store.imports.storing import About, store
from app.store.observations import staging
from app.store.sql.database import Database
from core.streams.observations import Count
from tests.support.scenes import FIRST_DAY, GRID, MONITOR, counts, day, quiet
from tests.support.service import KEY, epivigia, eventually, sql


def history(days):
    """An outbreak every fifty days, and one at the end."""
    first = date(2015, 1, 1)
    past = (counts(n, first, **({"r11": 25} if n % 50 == 20 else {})) for n in range(days))
    return [row for rows in past for row in rows] + counts(days, first, r44=25)


def total(stream):
    return sum(cell["count"] for cell in stream.client.all(f"{stream.path}/counts"))


@pytest.mark.slow
def test_a_body_that_a_process_of_its_own_reads_is_answered_like_any_other(client, receiver):
    town = client.stream(GRID)
    town.subscribe(receiver)
    town.monitor(MONITOR)
    rows = history(1900)
    body = json.dumps(rows).encode()
    assert len(body) > 4 << 20
    refusal = client.post(f"/v1{town.path}/counts", content=body.replace(b'"r55"', b'"r99"', 1))
    assert (refusal.status_code, refusal.json()["errors"][0]["row"]) == (422, 36)
    assert town.post(body, dry_run=True)["created"] == len(rows)
    assert town.post(body)["created"] == len(rows)
    assert town.post(gzip.compress(body, 0))["unchanged"] == len(rows)
    assert len(town.alarms()) == 39
    assert receiver.wait_for("alarm.opened")["data"]["regions"] == ["r44"]
    assert len(receiver.messages()) == 1


@pytest.mark.slow
def test_sending_years_in_batches_pushes_only_what_is_open_at_the_end(embedded, receiver, tmp_path):
    town = embedded.client.stream(GRID)
    town.subscribe(receiver)
    town.monitor(MONITOR)
    (file := tmp_path / "counts.json").write_text(json.dumps(history(400)))
    options = "--stream", town.name, "--batch", 36 * 7  # so that some end within an outbreak
    assert epivigia("send", file, *options, url=embedded.url, key=KEY).returncode == 0
    assert len(town.alarms()) == 9
    assert receiver.wait_for("alarm.opened")["data"]["regions"] == ["r44"]
    assert len(receiver.messages()) == 1


def test_monitors_wait_for_the_rest_of_a_load_unless_its_sender_is_gone(
    client, server, monkeypatch
):
    town = client.stream(GRID)
    town.monitor(MONITOR)
    town.settled()
    version = town.post(quiet(range(5)) + counts(5, r11=20), more=True)["version"]
    other = client.stream(GRID)
    other.monitor(MONITOR)
    other.post(quiet(range(2)))
    other.settled()
    database = Database(server.database_url)
    with database.read() as connection:
        stream = streams.get(connection, town.name)
    monkeypatch.setattr(staging, "MOST_AT_ONCE", 0)
    store(database, stream, [Count(FIRST_DAY.toordinal(), "r00", "b", "", 0)], about=About("b"))
    with database.read() as connection:
        assert streams.get(connection, town.name).is_held, "another's post leaves the hold alone"
    database.close()
    assert client.ok("GET", f"{town.path}/monitors/m")["version"] < version
    sql(
        server, "UPDATE streams SET held_until = held_until - 30000000 WHERE name = :n", n=town.name
    )
    assert town.settled()["status"] == "alarm"


def test_a_worker_finishes_a_post_whose_process_has_died(client, server, monkeypatch):
    town = client.stream(GRID)
    town.monitor(MONITOR)
    town.settled()
    parts = [
        [Count(FIRST_DAY.toordinal() + n, r["id"], "", "", 2, 2.0) for r in GRID] for n in range(4)
    ]
    database = Database(server.database_url)
    with database.read() as connection:
        stream = streams.get(connection, town.name)
    monkeypatch.setattr(database, "make_way", lambda: 1 / 0)
    monkeypatch.setattr(staging, "MOST_AT_ONCE", 0)
    monkeypatch.setattr(staging, "NEW_PART", len(GRID))
    with pytest.raises(ZeroDivisionError):
        store(database, stream, [row for part in parts for row in part], about=About("a"))
    database.close()
    assert (total(town), client.all(f"{town.path}/monitors/m/timeline")) == (72, [])
    # What is acknowledged afterwards outlasts the parts that were left behind.
    town.post({"region": "r00", "period": day(3), "count": 1, "expected": 2})
    database = Database(server.database_url)
    with ThreadPoolExecutor(1) as pool:
        again = [row._replace(cases=3) for row in parts[2]]
        later = pool.submit(store, database, stream, again, about=About("a"))
        left = "SELECT count(*) FROM pending_parts"
        eventually(lambda: sql(server, left)[0][0] == 5)
        sql(server, "UPDATE streams SET storing_until = 0 WHERE name = :n", n=town.name)
        later.result()
    database.close()
    assert len(town.timeline()) == 4
    assert total(town) == 4 * 72 - 1 + 36


def test_reads_and_dry_runs_answer_while_every_writer_waits(client, server):
    town = client.stream(GRID)
    town.post(counts(0))
    database = Database(server.database_url)
    with ThreadPoolExecutor(60) as pool:
        with database.write() as writer:
            writer.execute(
                text("UPDATE streams SET version = version WHERE name = :n"), {"n": town.name}
            )
            waiting = [pool.submit(town.post, counts(n)) for n in range(1, 61)]
            for _ in range(10):
                assert client.all("/alarms", stream=town.name) == []
            dry = town.post(counts(0, r11=3) + counts(99), dry_run=True)
            assert (dry["created"], dry["updated"], dry["unchanged"]) == (36, 1, 35)
            assert client.ok("PUT", f"/maps/{town.name}", GRID, dry_run=True)["size"] == 36
            assert not any(post.done() for post in waiting)
        assert {post.result()["created"] for post in waiting} == {36}
    database.close()


def test_a_row_with_a_mistyped_year_is_questioned_and_poisons_no_baseline(client, receiver):
    town = client.stream(GRID)
    town.subscribe(receiver)
    town.monitor({"zones": {"shape": "whole"}, "threshold": {"value": 5}})
    town.post(quiet(range(41)))
    before = town.timeline()
    for count in (3, None):
        receipt = town.post({"region": "r00", "period": day(30 - 365), "count": count})
        assert town.timeline() == before
        assert ("is a year mistyped?" in str(receipt["warnings"])) == (count is not None)
    assert "left out as stray" in town.settled()["warnings"][0]
    assert (town.alarms(), receiver.requests) == ([], [])


def test_the_database_is_readable_by_its_owner_alone(tmp_path):
    tmp_path.chmod(0o755)
    for _ in ("new", "left open by an earlier release"):
        database = Database(tmp_path / "epivigia.db")
        with database.write() as connection:
            connection.exec_driver_sql("CREATE TABLE IF NOT EXISTS cases (id)")
        assert {stat.S_IMODE(file.stat().st_mode) for file in tmp_path.iterdir()} == {0o600}
        database.close()
        (tmp_path / "epivigia.db").chmod(0o644)
