"""The tables for hospital messages. Numbers and names in them are keyed digests."""

from sqlalchemy import JSON, BigInteger, Column, Double, Integer, LargeBinary, Table, Text

from app.store.sql.tables import _key, _owner, _required, metadata

# What each report says. `events` has a row under the same source and id, which stands only for
# the statement that leads a case.
statements = Table(
    "statements",
    metadata,
    _owner("stream_id", "streams", primary_key=True),
    _key("number", Text),
    _key("source", Text),
    _key("id", Text),
    Column("time", BigInteger),  # null unless it says that there is a case
    Column("x", Double),
    Column("y", Double),
    Column("region", Text),
    Column("kept", Text),
    Column("reported_at", BigInteger),
    _required("stage", Integer),
    _required("arrival", BigInteger),  # in microseconds, but never the same for two that are linked
    _required("identity", JSON),
    Column("version", JSON),  # always set: the fields of `Version` after its stage
    Column("known_at", BigInteger),
    sqlite_with_rowid=False,
)

# The aliases, visits and records by which the statements of a number are found.
statement_names = Table(
    "statement_names",
    metadata,
    _owner("stream_id", "streams", primary_key=True),
    _key("name", Text),
    _key("number", Text),
    sqlite_with_rowid=False,
)

uninterpreted = Table(
    "uninterpreted",
    metadata,
    _owner("stream_id", "streams", primary_key=True),
    _key("source", Text),
    _key("kind", Text),
    _key("code", Text),
    _key("value", Text),
    _required("reports", BigInteger),
    _required("first_at", BigInteger),
    _required("last_at", BigInteger),
)

# One row, from the first message on.
digest_secret = Table(
    "digest_secret",
    metadata,
    _key("id", Integer),
    _required("salt", LargeBinary),
    _required("sealed", LargeBinary),
    _required("proof", LargeBinary),
)
