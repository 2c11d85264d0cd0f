"""Transactions and connections, on SQLite and on PostgreSQL."""

import sys
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing, suppress

import psutil
import psycopg
import pytest
from sqlalchemy.exc import DBAPIError

from app.store.sql import database
from app.store.sql.database import Database


def test_a_long_job_waits_until_the_other_writers_are_through(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "LONGEST_YIELD_SECONDS", 600)
    with closing(Database(tmp_path / "db")) as store, ThreadPoolExecutor(1) as pool:
        with store.write() as connection:
            connection.exec_driver_sql("CREATE TABLE posts (n)")
            job = pool.submit(store.make_way)
            assert wait([job], 0.3).not_done
        job.result(60)

        monkeypatch.setattr(database, "LONGEST_YIELD_SECONDS", 0.05)
        with store.write():
            pool.submit(store.make_way).result(60)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts the bytes that are written")
@pytest.mark.parametrize("in_memory", [False, True])
def test_a_large_post_s_process_copies_no_pages_to_a_file(tmp_path, in_memory):
    with closing(Database(tmp_path / "db")) as store:
        if in_memory:
            store.keep_more_in_memory()
        with store.write() as connection:
            connection.exec_driver_sql("CREATE TABLE posts (n NOT NULL, text)")
            rows = [(n, "x" * 1000) for n in range(1000)]
            connection.exec_driver_sql("INSERT INTO posts VALUES (?, ?)", rows)
            before = psutil.Process().io_counters().write_chars
            connection.exec_driver_sql("UPDATE posts SET n = n + 1")
            written = psutil.Process().io_counters().write_chars - before
    assert (written < 500_000) == in_memory


@pytest.fixture
def on_postgresql(postgres):
    with closing(Database(postgres.new_database())) as store:
        with store.write() as connection:
            connection.exec_driver_sql("CREATE TABLE posts (n int)")
        yield store


def posts(connection):
    return connection.exec_driver_sql("SELECT count(*) FROM posts").scalar()


@pytest.mark.parametrize("long", [False, True])
def test_a_read_sees_one_state_and_cannot_write(on_postgresql, long):
    with on_postgresql.read(long=long) as reading:
        assert posts(reading) == 0
        with on_postgresql.write() as writing:
            writing.exec_driver_sql("INSERT INTO posts VALUES (1)")
        assert posts(reading) == 0
        with pytest.raises(DBAPIError, match="read-only"):
            reading.exec_driver_sql("DELETE FROM posts")
    with on_postgresql.read_once() as reading:
        assert posts(reading) == 1


def test_a_write_that_fails_stores_nothing(on_postgresql):
    with suppress(KeyError), on_postgresql.write() as connection:
        connection.exec_driver_sql("INSERT INTO posts VALUES (1)")
        raise KeyError
    with on_postgresql.read_once() as connection:
        assert posts(connection) == 0


def test_reads_keep_their_prepared_statements(on_postgresql):
    for _ in range(10):
        with on_postgresql.read() as connection:
            posts(connection)
    with on_postgresql.read_once() as connection:
        prepared = connection.exec_driver_sql("SELECT statement FROM pg_prepared_statements")
        assert "SELECT count(*) FROM posts" in prepared.scalars().all()


def test_a_connection_that_the_server_has_just_closed_is_replaced(
    on_postgresql, postgres, monkeypatch
):
    def process():
        with on_postgresql.read_once() as connection:
            return connection.exec_driver_sql("SELECT pg_backend_pid()").scalar()

    monkeypatch.setattr(database, "TRUSTED_SECONDS", 600)
    on_postgresql.close()
    first = process()
    with psycopg.connect(postgres.url()) as other:
        other.execute("SELECT pg_terminate_backend(%s, 30000)", [first])
    assert process() != first
