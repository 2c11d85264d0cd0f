"""Behind nginx under a sub-path, and through pgbouncer in transaction mode."""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psycopg
import pytest
from playwright.sync_api import expect

from app.store.sql.database import STALL_SECONDS, Database
from tests.acceptance.test_dashboard import enter
from tests.support.cluster import Cluster
from tests.support.proxies import nginx, pgbouncer
from tests.support.scenes import GRID, MONITOR, counts, quiet
from tests.support.service import KEY, Client, epivigia, finished

pytestmark = pytest.mark.slow

MANUAL = (Path(__file__).parents[2] / "docs" / "operating.md").read_text()


def test_all_works_under_the_sub_path_that_the_manual_sets_up(page, embedded, tmp_path):
    [printed] = re.findall(r"^```nginx\n(.*?)^```", MANUAL, re.M | re.S)
    printed = printed.replace("127.0.0.1:8000", embedded.url.removeprefix("http://"))
    upstream, location = (
        re.search(rf"{word} .*?\}}", printed, re.S)[0] for word in ("upstream", "location")
    )
    with nginx(upstream, location) as proxy:
        proxy.url = f"http://127.0.0.1:{proxy.port}/epivigia"
        with Client(proxy.url) as client:
            town = client.stream(GRID)
            town.monitor(MONITOR)
            rows = quiet(range(600)) + counts(600, r11=20)
            assert town.post(rows)["created"] == len(rows)  # over nginx's default of 1 MB
            [alarm] = town.alarms()
        (file := tmp_path / "counts.csv").write_text("region,period,count\nr11,2024-01-01,2\n")
        sent = epivigia("send", file, "--stream", town.name, "--dry-run", url=proxy.url, key=KEY)
        assert "1 rows are good" in sent.stdout, sent.stderr

        enter(page, proxy, path=f"/alarms/{alarm['id']}")
        expect(page.get_by_text(alarm["summary"]).first).to_be_visible()
        page.goto(f"{proxy.url}/docs")
        page.get_by_text("/healthz").first.click()
        page.get_by_role("button", name="Try it out").click()
        with page.expect_response(f"{proxy.url}/healthz") as answer:
            page.get_by_role("button", name="Execute").click()
        assert answer.value.ok
        assert [a for a in page.addresses if not a.startswith((f"{proxy.url}/", "data:"))] == []


def test_the_service_runs_through_pgbouncer(postgres, receiver, tmp_path):
    direct = postgres.new_database()
    with pgbouncer(postgres) as pooler:
        url = direct.replace(f":{postgres.port}/", f":{pooler.port}/")
        with Cluster(tmp_path, url, apis=1, workers=1, forked=True) as cluster:
            client = cluster.client
            town = client.stream(GRID)
            town.subscribe(receiver)
            town.monitor(MONITOR | {"threshold": {"false_alarm_every": 20}})
            with ThreadPoolExecutor(12) as pool:
                assert all(pool.map(lambda n: town.post(counts(n))["created"], range(60)))
            town.post(quiet(range(60, 660)) + counts(660, r11=20))
            assert receiver.wait_for("alarm.opened")["data"]["regions"] == ["r11"]
            scan = client.ok(
                "POST", f"{town.path}/analyses", {"kind": "scan", "window": 2, "replicates": 0}
            )
            assert finished(client, scan)["result"]["clusters"][0]["regions"] == ["r11"]
            assert epivigia("backup", tmp_path / "backup.db", database_url=url).returncode == 0
        assert not re.search("Traceback|unavailable|left for the sweep", cluster.log.read_text())

        setting, database = "SHOW idle_in_transaction_session_timeout", Database(url)
        with database.write() as connection:
            assert connection.exec_driver_sql(setting).scalar() == f"{STALL_SECONDS}s"
        database.close()
        with psycopg.connect(url, autocommit=True, prepare_threshold=None) as other:
            assert {other.execute(setting).fetchone() for _ in range(16)} == {("0",)}
