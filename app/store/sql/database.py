"""Connections and transactions, alike on SQLite and PostgreSQL."""

import os
import select
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

import orjson
from sqlalchemy import URL, Connection, create_engine, event, make_url
from sqlalchemy.exc import DisconnectionError, InterfaceError, InternalError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

from app.store.sql import suitability

__all__ = ["UNAVAILABLE", "Connection", "Database", "large_cache", "now"]

UNAVAILABLE = (OperationalError, InterfaceError, InternalError, PoolTimeoutError)
"""Raised when the database is down, busy or full, or has ended a stalled transaction:
 the same work may succeed later."""


BUSY_MILLISECONDS, POLL_MILLISECONDS = 60_000, 5
LONGEST_YIELD_SECONDS = 1.0
MOST_WRITERS = 40
FOLD_SECONDS, LOG_PAGES = 0.5, 1000
_SQLITE = (
    f"busy_timeout={BUSY_MILLISECONDS}",
    "journal_mode=WAL",
    "synchronous=FULL",
    "fullfsync=ON",  # on macOS, a plain sync leaves the data in the drive's cache
    "foreign_keys=ON",
    "secure_delete=ON",
    f"journal_size_limit={64 << 20}",
)
_POSTGRESQL = {
    "autocommit": True,  # `read` and `write` begin transactions themselves
    "client_encoding": "UTF8",
    "connect_timeout": 5,
    "keepalives_idle": 20,
    "keepalives_interval": 5,
    "keepalives_count": 3,
}

TRUSTED_SECONDS = 1.0
"""A connection to PostgreSQL that was last checked longer ago is tried before it is used."""

LARGE_CACHE_KB = 48_000

STALL_SECONDS = 10
"""After this long PostgreSQL ends a transaction that a stalled process holds, with its locks."""
_FOR_ANY_QUERY = {
    "default_transaction_isolation": "read committed",
    "extra_float_digits": "1",  # with fewer, coordinates and expected counts come back rounded
    # A migration, a backup or a long pass that is cut off would be cut off again each time.
    "statement_timeout": "0",
    "lock_timeout": "0",
    "transaction_timeout": "0",
}
"""They hold whatever the server's, the database's or the role's defaults are."""
_READ_ONLY = "25006"


def now() -> int:
    """Microseconds since 1970, UTC: how every moment is stored."""
    return time.time_ns() // 1000


