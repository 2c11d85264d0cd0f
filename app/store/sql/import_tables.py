"""The tables of accepted requests, and of the plans that their files were read by."""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Connection,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
    delete,
)

from app.store.sql.tables import _key, _owner, _required, _serial, metadata

imports = Table(
    "imports",
    metadata,
    _serial(),
    _owner("stream_id", "streams"),
    _required("created_at", BigInteger),
    _required("kind", Text),  # `file`, `rows` or `messages`
    _required("sender", Text),  # the name of a key
    _required("facts", JSON),  # its source, file, plan and tallies, without those that are empty
    _required("versions", JSON),  # of the stream, before and after each of its transactions
    Column("undone_at", BigInteger),
    Column("undone_by", Text),
    Index(None, "stream_id", "id"),
    sqlite_autoincrement=True,
)

refused_rows = Table(
    "refused_rows",
    metadata,
    _owner("import_id", "imports", primary_key=True),
    _key("part", Integer),
    _required("body", LargeBinary),  # zstd of a JSON array of each row's number, field and reason
)

# What undoing an import needs to know, beyond the earlier values of its rows.
traces = Table(
    "traces",
    metadata,
    _serial(),
    _owner("import_id", "imports", index=True),
    Column("earliest", BigInteger),  # of the periods or times with which its marks expire
    _required("has_kept", Boolean),
    _required("body", LargeBinary),  # zstd of a JSON array of `Mark`
    sqlite_autoincrement=True,
)

plans = Table(
    "plans",
    metadata,
    _serial(),
    _owner("stream_id", "streams"),
    _required("source", Text),
    _required("plan", JSON),
    _required("used_at", BigInteger),
    Index(None, "stream_id", "source"),
    sqlite_autoincrement=True,
)

# A large stream's rows as columns, which are read many times as fast. It can always be deleted.
mirrors = Table(
    "mirrors",
    metadata,
    _serial(),
    _owner("stream_id", "streams", index=True),
    _required("version", BigInteger),  # of the stream, when they were copied
    _required("body", LargeBinary),  # Arrow IPC
    _required("created_at", BigInteger),
    sqlite_autoincrement=True,
)


def forget_mirror(connection: Connection, stream_id: int) -> None:
    connection.execute(delete(mirrors).where(mirrors.c.stream_id == stream_id))
