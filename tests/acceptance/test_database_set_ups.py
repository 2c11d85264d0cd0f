"""Whatever a database's version and defaults are, the service works or says plainly why not."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import psycopg
import pytest

from app.store.sql import schema
from app.store.sql.database import UNAVAILABLE, Database
from app.store.sql.suitability import UnsuitableError
from tests.support.cluster import Cluster
from tests.support.proxies import pgbouncer
from tests.support.scenes import GRID, MONITOR, counts, day
from tests.support.service import epivigia

UNHELPFUL = {
    "default_transaction_isolation": "serializable",
    "client_encoding": "LATIN1",
    "synchronous_commit": "off",
    "extra_float_digits": "-10",
    "statement_timeout": "300ms",
    "lock_timeout": "1ms",
    "idle_session_timeout": "500ms",
    "TimeZone": "Pacific/Kiritimati",
    "DateStyle": "German, DMY",
    "bytea_output": "escape",
    "standard_conforming_strings": "off",
}
NAME = "São Tomé 東"
POOLED = pytest.param(True, id="pgbouncer", marks=pytest.mark.slow)


@pytest.fixture
def reach(postgres):
    """A database's URL, directly or through pgbouncer."""
    with ExitStack() as stack:

        def url_of(direct, is_pooled):
            port = stack.enter_context(pgbouncer(postgres)).port if is_pooled else postgres.port
            return direct.replace(f":{postgres.port}/", f":{port}/")

        yield url_of


@pytest.mark.parametrize("is_pooled", [pytest.param(False, id="direct"), POOLED])
def test_each_kind_of_transaction_has_the_service_s_settings(postgres, reach, is_pooled):
    url = reach(postgres.new_database(**UNHELPFUL), is_pooled)
    names = ("transaction_isolation", "synchronous_commit", "statement_timeout", "lock_timeout")
    query = f"SELECT %s::text, 0.1::float8 + 0.2, {', '.join(['current_setting(%s)'] * len(names))}"
    with closing(Database(url)) as database:
        for begin, isolation in (
            (database.write, "read committed"),
            (database.read, "repeatable read"),
            (database.read_once, "read committed"),
        ):
            with begin() as connection:
                found = connection.exec_driver_sql(query, (NAME, *names)).one()
            assert found == (NAME, 0.1 + 0.2, isolation, "on", "0", "0")


def test_a_stricter_way_to_commit_is_kept(postgres):
    url = postgres.new_database(synchronous_commit="remote_apply")
    with closing(Database(url)) as database, database.write() as connection:
        assert connection.exec_driver_sql("SHOW synchronous_commit").scalar() == "remote_apply"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "is_pooled"),
    [("ENCODING SQL_ASCII", False), ("LOCALE_PROVIDER icu ICU_LOCALE 'tr-TR'", True)],
    ids=["SQL_ASCII", "Turkish order, through pgbouncer"],
)
def test_an_alarm_is_raised_under_unhelpful_defaults(
    postgres, reach, receiver, tmp_path, options, is_pooled
):
    url = reach(postgres.new_database(options, **UNHELPFUL), is_pooled)
    with Cluster(tmp_path, url, apis=1, workers=1, forked=True) as cluster:
        client = cluster.client
        town = client.stream([region | {"name": f"{NAME} {region['id']}"} for region in GRID])
        town.subscribe(receiver)
        town.monitor(MONITOR)
        with ThreadPoolExecutor(12) as pool:
            assert all(pool.map(lambda n: town.post(counts(n))["created"], range(40)))
        town.post(counts(40, r11=20), source=NAME)
        alarm = receiver.wait_for("alarm.opened")["data"]
        assert f"{NAME} r11" in alarm["summary"]
        assert alarm["first_step"] == day(40)
        assert len(client.all("/outbreaks", q="sÃo TOMÉ 東 CASES IN")) == 1
        assert client.all("/outbreaks", q="s.o") == []
        assert len(client.all(f"{town.path}/counts", source=NAME, since=day(40))) == len(GRID)
        assert epivigia("backup", tmp_path / "backup.db", database_url=url).returncode == 0
    assert "Traceback" not in cluster.log.read_text()


def test_an_encoding_that_lacks_letters_is_refused_before_anything_is_stored(postgres):
    url = postgres.new_database("ENCODING LATIN1")
    refused = epivigia("migrate", database_url=url)
    assert refused.stderr.startswith("epivigia: the database's encoding is LATIN1")
    with psycopg.connect(url) as connection:
        assert not connection.execute("SELECT FROM pg_stat_user_tables").fetchall()


@pytest.mark.parametrize("first_use", ["probe", "write"])
def test_connections_to_a_read_only_server_are_not_kept(postgres, first_use):
    def write():
        with database.write() as connection:
            connection.exec_driver_sql("DELETE FROM audit")

    def make_read_only(value):
        with psycopg.connect(postgres.url(), autocommit=True) as other:
            name = url.rpartition("/")[2]
            other.execute(f"ALTER DATABASE {name} SET default_transaction_read_only = {value}")

    with closing(Database(url := postgres.new_database())) as database:
        schema.migrate(database)
    make_read_only("on")
    with closing(Database(url)) as database:
        with pytest.raises(UNAVAILABLE, match="read-only"):
            (write if first_use == "write" else database.ping)()
        make_read_only("off")
        write()
        database.ping()


def test_an_old_sqlite_is_refused_before_a_file_is_made(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 35, 4))
    with pytest.raises(UnsuitableError, match=r"3\.35\.5 or later"):
        schema.migrate(Database(tmp_path / "epivigia.db"))
    assert not any(tmp_path.iterdir())