class Database:
    def __init__(self, url: str | Path) -> None:
        """A URL, or the path of a SQLite file."""
        address = make_url(url) if isinstance(url, str) else URL.create("sqlite", database=str(url))
        if address.drivername in ("postgres", "postgresql"):
            address = address.set(drivername="postgresql+psycopg")
        self.is_sqlite = address.get_backend_name() == "sqlite"
        self.engine = create_engine(
            address,
            connect_args={} if self.is_sqlite else _POSTGRESQL,
            pool_size=10,
            max_overflow=50,
            pool_use_lifo=True,  # the last one has the warm cache and the prepared statements
            hide_parameters=True,  # they hold cases, and errors are logged
            json_serializer=lambda value: orjson.dumps(value).decode(),
            json_deserializer=orjson.loads,
        )
        self._closed = threading.Event()
        # Writers that wait for a lock must leave connections for the readers.
        self._writer: AbstractContextManager[object] = threading.BoundedSemaphore(MOST_WRITERS)
        if self.is_sqlite:
            event.listen(self.engine, "do_connect", lambda *_: suitability.check_sqlite())
            event.listen(self.engine, "do_connect", lambda *_: _keep_private(address.database))
            event.listen(self.engine, "connect", _prepare_sqlite)
            # SQLite's own waiting polls with growing sleeps; threads can queue without that.
            self._writer = threading.Lock()
        else:
            event.listen(self.engine, "connect", _prepare_postgresql, insert=True)
            event.listen(self.engine, "checkout", self._refuse_if_dead)

    def _refuse_if_dead(self, connection: Any, record: Any, _: object) -> None:
        """The pool then opens another. Its own `pre_ping` would cost every use a round trip.

        An idle connection has something to read once its server has closed it.
        """
        socket, moment = select.poll(), time.monotonic()
        try:
            socket.register(connection.fileno(), select.POLLIN)
            if socket.poll(0) or moment > record.info.get("trusted_until", 0):
                connection.execute("SELECT 1")
                record.info["trusted_until"] = moment + TRUSTED_SECONDS
        except self.engine.dialect.loaded_dbapi.Error as error:
            raise DisconnectionError from error

    @contextmanager
    def read_once(self) -> Iterator[Connection]:
        """For one query, which needs no transaction around it."""
        with self.engine.connect() as connection:
            if connection.info.get("is_unsuited"):
                _begin(connection, "READ COMMITTED")
            yield connection

    @contextmanager
    def read(self, *, long: bool = False) -> Iterator[Connection]:
        """Every query inside sees the same committed state. A `long` one may pause to compute."""
        with self.engine.connect() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
                yield connection
                return
            patient = "; SET LOCAL idle_in_transaction_session_timeout = 0" if long else ""
            _begin(connection, "REPEATABLE READ READ ONLY", patient)
            yield connection
            connection.commit()  # a rollback would make psycopg forget its prepared statements

    @contextmanager
    def write(self, *, alone: bool = False) -> Iterator[Connection]:
        """Committed and synced on leaving, or not stored at all.

        Those that are `alone` take turns, as changes of settings must: a row that does not exist
        yet cannot be locked.
        """
        with self._writer, self.engine.begin() as connection:
            if self.is_sqlite:
                # A transaction that begins by reading cannot wait for the write lock later.
                _begin_immediate(connection)
            else:
                # At a stricter level, a writer fails once it has waited for another's lock.
                _begin(connection, "READ COMMITTED")
            if alone and not self.is_sqlite:
                connection.exec_driver_sql("SELECT pg_advisory_xact_lock(hashtext('epivigia'))")
            try:
                yield connection
            except InternalError as error:
                # During a failover, the address may still lead to a standby. Later it will not.
                if getattr(error.orig, "sqlstate", None) == _READ_ONLY:
                    self.engine.dispose()
                raise

    def make_way(self) -> None:
        """Between the transactions of a long job, so that waiting writers get their turn.

        It waits for a lull in their commits. A fixed pause would let one or two in, and a queue of
        them would grow for as long as the job lasts.
        """
        if not self.is_sqlite:
            return
        deadline = time.monotonic() + LONGEST_YIELD_SECONDS
        with self.read_once() as connection:
            raw: Any = connection.connection.driver_connection
            seen = [raw.execute("PRAGMA data_version").fetchone()]
            while time.monotonic() < deadline:
                time.sleep(2 * POLL_MILLISECONDS / 1000)
                is_free = _is_free(raw)
                seen.append(raw.execute("PRAGMA data_version").fetchone())
                if is_free and seen[-1] == seen[-2]:
                    return

    def keep_more_in_memory(self) -> None:
        """For a process that stores one large post. Call it before the first connection.

        To undo a statement of many rows, SQLite first copies each page that it changes to a
        temporary file. For a million cases those copies come to gigabytes. Other processes keep
        the file, since a migration or a long query could fill their memory.
        """
        if self.is_sqlite:
            event.listen(self.engine, "connect", _prepare_sqlite_for_many_rows)

    def fold_log_in_background(self) -> None:
        """For a process whose writes must be quick. Call it before the first connection.

        SQLite copies its log into the database within whichever commit comes next. After a long
        read, that can be gigabytes.
        """
        if self.is_sqlite:
            event.listen(
                self.engine, "connect", lambda raw, _: raw.execute("PRAGMA wal_autocheckpoint=0")
            )
            threading.Thread(target=self._fold_log, name="fold-log", daemon=True).start()

    def _fold_log(self) -> None:
        def fold() -> tuple[int, int]:
            """The pages in the log, and how many of them have been copied."""
            with self.read_once() as connection:
                _, pages, copied = connection.exec_driver_sql("PRAGMA wal_checkpoint").one()
            return pages, copied

        while not self._closed.wait(FOLD_SECONDS):
            with suppress(*UNAVAILABLE):
                pages, copied = fold()
                # The log starts afresh only if no commit comes between the copy and the next write.
                if pages > LOG_PAGES and pages == copied and fold()[0] - pages < LOG_PAGES:
                    with self._writer:
                        fold()

    def ping(self) -> None:
        """Raises one of `UNAVAILABLE` unless it answers, and would take a write."""
        with self.read_once() as connection:
            connection.exec_driver_sql("SELECT 1 FROM alembic_version")
            if self.is_sqlite:
                return
            is_read_only = connection.exec_driver_sql("SHOW transaction_read_only").scalar() == "on"
        if is_read_only:
            self.engine.dispose()
            cause = RuntimeError("it is read-only, as a standby is; connect to the primary")
            raise OperationalError(None, None, cause)

    def scrub(self) -> None:
        """Empty SQLite's log, which may hold deleted rows, unless a reader still needs it."""
        if self.is_sqlite:
            with self._writer, self.read_once() as connection:
                connection.exec_driver_sql("PRAGMA busy_timeout=200")
                connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").all()
                connection.exec_driver_sql(f"PRAGMA {_SQLITE[0]}")

    def close(self) -> None:
        self._closed.set()
        self.engine.dispose()


