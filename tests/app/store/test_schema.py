import subprocess

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from app.store.sql import schema
from app.store.sql.database import Database
from app.store.sql.tables import metadata
from tests.support.service import EPIVIGIA, environment, epivigia


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path):
    sqlite = request.param == "sqlite"
    database = Database(
        tmp_path / "db" if sqlite else request.getfixturevalue("postgres").new_database()
    )
    yield database
    database.close()


def test_the_migrations_build_the_tables(database):
    with pytest.raises(schema.SchemaError, match="epivigia migrate"):
        schema.require_current(database)
    schema.migrate(database)
    schema.require_current(database)
    with database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_a_newer_database_is_refused(database):
    schema.migrate(database)
    with database.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(schema.SchemaError, match="newer release"):
        schema.migrate(database)


def test_every_commit_is_synced(database):
    query, full = (
        ("PRAGMA synchronous", 2) if database.is_sqlite else ("SHOW synchronous_commit", "on")
    )
    if not database.is_sqlite:
        with database.write() as connection:
            name = database.engine.url.database
            connection.exec_driver_sql(f"ALTER DATABASE {name} SET synchronous_commit = off")
        database.close()
    with database.write() as connection:
        assert connection.exec_driver_sql(query).scalar() == full


def test_migrate_says_so_when_it_finds_no_database(tmp_path):
    first, second = (epivigia("migrate", "--data", tmp_path / "mistyped") for _ in range(2))
    assert f"no database in {tmp_path / 'mistyped'}" in first.stdout
    assert second.stdout == "The database is up to date.\n"


def test_several_processes_may_migrate_at_once(database):
    url = database.engine.url.render_as_string(hide_password=False)
    command = [EPIVIGIA, "migrate"]
    processes = [subprocess.Popen(command, env=environment(database_url=url)) for _ in range(2)]
    assert [process.wait() for process in processes] == [0, 0]
    schema.require_current(database)
