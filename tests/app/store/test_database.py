"""Taking turns at SQLite's one write lock."""

from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing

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