def _keep_private(database: str | None) -> None:
    """Readable by its owner alone. SQLite gives its log the same mode."""
    if database and database != ":memory:":
        with suppress(OSError):  # SQLite will say what is wrong, or it belongs to another user
            # Never opened once it exists: closing any descriptor would drop SQLite's own locks.
            os.close(os.open(database, os.O_CREAT | os.O_EXCL, 0o600))
        for path in (Path(f"{database}{ending}") for ending in ("", "-wal", "-shm")):
            with suppress(OSError):
                if path.stat().st_mode & 0o077:
                    path.chmod(0o600)


def _prepare_sqlite(connection: sqlite3.Connection, _: object) -> None:
    connection.isolation_level = None  # `read` and `write` begin transactions themselves
    for pragma in _SQLITE:
        connection.execute(f"PRAGMA {pragma}")


def _prepare_sqlite_for_many_rows(connection: sqlite3.Connection, _: object) -> None:
    connection.execute("PRAGMA temp_store=MEMORY")
    connection.execute(f"PRAGMA cache_size=-{LARGE_CACHE_KB}")


def _is_free(connection: sqlite3.Connection) -> bool:
    """Whether nobody holds the write lock."""
    connection.execute("PRAGMA busy_timeout=0")
    try:
        connection.execute("BEGIN IMMEDIATE")
        connection.execute("ROLLBACK")
    except sqlite3.OperationalError:
        return False
    finally:
        connection.execute(f"PRAGMA {_SQLITE[0]}")
    return True


def _begin_immediate(connection: Connection) -> None:
    """SQLite's own waiting soon looks only ten times a second, and would miss every short gap."""
    raw: Any = connection.connection.driver_connection
    raw.execute(f"PRAGMA busy_timeout={POLL_MILLISECONDS}")
    try:
        for _ in range(BUSY_MILLISECONDS // POLL_MILLISECONDS):
            try:
                raw.execute("BEGIN IMMEDIATE")
                return
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
                    break
        # Once more, so that the error is of the kind that callers expect.
        connection.exec_driver_sql("BEGIN IMMEDIATE")
    finally:
        raw.execute(f"PRAGMA {_SQLITE[0]}")


def _prepare_postgresql(connection: Any, record: Any) -> None:
    """Behind a pooler such as pgbouncer, each transaction may be on another server connection.
    Nothing can then be prepared, or set for the session. A pooler makes up the process id."""
    names = ("server_encoding", "synchronous_commit", *_FOR_ANY_QUERY)
    asked = ", ".join(f"current_setting('{name}', true)" for name in names)
    served_by, encoding, syncing, *values = connection.execute(
        f"SELECT pg_backend_pid(), {asked}"
    ).fetchone()
    suitability.check_encoding(encoding)
    # An older server lacks some.
    defaults = {name: value for name, value in zip(_FOR_ANY_QUERY, values, strict=True) if value}
    wanted = {name: _FOR_ANY_QUERY[name] for name in defaults}
    is_unsuited = wanted != defaults
    wanted["synchronous_commit"] = "on" if syncing == "off" else syncing
    wanted["idle_in_transaction_session_timeout"] = f"{STALL_SECONDS}s"
    if served_by == connection.info.backend_pid:
        connection.execute("; ".join(f"SET {name} = '{value}'" for name, value in wanted.items()))
    else:
        connection.prepare_threshold = None
        settings = "".join(f"; SET LOCAL {name} = '{value}'" for name, value in wanted.items())
        record.info.update(settings=settings, is_unsuited=is_unsuited)


def _begin(connection: Connection, isolation: str, then: str = "") -> None:
    settings = connection.info.get("settings", "")
    connection.exec_driver_sql(f"BEGIN ISOLATION LEVEL {isolation}{settings}{then}")


@contextmanager
def large_cache(connection: Connection) -> Iterator[None]:
    """For many rows. In its usual 2 MB, SQLite would write the same pages out again and again."""
    if connection.dialect.name != "sqlite":
        yield
        return
    usual = connection.exec_driver_sql("PRAGMA cache_size").scalar_one()
    connection.exec_driver_sql(f"PRAGMA cache_size=-{LARGE_CACHE_KB}")
    try:
        yield
    finally:
        connection.exec_driver_sql(f"PRAGMA cache_size={usual}")
