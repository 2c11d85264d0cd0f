"""Connections and transactions, alike on SQLite and PostgreSQL."""

import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import orjson
from sqlalchemy import Connection, Table, create_engine, event, make_url
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import InterfaceError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

__all__ = ["UNAVAILABLE", "Connection", "Database", "insert_rows", "now", "upsert"]

UNAVAILABLE = (OperationalError, InterfaceError, PoolTimeoutError)
"""Raised when the database is down, busy or full: the same work may succeed later."""


def now() -> int:
    """Microseconds since 1970, UTC: how every moment is stored."""
    return time.time_ns() // 1000


class Database:
    def __init__(self, url: str) -> None:
        address = make_url(url)
        if address.drivername in ("postgres", "postgresql"):
            address = address.set(drivername="postgresql+psycopg")
        self.is_sqlite = address.get_backend_name() == "sqlite"
        self.engine = create_engine(
            address,
            pool_size=10,
            max_overflow=50,
            pool_pre_ping=not self.is_sqlite,
            hide_parameters=True,  # they hold cases, and errors are logged
            json_serializer=lambda value: orjson.dumps(value).decode(),
            json_deserializer=orjson.loads,
        )
        self._writer: AbstractContextManager[object] = nullcontext()
        if self.is_sqlite:
            event.listen(self.engine, "connect", _prepare_sqlite)
            # SQLite's own waiting polls with growing sleeps; threads can queue without that.
            self._writer = threading.Lock()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Every query inside sees the same committed state."""
        with self.engine.connect() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """Committed and synced on leaving, or not stored at all."""
        with self._writer, self.engine.begin() as connection:
            if self.is_sqlite:
                # A transaction that begins by reading cannot wait for the write lock later.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def ping(self) -> None:
        with self.read() as connection:
            connection.exec_driver_sql("SELECT 1 FROM alembic_version")

    def close(self) -> None:
        self.engine.dispose()


def _prepare_sqlite(connection: sqlite3.Connection, _: object) -> None:
    connection.isolation_level = None  # `read` and `write` begin transactions themselves
    for pragma in ("busy_timeout=60000", "journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON"):
        connection.execute(f"PRAGMA {pragma}")


def upsert(connection: Connection, table: Table) -> sqlite.Insert | postgresql.Insert:
    """An insert that replaces the row with the same primary key."""
    insert = sqlite.insert if connection.dialect.name == "sqlite" else postgresql.insert
    statement = insert(table)
    others = {c.name: statement.excluded[c.name] for c in table.columns if not c.primary_key}
    return statement.on_conflict_do_update(index_elements=table.primary_key.columns, set_=others)


_STATEMENTS: dict[tuple[str, str, bool], str] = {}


def insert_rows(
    connection: Connection, table: Table, rows: Sequence[tuple[Any, ...]], *, replace: bool = False
) -> None:
    """Insert tuples of plain values in the table's column order, with no work for each value."""
    if not rows:
        return
    key = (connection.dialect.name, table.name, replace)
    if key not in _STATEMENTS:
        statement = upsert(connection, table) if replace else table.insert()
        style = "qmark" if connection.dialect.name == "sqlite" else "format"
        dialect = type(connection.dialect)(paramstyle=style)  # type: ignore[call-arg]
        _STATEMENTS[key] = str(statement.compile(dialect=dialect))
    connection.exec_driver_sql(_STATEMENTS[key], list(rows))
