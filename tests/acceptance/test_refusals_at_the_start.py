"""A command that could not work on its database says so before it touches anything."""

import psycopg

from tests.support.service import epivigia


def test_an_old_sqlite_leaves_no_folder(tmp_path, monkeypatch):
    older = "import sqlite3; sqlite3.sqlite_version_info = 3, 34, 1"
    (tmp_path / "sitecustomize.py").write_text(older)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    refused = epivigia("serve", "--data", tmp_path / "data", "--port", 0)
    assert refused.stderr.startswith("epivigia: this Python has SQLite")
    assert not (tmp_path / "data").exists()


def test_a_read_only_database_is_refused_but_can_be_backed_up(postgres, tmp_path):
    url = postgres.new_database()
    assert epivigia("migrate", database_url=url).returncode == 0
    with psycopg.connect(url, autocommit=True) as connection:
        name = connection.info.dbname
        connection.execute(f"ALTER DATABASE {name} SET default_transaction_read_only = on")
    assert "it is read-only" in epivigia("migrate", database_url=url).stderr
    assert epivigia("backup", tmp_path / "backup.db", database_url=url).returncode == 0
