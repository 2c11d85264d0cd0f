"""The tables for what people do about alarms."""

from sqlalchemy import JSON, BigInteger, Boolean, Column, Double, Index, Integer, Table, Text

from app.store.sql.tables import _key, _owner, _required, _serial, metadata

outbreaks = Table(
    "outbreaks",
    metadata,
    _serial(),
    _required("public_id", Text, unique=True),
    _owner("stream_id", "streams"),
    Column("merged_into", BigInteger, index=True),  # its id then only leads to that outbreak
    _required("state", Text),
    _required("attention", Text),
    Column("verdict", Text),  # this and the next repeat its decision, for searching
    Column("owner", Text),
    _required("muted", Boolean),
    Column("rarity_days", Double),  # of its rarest alarm
    _required("since", BigInteger),
    _required("until", BigInteger),
    _required("created_at", BigInteger),
    _required("updated_at", BigInteger),
    _required("lead", Text),  # the public id of the alarm whose account it gives
    Column("reason", Text),
    _required("decision", JSON),
    Column("heard", JSON(none_as_null=True)),  # as people last heard of it
    Column("summary", Text),  # this and the next are the lead's, copied when it is deleted
    Column("episode", JSON(none_as_null=True)),
    Index(None, "stream_id", "state", "until"),
    sqlite_autoincrement=True,
)

# Every region that has been in an outbreak's account.
outbreak_regions = Table(
    "outbreak_regions",
    metadata,
    _owner("outbreak_id", "outbreaks", primary_key=True),
    _key("region", Text),
    Index(None, "region"),
)

outbreak_history = Table(
    "outbreak_history",
    metadata,
    _serial(),
    _owner("outbreak_id", "outbreaks", index=True),
    _required("event", Text),
    _required("entry", JSON),
    sqlite_autoincrement=True,
)

outbreak_notes = Table(
    "outbreak_notes",
    metadata,
    _serial(),
    _owner("outbreak_id", "outbreaks", index=True),
    _required("author", Text),
    _required("text", Text),
    _required("created_at", BigInteger),
    sqlite_autoincrement=True,
)

# Each key's looks at a line list: the stream's version and the outbreak's extent, never a case.
outbreak_looks = Table(
    "outbreak_looks",
    metadata,
    _owner("outbreak_id", "outbreaks", primary_key=True),
    _key("key", Text),
    _required("shown", JSON),
    _required("cleared", JSON),  # what has come since is marked as new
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
