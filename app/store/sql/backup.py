"""Backups. One is a SQLite database, whichever database it was taken from."""

import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from sqlalchemy import exists, func, inspect, select
from sqlalchemy.exc import DatabaseError, IntegrityError

from app.store.errors import ConflictError
from app.store.messages import digests
from app.store.messages.digests import Seal
from app.store.sql import schema
from app.store.sql.database import Connection, Database
from app.store.sql.tables import metadata

ROWS_AT_ONCE = 2000
DAMAGED = "the file is not an epivigia backup, or is damaged"


def back_up(database: Database, path: Path) -> int:
    """One consistent view, taken while the service runs. Returns the number of rows."""
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        partial = Path(folder) / "backup.db"
        partial.touch(0o600)
        copy = Database(partial)
        try:
            schema.migrate(copy)
            with database.read(long=True) as source, copy.write() as target:
                rows = _copy(source, target)
        finally:
            copy.close()
        partial.replace(path)
    return rows


def seal_of(path: Path) -> Seal | None:
    """Of the secret under which it holds hospitals' numbers, if it holds any."""
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as file:
            if not file.execute("PRAGMA table_info(digest_secret)").fetchall():
                return None
            row = file.execute("SELECT salt, sealed, proof FROM digest_secret").fetchone()
    except sqlite3.DatabaseError:
        raise ConflictError(DAMAGED) from None
    return Seal(*row) if row else None


def restore(
    database: Database, path: Path, digest_key: str | None = None, former_key: str | None = None
) -> int:
    """Into an empty database. A backup from an earlier release is migrated on the way.

    Its secret is then sealed with the digest key, or dropped if neither key unseals it.
    """
    with tempfile.TemporaryDirectory() as folder:
        copy = Database(Path(shutil.copyfile(path, Path(folder) / "backup.db")))
        try:
            _check(copy)
            if (seal := seal_of(path)) and not any(map(seal.opened, (digest_key, former_key))):
                with copy.write() as connection:
                    digests.forget(connection)
            schema.migrate(copy, digest_key, former_key)
            return _load(copy, database)
        except IntegrityError:
            raise ConflictError(DAMAGED) from None
        finally:
            copy.close()


def _load(copy: Database, database: Database) -> int:
    """A database that is in use is not even migrated."""
    with database.read() as target:
        _require_empty(target)
    schema.migrate(database)
    with copy.read() as source, database.write(alone=True) as target:
        _require_empty(target)
        rows = _copy(source, target)
        if not database.is_sqlite:
            _advance_sequences(target)
    return rows


def _require_empty(connection: Connection) -> None:
    names = inspect(connection).get_table_names()
    tables = (table for table in metadata.sorted_tables if table.name in names)
    if any(connection.scalar(select(exists().select_from(table))) for table in tables):
        raise ConflictError("the database is not empty; restore into a new one")


def _check(copy: Database) -> None:
    try:
        copy.ping()
        with copy.read() as connection:
            # SQLite 3.40 reports nulls that are not there in a WITHOUT ROWID table whose key is
            # not its first columns. Copying the rows checks for real ones.
            found = connection.exec_driver_sql(
                "SELECT * FROM pragma_quick_check(2000000000) "
                "WHERE quick_check NOT LIKE 'NULL value in %' AND quick_check != 'ok' LIMIT 1"
            )
            sound = found.first() is None
    except DatabaseError:
        sound = False
    if not sound:
        raise ConflictError(DAMAGED)


def _copy(source: Connection, target: Connection) -> int:
    rows = 0
    for table in metadata.sorted_tables:
        # Rows with blobs can be megabytes each.
        size = 20 if table.name in ("checkpoints", "maps", "mirrors", "traces") else ROWS_AT_ONCE
        with source.execute(select(table).execution_options(yield_per=size)) as found:
            for batch in found.mappings().partitions():
                target.execute(table.insert(), [dict(row) for row in batch])
                rows += len(batch)
    return rows


def _advance_sequences(connection: Connection) -> None:
    for table in metadata.sorted_tables:
        if (column := table.autoincrement_column) is not None:
            sequence = func.pg_get_serial_sequence(table.name, column.name)
            following = func.coalesce(func.max(column), 0) + 1
            connection.execute(select(func.setval(sequence, following, False)))
