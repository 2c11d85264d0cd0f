"""The tables for what people do about alarms."""

from sqlalchemy import JSON, BigInteger, Column, Integer, Table, Text

from app.store.sql.tables import _key, _owner, _required, _serial, metadata

alarm_notes = Table(
    "alarm_notes",
    metadata,
    _serial(),
    _owner("alarm_id", "alarms", index=True),
    _required("author", Text),
    _required("text", Text),
    _required("created_at", BigInteger),
    sqlite_autoincrement=True,
)

# Each key's last two looks at a line list: the stream's version and the cluster, never a case.
alarm_looks = Table(
    "alarm_looks",
    metadata,
    _owner("alarm_id", "alarms", primary_key=True),
    _key("key", Text),
    _required("latest", JSON),
    Column("previous", JSON(none_as_null=True)),
)

mutes = Table(
    "mutes",
    metadata,
    _serial(),
    _required("public_id", Text, unique=True),
    _owner("stream_id", "streams", index=True),
    Column("region", Text),  # null for the whole stream
    _required("until", Integer),  # the ordinal of its last day
    Column("reason", Text),
    _required("author", Text),
    _required("created_at", BigInteger),
    _required("ends_at", BigInteger),
    sqlite_autoincrement=True,
)
